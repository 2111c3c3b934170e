//! The line search: a batch of trial steps, widened until it brackets a minimum, then Brent.

use super::brent::{self, StepValue};
use super::enforcement::Trial;
use super::session::Point;
use crate::Result;

/// The wide scan changes the control by this range of multiples of its size.
const SCAN_RANGE: [f64; 2] = [0.02, 15.0];
const SCAN_POINTS: usize = 10;
/// Batches spent looking beyond either end of the first one.
const WIDENINGS: usize = 10;

/// The steps of a wide scan. `unit` changes the control by its own size. Each `round` shifts the
/// scan by the golden ratio of its spacing, so that no two try the same steps.
pub fn wide_scan(unit: f64, round: usize) -> Vec<f64> {
    let shift = (round as f64 * 0.618_033_988_749_895).fract();
    let step = |index: usize| {
        let position = (index as f64 + shift) / SCAN_POINTS as f64;
        unit * SCAN_RANGE[0] * (SCAN_RANGE[1] / SCAN_RANGE[0]).powf(position)
    };
    (0..SCAN_POINTS).map(step).collect()
}

/// A `scan` with its longer half also taken backwards. Where J is rough, its slope says nothing
/// about what lies that far away.
pub fn in_both_senses(scan: Vec<f64>) -> Vec<f64> {
    let backwards: Vec<f64> = scan[scan.len() / 2..].iter().map(|step| -step).collect();
    [scan, backwards].concat()
}

/// The best step and its point, or `None` if no step lowers the objective below `current`.
///
/// `visit` tries each step, and is told the objective to beat. A step that fails is too long.
pub fn search(
    current: f64,
    first_steps: Vec<f64>,
    refinements: usize,
    visit: impl FnMut(&[f64], f64) -> Result<Vec<Trial>>,
) -> Result<Option<(f64, Point)>> {
    let mut line = Line { visit, samples: vec![(0.0, current)], best: None, lowest: current };
    let mut steps = first_steps;
    for _ in 0..=WIDENINGS {
        line.sample(&steps)?;
        let samples = &line.samples;
        let lowest = samples.iter().position(|sample| sample.1 == line.lowest).unwrap_or(0);
        steps = if line.best.is_none() {
            let shortest = samples.iter().map(|sample| sample.0).find(|&step| step > 0.0).unwrap_or(0.0);
            vec![shortest / 3.0, shortest / 12.0]
        } else if lowest == 0 || lowest == samples.len() - 1 {
            vec![samples[lowest].0 * 2.5, samples[lowest].0 * 8.0]
        } else {
            let bracket = [samples[lowest - 1], samples[lowest], samples[lowest + 1]];
            brent::refine(bracket, refinements, |step| Ok(line.sample(&[step])?[0]))?;
            break;
        };
    }
    Ok(line.best)
}

struct Line<Visit> {
    visit: Visit,
    /// In order of step.
    samples: Vec<StepValue>,
    best: Option<(f64, Point)>,
    lowest: f64,
}

impl<Visit: FnMut(&[f64], f64) -> Result<Vec<Trial>>> Line<Visit> {
    fn sample(&mut self, steps: &[f64]) -> Result<Vec<f64>> {
        let mut objectives = Vec::new();
        for (&step, trial) in steps.iter().zip((self.visit)(steps, self.lowest)?) {
            let objective = trial.objective();
            if let Trial::Admissible(point) = trial
                && objective < self.lowest
            {
                (self.lowest, self.best) = (objective, Some((step, point)));
            }
            self.samples.push((step, objective));
            objectives.push(objective);
        }
        self.samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(objectives)
    }
}
