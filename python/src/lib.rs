//! `tangentflow._native`: flat arrays and JSON in and out. The Python files give it its shape.

mod errors;
mod model;
mod optimizer;
mod supervision;

use pyo3::prelude::*;
use tangentflow::cli;
use tangentflow_formula::{Declaration, Formula, Kind};

/// Runs a command. Returns what `--json` prints, and what the command would then have failed with.
#[pyfunction]
fn call(
    python: Python,
    arguments: Vec<String>,
    text: Option<String>,
    listener: &Bound<PyAny>,
) -> PyResult<(String, Option<String>)> {
    let reply =
        supervision::supervise(python, listener, |monitor| cli::call(&arguments, text.as_deref(), monitor))?;
    Ok((reply.json.to_string(), reply.failure.map(|failure| failure.to_string())))
}

/// The `tangentflow` command. Returns its exit status.
#[pyfunction]
fn main(python: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    python.detach(|| cli::main(arguments))
}

/// A formula's lines in postfix order, as JSON. Each of the `parameters` is a name, its kind, and its number of outputs.
#[pyfunction]
fn parse_formula(text: &str, parameters: Vec<(String, String, usize)>) -> PyResult<String> {
    let declare = |(name, kind, outputs): (String, String, usize)| {
        let kind = match kind.as_str() {
            "number" => Kind::Number,
            "network" => Kind::Network(outputs),
            _ => Kind::Kernel,
        };
        Declaration { name, kind }
    };
    let declarations: Vec<Declaration> = parameters.into_iter().map(declare).collect();
    let formula = Formula::parse(text, &declarations).map_err(errors::exception)?;
    Ok(serde_json::json!(formula.operations()).to_string())
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Model>()?;
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_function(wrap_pyfunction!(parse_formula, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(optimizer::minimize, module)?)?;
    module.add_function(wrap_pyfunction!(optimizer::kappa_test, module)?)
}
