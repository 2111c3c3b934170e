//! The differentiable LES, on flat arrays.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use serde_json::json;
use tangentflow::study::{self, Rollout};
use tangentflow::{Monitor, Result, cli};

use crate::errors::exception;
use crate::supervision::supervise;

type Values<'py> = PyReadonlyArray1<'py, f64>;
type Array<'py> = Bound<'py, PyArray1<f64>>;
/// The initial fields, the times, the parameters, any tendency and the start time.
type Inputs<'py> = (Values<'py>, Values<'py>, Values<'py>, Option<Values<'py>>, (f64, u64));

#[pyclass(frozen, module = "tangentflow._native")]
pub struct Model {
    inner: Mutex<study::Model>,
    /// Its sizes and its closure, as JSON.
    #[pyo3(get)]
    description: String,
    #[pyo3(get)]
    has_gpu: bool,
}

/// A copy, since other threads may change the array while the GIL is free.
fn owned(values: &Values) -> Vec<f64> {
    values.as_array().to_vec()
}

impl Model {
    /// Only for a thread that does not hold the GIL.
    fn locked(&self) -> MutexGuard<'_, study::Model> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn solve<T: Send>(
        &self,
        listener: &Bound<PyAny>,
        (initial, times, parameters, tendency, (start_time, realisation)): Inputs,
        work: impl FnOnce(&mut study::Model, Rollout, &dyn Monitor) -> Result<T> + Send,
    ) -> PyResult<T> {
        let ([initial, times, parameters], tendency) =
            ([&initial, &times, &parameters].map(owned), tendency.as_ref().map(owned));
        let mut rollout = Rollout::new(&initial, &times);
        (rollout.parameters, rollout.tendency) = (Some(&parameters[..]), tendency.as_deref());
        (rollout.start_time, rollout.realisation) = (start_time, realisation);
        supervise(listener.py(), listener, |monitor| work(&mut self.locked(), rollout, monitor))
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(
        path: PathBuf,
        text: Option<String>,
        control: Option<PathBuf>,
        options: Vec<String>,
        listener: &Bound<PyAny>,
    ) -> PyResult<Self> {
        let model = supervise(listener.py(), listener, |monitor| {
            cli::model(&path, text.as_deref(), control.as_deref(), &options, monitor)
        })?;
        let terms: Vec<_> = model
            .terms()
            .into_iter()
            .map(|term| {
                json!([term.parameter.as_deref().unwrap_or(term.name), term.range.start, term.points])
            })
            .collect();
        let description = json!({
            "grid": model.grid(),
            "layers": model.layers(),
            "cutoff": model.cutoff(),
            "length": model.length(),
            "dt": model.dt(),
            "parameters": model.parameters(),
            "terms": terms,
        });
        Ok(Self { has_gpu: model.has_gpu(), inner: Mutex::new(model), description: description.to_string() })
    }

    fn steps(&self, python: Python, times: Values) -> PyResult<Vec<usize>> {
        let times = owned(&times);
        python.detach(|| self.locked().steps(&times)).map_err(exception)
    }

    fn rollout<'py>(
        &self,
        inputs: Inputs,
        is_stored: bool,
        listener: &Bound<'py, PyAny>,
    ) -> PyResult<Array<'py>> {
        let states = self.solve(listener, inputs, |model, mut rollout, monitor| {
            rollout.is_stored = is_stored;
            model.rollout(rollout, monitor)
        })?;
        Ok(PyArray1::from_vec(listener.py(), states))
    }

    fn vjp<'py>(
        &self,
        inputs: Inputs,
        cotangents: Values,
        listener: &Bound<'py, PyAny>,
    ) -> PyResult<[Array<'py>; 3]> {
        let cotangents = owned(&cotangents);
        let product =
            self.solve(listener, inputs, |model, rollout, monitor| model.vjp(rollout, &cotangents, monitor))?;
        Ok([product.initial, product.parameters, product.tendency]
            .map(|values| PyArray1::from_vec(listener.py(), values)))
    }
}
