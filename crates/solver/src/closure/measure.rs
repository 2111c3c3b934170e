//! A functional of some of a flow's layers.

use super::functional::{Functional, Observations};

/// The mean of a `functional` over the views from the `first` to the `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Measure {
    pub functional: Functional,
    pub first: usize,
    pub last: usize,
    /// A view whose value is taken off. The eddies have what the zonal mean leaves.
    pub without: Option<usize>,
}

/// Of the top layer's vorticity.
impl From<Functional> for Measure {
    fn from(functional: Functional) -> Self {
        Self { functional, first: 0, last: 0, without: None }
    }
}

impl Measure {
    /// The value, and its derivative with respect to the `model`'s observations.
    pub fn evaluate(self, model: &Observations, target: &Observations) -> (f64, Observations) {
        if model.views() == 1 {
            return self.functional.evaluate(model, target);
        }
        let (mut value, mut derivative, weight) =
            (0.0, model.zeroed(), 1.0 / (self.last + 1 - self.first) as f64);
        let views = (self.first..=self.last).map(|view| (view, weight));
        for (view, weight) in views.chain(self.without.map(|view| (view, -1.0))) {
            let (own, slopes) = self.functional.evaluate(&model.view(view), &target.view(view));
            value += weight * own;
            derivative.add(view, weight, &slopes);
        }
        (value, derivative)
    }
}
