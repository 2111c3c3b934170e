//! A root search in one unknown that survives a rough function.
//!
//! The caller evaluates the function, so that many searches can share each batch of solves.

use super::brent::{StepValue, divided_differences};

/// How much wider the explored interval gets at each attempt to find a change of sign.
const EXPANSION: f64 = 2.0;
const LEAP: f64 = 30.0;

pub struct RootSearch {
    /// In the order of evaluation.
    samples: Vec<StepValue>,
    /// The search stays between these: its reach, or the nearest blow-ups.
    walls: [f64; 2],
    slope: f64,
    /// The bracket's width at each proposal since there has been one.
    widths: Vec<f64>,
}

impl RootSearch {
    /// A search between `walls`, whose first step is Newton's with the estimated `slope`.
    pub fn new(walls: [f64; 2], slope: f64) -> Self {
        Self { samples: Vec::new(), walls, slope, widths: Vec::new() }
    }

    /// Lengthens the first step to `length`, if Newton's is shorter.
    pub fn begin_with_at_least(&mut self, length: f64) {
        if let [(_, value)] = self.samples[..] {
            self.slope = self.slope.abs().min(value.abs() / length).copysign(self.slope);
        }
    }

    /// Records the `value` at `position`, or `None` for a blow-up.
    pub fn record(&mut self, position: f64, value: Option<f64>) {
        match (value, self.closest()) {
            (Some(value), _) => self.samples.push((position, value)),
            (None, Some(closest)) => {
                let wall = usize::from(position > closest.0);
                self.walls[wall] = position;
                let [low, high] = self.walls;
                self.samples.retain(|sample| sample.0 >= low && sample.0 <= high);
            }
            (None, None) => {}
        }
    }

    /// Where to evaluate next, or `None` when there is nowhere left.
    pub fn propose(&mut self) -> Option<f64> {
        let closest = self.closest()?;
        let next = match self.bracket() {
            Some(bracket) => self.narrow(bracket),
            None => self.explore(closest)?,
        };
        self.samples.iter().all(|sample| sample.0 != next).then_some(next)
    }

    fn closest(&self) -> Option<StepValue> {
        self.samples.iter().copied().min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
    }

    fn sorted(&self) -> Vec<StepValue> {
        let mut sorted = self.samples.clone();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        sorted
    }

    /// The narrowest pair of neighbours with a change of sign.
    fn bracket(&self) -> Option<[StepValue; 2]> {
        let sorted = self.sorted();
        let changes = sorted.windows(2).filter(|pair| (pair[0].1 > 0.0) != (pair[1].1 > 0.0));
        changes.map(|pair| [pair[0], pair[1]]).min_by(|a, b| (a[1].0 - a[0].0).total_cmp(&(b[1].0 - b[0].0)))
    }

    /// Whether the newest sample is at most `fraction` of every earlier one.
    fn is_converging(&self, fraction: f64) -> bool {
        let Some((newest, earlier)) = self.samples.split_last() else { return false };
        earlier.iter().all(|sample| newest.1.abs() <= fraction * sample.1.abs())
    }

    /// Newton, secant, then Muller's step, which is exact for a quadratic constraint.
    fn interpolate(&self) -> f64 {
        match *self.samples.as_slice() {
            [.., c, b, a] => {
                let (slope, curvature) = divided_differences(a, b, c);
                let tangent = slope + curvature * (a.0 - b.0);
                let discriminant = (tangent * tangent - 4.0 * curvature * a.1).max(0.0);
                a.0 - 2.0 * a.1 / (tangent + discriminant.sqrt().copysign(tangent))
            }
            [b, a] => a.0 - a.1 * (a.0 - b.0) / (a.1 - b.1),
            [a] => a.0 - a.1 / self.slope,
            [] => f64::NAN,
        }
    }

    fn narrow(&mut self, [left, right]: [StepValue; 2]) -> f64 {
        let width = right.0 - left.0;
        let is_shrinking = self.widths.iter().rev().nth(1).is_none_or(|earlier| width <= 0.5 * earlier);
        self.widths.push(width);
        if !is_shrinking && !self.is_converging(0.3) {
            return left.0 + 0.5 * width;
        }
        let next = self.interpolate();
        if next > left.0 && next < right.0 { next } else { left.0 + width * left.1 / (left.1 - right.1) }
    }

    fn explore(&self, closest: StepValue) -> Option<f64> {
        let sorted = self.sorted();
        let ends = [sorted[0], sorted[sorted.len() - 1]];
        let short_of_wall =
            |from: f64, to: f64| to.clamp(0.5 * (from + self.walls[0]), 0.5 * (from + self.walls[1]));
        let next = self.interpolate();
        if self.is_converging(0.7) && next.is_finite() {
            return Some(short_of_wall(closest.0, next));
        }
        // Local slopes mislead here, so widen the interval at the end that is nearer to a root.
        let width = match ends[1].0 - ends[0].0 {
            0.0 => 1e-3 * (self.walls[1] - self.walls[0]),
            // A far-off estimate says at least that the steps so far were much too short.
            width => width.max((next - closest.0).abs().min(LEAP * width) / EXPANSION),
        };
        let has_room = |&side: &usize| (self.walls[side] - ends[side].0).abs() > 0.1 * width;
        let side = (0..2).filter(has_room).min_by(|&a, &b| ends[a].1.abs().total_cmp(&ends[b].1.abs()))?;
        let outward = if side == 0 { -EXPANSION } else { EXPANSION };
        Some(short_of_wall(ends[side].0, ends[side].0 + outward * width))
    }
}
