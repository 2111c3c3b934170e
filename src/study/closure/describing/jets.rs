//! Figures of the zonal-mean flow in the top layer.

use ndarray::Array2;
use num_complex::Complex64;

use super::flows::in_layer;
use crate::closure::jets::profile;
use crate::closure::physics::Physics;
use crate::numeric::{mean_of, spaced};
use crate::report::figure::{Axis, Figure, Map, Plot, Role};
use crate::time::Times;

/// The intervals across the box, and the most times in a diagram.
const INTERVALS: usize = 128;
const TIMES: usize = 290;

/// One flow's zonal modes at even times.
pub struct History<'a> {
    pub label: &'a str,
    pub role: Role,
    pub modes: &'a [Vec<Complex64>],
}

impl History<'_> {
    fn profiles(&self, physics: &Physics) -> Vec<Vec<f64>> {
        let shown = self.modes.iter().step_by(self.modes.len().div_ceil(TIMES));
        shown.map(|modes| profile(modes, INTERVALS).map(|speed| speed * physics.radius()).collect()).collect()
    }
}

/// The mean of each of the `histories` over its times.
pub fn profiles(physics: &Physics, histories: &[History]) -> Plot {
    let empty = Plot::new(Axis::linear(in_layer("zonal-mean flow ū", 0, physics)), Axis::linear("y"));
    histories.iter().filter(|history| !history.modes.is_empty()).fold(empty, |plot, history| {
        plot.line(
            history.label,
            history.role,
            mean_of(history.profiles(physics).iter()),
            spaced(0.0, physics.length, INTERVALS),
        )
    })
}

/// The `histories` have a sample after every `interval`.
pub fn hovmoller(
    name: &str,
    covered: &str,
    physics: &Physics,
    interval: f64,
    histories: &[History],
) -> Figure {
    let times = Times::of(physics);
    let map = |history: &History| {
        let profiles = history.profiles(physics);
        let field = Array2::from_shape_fn((INTERVALS + 1, profiles.len()), |(y, time)| profiles[time][y]);
        let extent =
            [[0.0, (history.modes.len() - 1) as f64 * interval / times.unit()], [0.0, physics.length]];
        let labels = [&times.label("t"), "y", &in_layer("ū", 0, physics)];
        Map::new(history.label, history.role != Role::Truth, labels, extent, true, field.view())
    };
    let caption = format!("Hovmöller diagrams of the zonal-mean flow, {covered}. Red is eastward.");
    Figure::new(name, &caption, histories.iter().filter(|history| !history.modes.is_empty()).map(map))
}
