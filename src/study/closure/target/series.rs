//! The target from the user's own time series of snapshots.

use super::consistency::{ADVECTING, LARGE_SCALES, Pair, complaint};
use super::plan::{Cut, PICTURED_CUTOFF, Plan};
use crate::closure::functional::{Observations, Sample};
use crate::closure::problem::Window;
use crate::closure::statistics::Statistics;
use crate::config::closure::ClosureConfig;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::field::{Catalogue, FieldSource};
use crate::monitor::stop_if_asked;
use crate::numeric::{add_scaled, lagrange_weights, trapezoid_weight};
use crate::spectral::Spectrum;
use crate::study::closure::systems::{resampled, subgrid_of_series};
use crate::{Monitor, Result, Silent, limits};

/// Between snapshots, quantities are interpolated by a cubic.
const STENCIL: usize = 4;
/// If the filtered field changes by more than this between snapshots, they are too far apart.
const LARGEST_CHANGE: f64 = 0.5;
/// The pairs of snapshots that are checked against the equation.
const CHECKED_PAIRS: usize = 6;

struct Series<'a> {
    config: &'a ClosureConfig,
    /// From the first snapshot.
    times: Vec<f64>,
    states: Vec<Spectrum>,
}

pub fn cut(
    config: &ClosureConfig,
    plan: &Plan,
    source: &FieldSource,
    interval: Option<f64>,
    engine: &Engine,
    monitor: &dyn Monitor,
) -> Result<Cut> {
    let mut catalogue = Catalogue::open(source, monitor)?;
    let mut times = catalogue.times(interval)?;
    // Times that were saved in f32 are this far off.
    let (covered, slack) = (times.last().copied().unwrap_or(f64::NEG_INFINITY), 1e-3 * config.dt);
    let (length, mut starts, mut end) = (plan.steps as f64 * config.dt, Vec::new(), 0.0);
    for index in 0..plan.roles.len() {
        // A window starts on a snapshot, so that its initial state is exact.
        let earliest =
            if index == 0 { 0.0 } else { starts[index - 1] + plan.delay(index) as f64 * config.dt };
        starts.push(times.iter().copied().find(|&time| time >= earliest - slack).unwrap_or(earliest));
        end = starts[index] + length;
    }
    if end > covered + slack {
        refuse!(
            "the {} snapshots cover a time of {} but {end} is needed; shorten the duration, or use fewer windows",
            times.len(),
            covered.max(0.0)
        );
    }
    let steps_after = |time: f64| (((covered + slack - time) / config.dt) as usize).min(plan.free_run);
    let free_start = if plan.roles.len() > 1 && steps_after(end) < plan.steps.min(plan.free_run) {
        monitor.warn("no snapshots follow the last window, so the free run starts from the first and covers flow that training saw");
        0.0
    } else {
        end
    };
    let last_needed = end.max(free_start + steps_after(free_start) as f64 * config.dt);
    times.truncate(times.partition_point(|&time| time < last_needed) + STENCIL);
    engine.require_memory(
        (times.len() * 16 * config.physics.layers() * Spectrum::length(config.truncation.modes)) as u64,
        0,
        "use fewer snapshots",
    )?;

    let mut series = Series { config, times, states: Vec::new() };
    for number in 0..series.times.len() {
        stop_if_asked(monitor)?;
        // What is said of the first snapshot holds for the rest.
        let listener = if number == 0 { monitor } else { &Silent };
        let state = resampled(
            &catalogue.fields(number, listener)?,
            config.truncation.modes,
            &config.physics,
            "target.snapshots",
            listener,
        );
        if number > 0 && state.enstrophy() == 0.0 && series.states[number - 1].enstrophy() > 0.0 {
            monitor.warn(&format!(
                "{} is zero everywhere, as if it had never been written; if so, remove it",
                catalogue.describe(number)
            ));
        }
        series.states.push(config.filtered(&state));
        monitor.progress("snapshots", number + 1, series.times.len(), "");
    }
    series.warn_if_sparse(monitor);
    series.warn_if_inconsistent(&mut catalogue, monitor)?;
    let end_state = series.unfiltered(&mut catalogue, length, PICTURED_CUTOFF)?;
    if let Some(sink) = plan.sink {
        for time in sink.steps(plan.steps).map(|step| step as f64 * config.dt) {
            (sink.receive)(&series.state(time))?;
            if let Some(receive) = sink.unfiltered {
                receive(&series.unfiltered(&mut catalogue, time, limits::LARGEST_GRID)?)?;
            }
        }
    }
    let mut windows = Vec::new();
    for (number, &start) in starts.iter().enumerate() {
        let state = plan
            .has_subgrid(number)
            .then(|| series.unfiltered(&mut catalogue, start, limits::LARGEST_GRID))
            .transpose()?;
        // A series that was saved on the LES's grid has lost its subgrid scales.
        let state = state.filter(|state| state.cutoff() > config.grid / 2);
        let subgrid =
            state.map(|state| subgrid_of_series(config, state.cutoff())?.forcing(&state)).transpose()?;
        windows.push(Window { subgrid, ..series.window(start, plan.steps, plan.compared_every) });
    }
    let free_run =
        (steps_after(free_start) > 0).then(|| series.window(free_start, steps_after(free_start), None));
    Ok((windows, free_run, end_state))
}

