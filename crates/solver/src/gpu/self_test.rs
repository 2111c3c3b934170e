//! A device's arithmetic against the host's. Vulkan promises f64 division and roots only to single precision.

use serde_json::json;

use super::{Bindings, Device, Kernel, Shader};
use crate::{Precision, Result};

const COUNT: usize = 64;
const OPERATIONS: [&str; 4] = ["sums", "products", "quotients", "square roots"];
/// The units in the last place that a result may be off.
const ALLOWED: f64 = 16.0;

pub fn shader() -> Shader {
    Shader {
        name: "self_test.wgsl".into(),
        variables: json!({ "threads": COUNT }),
        groups: [1; 3],
        work: None,
    }
}

/// The operation that is furthest off in the `results` for these `numbers`, with its relative error, if that is too large.
fn worst(numbers: &[f64], results: &[f64], precision: Precision) -> Option<(&'static str, f64)> {
    let errors = results.chunks(OPERATIONS.len()).enumerate().flat_map(|(index, found)| {
        let (a, b) = (numbers[index], numbers[(index + 1) % numbers.len()]);
        let exact = OPERATIONS.into_iter().zip([a + b, a * b, a / b, a.sqrt()]);
        exact.zip(found).map(|((name, exact), found)| (name, (found / exact - 1.0).abs()))
    });
    let epsilon = if precision == Precision::F64 { f64::EPSILON } else { f32::EPSILON.into() };
    errors
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .filter(|(_, error)| error.is_nan() || *error > ALLOWED * epsilon)
}

impl Device {
    /// A warning, if its arithmetic is not that of its precision.
    pub fn self_test(&self) -> Result<Option<String>> {
        let numbers: Vec<f64> = (0..COUNT).map(|index| (0.7 * index as f64 - 22.0).exp()).collect();
        let mut buffers = Bindings::default();
        let destination = self.buffer("destination", OPERATIONS.len() * COUNT)?;
        buffers.upload(self, "source", &numbers)?;
        buffers.insert("destination", std::slice::from_ref(&destination));
        let kernel = Kernel::new(self, &shader(), &buffers)?;
        self.submit(|encoder| kernel.dispatch(&mut self.pass(encoder), 0, &(COUNT as u32), 1))?;
        let results = self.read(&destination, OPERATIONS.len() * COUNT)?;
        Ok(worst(&numbers, &results, self.precision).map(|(operation, error)| {
            format!(
                "{} failed a test of its arithmetic: its {operation} in {} are off by {error:.0e}, and so may the results be; update its driver, or use --backend cpu",
                self.name, self.precision
            )
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_in_single_precision_is_found_out() {
        let results = [4.0, 4.0, 1.0, f64::from(2_f32.sqrt())];
        assert_eq!(worst(&[2.0], &results, Precision::F64).map(|(name, _)| name), Some("square roots"));
        assert_eq!(worst(&[2.0], &results, Precision::F32), None);
        assert!(worst(&[2.0], &[4.0, f64::NAN, 1.0, 2_f64.sqrt()], Precision::F32).is_some());
    }
}
