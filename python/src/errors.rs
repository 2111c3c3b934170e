//! The library's errors as the package's exceptions.

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::{PyErr, import_exception};
use tangentflow::Error;

import_exception!(tangentflow.errors, InputError);
import_exception!(tangentflow.errors, DivergedError);
import_exception!(tangentflow.errors, ComputationError);

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
        Error::Diverged(message) => DivergedError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => ComputationError::new_err(other.to_string()),
    }
}
