//! Turns the templates in shaders/ into WGSL. Templates unroll the loops over registers, which
//! drivers would otherwise index dynamically, and fix the sizes and the precision. Buffers are bound by
//! the names that a shader declares.
//!
//! When editing a shader, mind that:
//!
//! - there is no f64 `sin`, `exp` or `pow`, so `closure/functions.wgsl` has ours;
//! - `let c = 0.1;` is f32: use `const` or `real(0.1)`;
//! - naga makes an `alias` of an array a second type, and then writes invalid SPIR-V: spell array types out;
//! - lavapipe silently ends an invocation's loops after 65,535 iterations in all;
//! - a loop around a transform makes lavapipe up to twice as slow, so short ones are unrolled;
//! - drivers reorder floating-point sums, so long ones are finished on the host in f64;
//! - the f64 transforms spill unless factors of three go in the middle passes, and twiddles are loaded anew each time.

use minijinja::{Environment, UndefinedBehavior};
use serde_json::Value;

use crate::{Error, Precision, Result};

macro_rules! templates {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../shaders/", $name)))),*] };
}

const TEMPLATES: &[(&str, &str)] = templates![
    "prelude.wgsl",
    "reduction.wgsl",
    "self_test.wgsl",
    "fft/butterflies.wgsl",
    "fft/line.wgsl",
    "closure/system.wgsl",
    "closure/update.wgsl",
    "closure/adjoint_update.wgsl",
    "closure/views.wgsl",
    "closure/observe.wgsl",
    "closure/sources.wgsl",
    "closure/inject.wgsl",
    "closure/mirror.wgsl",
    "closure/scatter.wgsl",
    "closure/places.wgsl",
    "closure/pairs.wgsl",
    "closure/functions.wgsl",
    "closure/pointwise.wgsl",
    "closure/columns.wgsl",
    "closure/rows.wgsl",
    "closure/uniforms.wgsl",
    "closure/planes/planes.wgsl",
    "closure/planes/spread.wgsl",
    "closure/planes/points.wgsl",
    "closure/planes/gather.wgsl",
    "closure/planes/units.wgsl",
    "closure/planes/network.wgsl",
    "closure/planes/weights.wgsl",
    "peaks/copy.wgsl",
    "peaks/arithmetic.wgsl",
    "heat/scan.wgsl",
    "heat/crank_nicolson.wgsl",
];

/// What a kernel must do for one member of a batch.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    /// Read from and written to device memory.
    pub reals: f64,
    pub operations: f64,
}

/// A template, the values of its variables, and how it is launched.
#[derive(Clone)]
pub struct Shader {
    pub name: String,
    pub variables: Value,
    /// The workgroups for one member. A batch multiplies the second number.
    pub groups: [usize; 3],
    pub work: Option<Work>,
}

impl Shader {
    /// The variable `label`, or else the template's name without its folder.
    pub fn label(&self) -> String {
        let stem = self.name.rsplit('/').next().unwrap_or_default().trim_end_matches(".wgsl");
        self.variables["label"].as_str().unwrap_or(stem).into()
    }

    pub fn source(&self, precision: Precision) -> Result<String> {
        let render = || {
            let mut environment = Environment::new();
            environment.set_undefined_behavior(UndefinedBehavior::Strict);
            environment.add_global("real", precision.to_string());
            TEMPLATES.iter().try_for_each(|(name, text)| environment.add_template(name, text))?;
            environment.get_template(&self.name)?.render(minijinja::value::Serde(&self.variables))
        };
        render()
            .map_err(|error| Error::Failed(format!("the shader template {} is broken: {error:#}", self.name)))
    }
}
