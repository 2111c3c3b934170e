//! The optimiser and the κ-test, for a problem whose methods are Python's.

use std::cell::RefCell;

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use serde_json::json;
use tangentflow::optimize::{
    self, Constraint, Derivative, Derivatives, Gradient, LineSearch, Method, Problem, Settings, State, Values,
};
use tangentflow::{Error, Result};

use crate::errors::{DivergedError, InputError, exception};

/// An object whose `evaluate`, `differentiate`, `riesz` and `observe` take and return flat arrays.
struct Callbacks<'py> {
    object: Bound<'py, PyAny>,
    /// The first exception, which ends the job and is then raised as itself.
    raised: RefCell<Option<PyErr>>,
}

/// The keyword arguments of `minimize`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    constraints: Vec<(String, f64)>,
    method: String,
    line_search: String,
    max_iterations: usize,
    tolerance: f64,
    gradient_tolerance: f64,
    constraint_tolerance: f64,
    control_scale: f64,
    bounds: Vec<[f64; 2]>,
    constraint_scales: Vec<f64>,
}

fn chosen<T: Copy>(key: &str, word: &str, options: &[(&str, T)]) -> PyResult<T> {
    options.iter().find(|option| option.0 == word).map(|option| option.1).ok_or_else(|| {
        let words: Vec<&str> = options.iter().map(|option| option.0).collect();
        InputError::new_err(format!("{key}: `{word}` is unknown; choose from {}", words.join(", ")))
    })
}

impl Options {
    fn settings(self) -> PyResult<Settings> {
        let relations = [
            ("equals", Constraint::Equals as fn(f64) -> Constraint),
            ("at_most", Constraint::AtMost),
            ("at_least", Constraint::AtLeast),
        ];
        let constraint = |(relation, level): &(String, f64)| {
            chosen("constraints", relation, &relations).map(|with_level| with_level(*level))
        };
        let mut settings = Settings::new(self.constraints.iter().map(constraint).collect::<PyResult<_>>()?);
        settings.method = chosen(
            "method",
            &self.method,
            &[("lbfgs", Method::Lbfgs), ("cg", Method::ConjugateGradients), ("steepest", Method::Steepest)],
        )?;
        settings.line_search = chosen(
            "line_search",
            &self.line_search,
            &[("local", LineSearch::Local), ("wide", LineSearch::Wide)],
        )?;
        (settings.max_iterations, settings.tolerance) = (self.max_iterations, self.tolerance);
        (settings.gradient_tolerance, settings.constraint_tolerance) =
            (self.gradient_tolerance, self.constraint_tolerance);
        (settings.control_scale, settings.bounds, settings.constraint_scales) =
            (self.control_scale, self.bounds, self.constraint_scales);
        Ok(settings)
    }
}

impl<'py> Callbacks<'py> {
    /// A blow-up is the optimiser's to deal with. After any other exception, nothing more is called.
    fn attempt<T>(&self, call: impl FnOnce() -> PyResult<T>) -> Result<T> {
        let python = self.object.py();
        if self.raised.borrow().is_some() {
            return Err(Error::Interrupted);
        }
        python.check_signals().and_then(|()| call()).map_err(|error| {
            match error.is_instance_of::<DivergedError>(python) {
                true => Error::Diverged(error.value(python).to_string()),
                false => {
                    self.raised.replace(Some(error));
                    Error::Interrupted
                }
            }
        })
    }

    /// A method that returns a list of flat arrays.
    fn lists(&self, method: &str, argument: &[f64]) -> Result<Vec<Vec<f64>>> {
        self.attempt(|| {
            let returned =
                self.object.call_method1(method, (PyArray1::from_slice(self.object.py(), argument),))?;
            Ok(returned
                .extract::<Vec<PyReadonlyArray1<f64>>>()?
                .iter()
                .map(|list| list.as_array().to_vec())
                .collect())
        })
    }

    fn finish<T>(self, outcome: Result<T>) -> PyResult<T> {
        self.raised.into_inner().map_or_else(|| outcome.map_err(exception), Err)
    }
}

impl Problem for &Callbacks<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        let mut constraints = self.lists("evaluate", control)?.concat();
        Ok(Values { objective: constraints.remove(0), constraints })
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let mut constraints: Vec<Derivative> =
            self.lists("differentiate", control)?.into_iter().map(Derivative).collect();
        Ok(Derivatives { objective: constraints.remove(0), constraints })
    }

    /// This cannot fail, so after an exception the next solve does.
    fn riesz(&self, derivative: &Derivative) -> Gradient {
        Gradient(
            self.lists("riesz", &derivative.0).map_or_else(|_| derivative.0.clone(), |lists| lists.concat()),
        )
    }
}

/// Returns the last control, and JSON with the reason for stopping and every iterate.
#[pyfunction]
pub fn minimize<'py>(
    object: Bound<'py, PyAny>,
    initial: PyReadonlyArray1<f64>,
    options: Options,
) -> PyResult<(Bound<'py, PyArray1<f64>>, String)> {
    let (python, settings, callbacks) =
        (object.py(), options.settings()?, Callbacks { object, raised: RefCell::default() });
    let observe = |state: &State| {
        let arguments = (PyArray1::from_slice(python, state.control()), json!(state.latest()).to_string());
        callbacks.attempt(|| callbacks.object.call_method1("observe", arguments).map(drop))
    };
    let outcome = optimize::minimize(&mut &callbacks, &settings, initial.as_array().to_vec(), observe);
    let state = callbacks.finish(outcome)?;
    let record = json!({ "stop_reason": state.stop_reason(&settings), "history": state.history() });
    Ok((PyArray1::from_slice(python, state.control()), record.to_string()))
}

/// Returns JSON with the test of the objective, and then of each constrained quantity.
#[pyfunction]
pub fn kappa_test(
    object: Bound<PyAny>,
    control: PyReadonlyArray1<f64>,
    direction: PyReadonlyArray1<f64>,
) -> PyResult<String> {
    let callbacks = Callbacks { object, raised: RefCell::default() };
    let outcome =
        optimize::kappa_test(&mut &callbacks, &control.as_array().to_vec(), &direction.as_array().to_vec());
    callbacks.finish(outcome).map(|tests| json!(tests).to_string())
}