impl Series<'_> {
    fn warn_if_sparse(&self, monitor: &dyn Monitor) {
        let change =
            |pair: &[Spectrum]| (pair[1].plus(-1.0, &pair[0]).enstrophy() / pair[0].enstrophy()).sqrt();
        let largest = self.states.windows(2).map(change).fold(0.0, f64::max);
        if let Some(number) =
            self.states.windows(2).position(|pair| change(pair) == 0.0).filter(|_| largest > 0.0)
        {
            monitor.warn(&format!("snapshots {number} and {} are the same, though their times differ; if one was written twice, remove it", number + 1));
        }
        if largest > LARGEST_CHANGE {
            monitor.warn(&format!("the filtered field changes by up to {:.0} % between snapshots, so the target is rough between them; save them more often", 100.0 * largest));
        }
    }

    fn warn_if_inconsistent(&self, catalogue: &mut Catalogue, monitor: &dyn Monitor) -> Result<()> {
        let (physics, intervals) = (self.config.physics, self.times.len() - 1);
        // The check knows one layer under steady forcing.
        let is_plain = !physics.is_stratified() && self.config.topography.is_none();
        if !is_plain || self.config.forcing.unsteady().is_some() || self.config.random_forcing.is_some() {
            return Ok(());
        }
        let mut state = |number: usize| -> Result<Spectrum> {
            let field = catalogue.fields(number, &Silent)?.remove(0);
            Ok(Spectrum::of_field(field.view(), ADVECTING.min(field.nrows().max(field.ncols()) / 2)))
        };
        let pair = |first: usize| {
            Ok(Pair {
                states: [state(first)?, state(first + 1)?],
                interval: self.times[first + 1] - self.times[first],
            })
        };
        let pairs = (0..intervals)
            .step_by(intervals.div_ceil(CHECKED_PAIRS).max(1))
            .map(pair)
            .collect::<Result<Vec<Pair>>>()?;
        let forcing = self.config.forcing.sampled(physics.length, self.config.grid, LARGE_SCALES, &Silent)?;
        complaint(&pairs, physics, &forcing.modes).iter().for_each(|complaint| monitor.warn(complaint));
        Ok(())
    }

    /// With at most so many `modes`, unless the LES has more.
    fn unfiltered(&self, catalogue: &mut Catalogue, time: f64, modes: usize) -> Result<Spectrum> {
        let mut sum: Option<Spectrum> = None;
        for (number, weight) in
            lagrange_weights(&self.times, time, STENCIL).into_iter().filter(|(_, weight)| *weight != 0.0)
        {
            let fields = catalogue.fields(number, &Silent)?;
            let cutoff = (fields[0].nrows() / 2).min(modes).max(self.config.truncation.modes);
            let part = resampled(&fields, cutoff, &self.config.physics, "", &Silent);
            sum = Some(sum.unwrap_or_else(|| Spectrum::zero(part.layers(), cutoff)).plus(weight, &part));
        }
        Ok(sum.unwrap_or_else(|| self.states[0].clone()))
    }

    fn state(&self, time: f64) -> Spectrum {
        let weights = lagrange_weights(&self.times, time, STENCIL);
        Spectrum::layered(self.config.physics.layers(), self.config.truncation.modes, |layer, k| {
            weights.iter().map(|&(index, weight)| weight * self.states[index].in_layer(layer, k)).sum()
        })
    }

    fn window(&self, start_time: f64, steps: usize, compared_every: Option<usize>) -> Window {
        let les = self.config.bare_les(Default::default());
        let (radius, views) = (les.physics.radius(), les.physics.views());
        let weights =
            |step: usize| lagrange_weights(&self.times, start_time + step as f64 * self.config.dt, STENCIL);
        let state = |step: usize| self.state(start_time + step as f64 * self.config.dt);
        // Integrals are interpolated themselves: those of an interpolated field would sag.
        let (mut integrals, mut shares): (Vec<Option<Vec<Sample>>>, _) =
            (vec![None; self.states.len()], vec![0.0; self.states.len()]);
        let mut samples = vec![[0.0; 4]; views * (steps + 1)];
        for (step, samples) in samples.chunks_mut(views).enumerate() {
            for (index, weight) in weights(step) {
                let own = integrals[index].get_or_insert_with(|| les.samples(&self.states[index]));
                add_scaled(samples.as_flattened_mut(), weight, own.as_flattened());
                shares[index] += weight * trapezoid_weight(step, steps.max(1));
            }
        }
        let mut shells =
            [0; 2].map(|_| vec![0.0; views * crate::spectral::shell_count(self.config.filter.cutoff)]);
        for (state, share) in self.states.iter().zip(shares).filter(|(_, share)| *share != 0.0) {
            shells.iter_mut().zip(les.shells(state)).for_each(|(sum, own)| add_scaled(sum, share, &own));
        }
        shells.iter_mut().flatten().for_each(|value| *value = value.max(0.0));

        let span = start_time - 0.5 * self.config.dt..start_time + (steps as f64 + 0.5) * self.config.dt;
        let within: Vec<&Spectrum> = self
            .states
            .iter()
            .zip(&self.times)
            .filter(|(_, time)| span.contains(time))
            .map(|(state, _)| state)
            .collect();
        let mut statistics = Statistics::default();
        within.iter().step_by(within.len() / 100 + 1).flat_map(|state| les.views(state).next()).for_each(
            |state| statistics.merge(&Statistics::of(&state, self.config.grid, f64::INFINITY, radius)),
        );
        let reference =
            compared_every.map_or(Vec::new(), |every| (0..=steps).step_by(every).map(state).collect());
        Window {
            start_time,
            initial: state(0),
            target: Observations::new(samples, shells, views),
            reference,
            statistics,
            realisation: 0,
            subgrid: None,
        }
    }
}
