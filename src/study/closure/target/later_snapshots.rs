//! The snapshots of a user's series that follow the last window, which closures are scored against.

use super::plan::{Received, Receiver, Stretch};
use crate::closure::forcing::Clock;
use crate::config::closure::ClosureConfig;
use crate::error::refuse;
use crate::io::field::{Catalogue, FieldSource};
use crate::monitor::stop_if_asked;
use crate::numeric::brief;
use crate::spectral::Spectrum;
use crate::study::closure::systems::resampled;
use crate::{Monitor, Result, Silent, limits};

/// The share of the usual interval by which one interval may differ from it, and their mean.
const JITTER: f64 = 0.1;
const DRIFT: f64 = 0.01;
/// The usual interval is the median of so many.
const SURVEYED: usize = 32;

pub struct LaterSnapshots<'a> {
    config: &'a ClosureConfig,
    catalogue: Catalogue<'a>,
    times: Vec<f64>,
    /// The snapshots that follow each other at the usual interval, as far as they do.
    even: Vec<usize>,
    /// That interval, in LES steps.
    pub spacing: usize,
}

impl<'a> LaterSnapshots<'a> {
    /// Those from the time `after` on.
    pub fn open(
        config: &'a ClosureConfig,
        source: &'a FieldSource,
        interval: Option<f64>,
        after: f64,
    ) -> Result<Self> {
        let catalogue = Catalogue::open(source, &Silent)?;
        let times = catalogue.times(interval)?;
        let first = times.partition_point(|&time| time < after - 1e-3 * config.dt);
        let mut gaps: Vec<f64> =
            times[first..].windows(2).take(SURVEYED).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_by(f64::total_cmp);
        let Some(&median) = gaps.get(gaps.len() / 2) else {
            refuse!(
                "no snapshots follow the last window, so there is nothing to score against; use fewer windows, or remove [score]"
            )
        };
        let spacing = (median / config.dt).round().max(1.0);
        let usual = spacing * config.dt;
        let mut even = vec![first];
        loop {
            let due = times[even[even.len() - 1]] + usual;
            let next = times.partition_point(|&time| time < due - JITTER * usual);
            match times.get(next) {
                Some(&time) if time <= due + JITTER * usual => even.push(next),
                _ => break,
            }
        }
        let mean = (times[even[even.len() - 1]] - times[first]) / (even.len() - 1) as f64;
        // Over a few intervals, jitter alone moves the mean.
        let allowance = DRIFT.max(JITTER / even.len() as f64);
        if (median / usual - 1.0).abs() > JITTER || (mean / usual - 1.0).abs() > allowance {
            let interval = if mean.is_nan() { median } else { mean };
            refuse!(
                "the snapshots after the last window are {} apart, and to be scored against they must be whole LES steps apart; set les.dt = {}",
                brief(interval),
                brief(interval / (interval / config.dt).ceil())
            );
        }
        Ok(Self { config, catalogue, times, even, spacing: spacing as usize })
    }

    /// Refuses unless they last for so many `steps`, of which `least` would give some score.
    pub fn require_length(&self, steps: usize, least: usize) -> Result<()> {
        let held = (self.even.len() - 1) * self.spacing;
        if steps <= held {
            return Ok(());
        }
        let last = self.even[self.even.len() - 1];
        let end = match self.times.get(last + 1) {
            Some(next) => format!(
                ", up to {}, after which the next comes {} later in place of {}",
                self.catalogue.describe(last),
                brief(next - self.times[last]),
                brief(self.spacing as f64 * self.config.dt)
            ),
            None => String::new(),
        };
        let time = |steps: usize| brief(steps as f64 * self.config.dt);
        let cure = match held / least * least {
            0 if held < 8 * self.spacing => "add snapshots, use fewer windows, or remove [score]".into(),
            0 => format!(
                "add snapshots, or set score.reference = {} and score.lead = {}",
                time(held / 2),
                time(held / 8)
            ),
            fitting => format!("add snapshots, or set score.reference = {}", time(fitting)),
        };
        refuse!(
            "the scores need a time of {} after the last window, and evenly spaced snapshots cover {}{end}; {cure}",
            time(steps),
            time(held)
        )
    }

    pub fn follow(&mut self, stretches: &[Stretch], monitor: &dyn Monitor, receive: Receiver) -> Result<()> {
        let mut start = 0;
        for stretch in stretches {
            stop_if_asked(monitor)?;
            let stride = stretch.steps / stretch.snapshots / self.spacing;
            let numbers: Vec<usize> =
                (0..=stretch.snapshots).map(|number| self.even[start + number * stride]).collect();
            let mut states = Vec::new();
            for &number in &numbers {
                states.push(self.config.filtered(&self.state(number, self.config.truncation.modes)?));
            }
            let unfiltered = self.state(numbers[stretch.snapshots], limits::LARGEST_GRID)?;
            receive(Received { clock: Clock::at(self.times[numbers[0]], 0), states, unfiltered })?;
            start += stretch.snapshots * stride;
        }
        Ok(())
    }

    /// With at most so many `modes`.
    fn state(&mut self, number: usize, modes: usize) -> Result<Spectrum> {
        let layers = self
            .catalogue
            .fields(number, &Silent)
            .map_err(|error| error.about(self.catalogue.describe(number)))?;
        let field = &layers[0];
        if field.iter().all(|value| Some(value) == field.first()) {
            refuse!(
                "{} has one value everywhere, as if it had never been written; mend it, or lower score.reference to end before it",
                self.catalogue.describe(number)
            );
        }
        let modes = modes.min(field.nrows().max(field.ncols()) * 3 / 4);
        Ok(resampled(&layers, modes, &self.config.physics, "", &Silent))
    }
}
