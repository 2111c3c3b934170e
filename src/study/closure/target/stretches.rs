//! Advances a batch of DNS flows, in stretches that are cached as they are computed.

use std::cell::RefCell;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::closure::coefficients::Coefficients;
use crate::closure::forcing::Clock;
use crate::closure::functional::{Functional, Integral};
use crate::closure::long_run::Closure;
use crate::closure::physics::{Filter, Physics, Shape};
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::trajectory::{Recording, SnapshotSink, Trajectory};
use crate::config::closure::ClosureConfig;
use crate::engine::Engine;
use crate::io::store;
use crate::spectral::Spectrum;
use crate::study::cache::{self, Entry};
use crate::study::context::Context;
use crate::study::format_1;
use crate::study::timing::{duration_text, step_seconds};
use crate::{Error, Result};

/// The most computing that a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(20);
/// The most of a simulation's snapshots that the cache keeps.
const CACHED_FIELD_BYTES: usize = 8 << 20;
/// Part of the cache's key. Change it whenever the DNS would solve other equations.
const NUMERICS: &str = "0.1.0";

pub struct Dns<'a> {
    pub config: &'a ClosureConfig,
    pub system: System,
    pub engine: Engine,
    pub context: &'a Context<'a>,
    /// The LES steps that this rank has done and will do, summed over its flows.
    pub done: usize,
    pub total: usize,
    pub is_announced: bool,
}

/// One realisation.
pub struct DnsState {
    pub state: Spectrum,
    /// LES steps since its start.
    pub elapsed: usize,
    /// Its seed or, if it has none, its number from 1.
    pub realisation: u64,
}

/// Chaos turns round-off into another flow, so the key holds the arithmetic as well as the equations
/// and the starting state. What version 1 could express has the key that it had then.
fn cache_key(engine: &Engine, system: &System, recording: Recording, flow: &DnsState) -> Result<String> {
    let state = &flow.state;
    let System { grid, cutoff, dt, physics, ref forcing, observed, stride, .. } = *system;
    let arithmetic =
        (NUMERICS, engine.cached_name(), engine.precision, format!("{:?}", engine.fft_for(grid)));
    let equations = (
        grid,
        cutoff,
        dt,
        physics.viscosity,
        physics.drag,
        physics.beta,
        forcing,
        0_u8,
        observed.cutoff,
        stride,
    );
    let first = (
        arithmetic,
        equations,
        (recording.steps, recording.statistics_grid, recording.snapshot_every),
        state,
    );
    if let Some(extras) = system.extras() {
        let start = system.unsteady.first().map(|_| (flow.elapsed, flow.realisation));
        return store::fingerprint(&(first, physics.length, physics.hyperviscosity, observed, extras, start));
    }
    match physics.radius() == 1.0 && physics.hyperviscosity.0 == 0.0 && observed.shape == Shape::Sharp {
        true => store::fingerprint(&first),
        false => store::fingerprint(&(first, physics.length, physics.hyperviscosity, observed)),
    }
}

impl Dns<'_> {
    /// Without zonal views, which only windows need, so that the rest of the DNS is cached whatever the constraints.
    pub fn whole_system(&self) -> System {
        System { physics: Physics { has_zonal_views: false, ..self.system.physics }, ..self.system.clone() }
    }

    /// Observes next to nothing, so that a cached spin-up serves every LES cutoff.
    pub fn skip(&mut self, flows: &mut [&mut DnsState], steps: usize) -> Result<()> {
        let system = System { observed: Filter::sharp(1), kept: 1, ..self.whole_system() };
        let recording = Recording { steps, statistics_grid: None, snapshot_every: None };
        (steps > 0).then(|| self.stretch(flows, system, recording, None)).transpose().map(drop)
    }

    /// The next window of each flow. A `sink` is for a lone one.
    pub fn windows(
        &mut self,
        flows: &mut [&mut DnsState],
        steps: usize,
        snapshot_every: Option<usize>,
        sink: Option<SnapshotSink>,
    ) -> Result<Vec<Window>> {
        let recording = Recording { steps, statistics_grid: Some(self.config.grid), snapshot_every };
        let trajectories = match sink {
            Some(sink) => self.streamed(flows, recording, sink)?,
            None => self.stretch(flows, self.system.clone(), recording, None)?,
        };
        let window = |(mut trajectory, flow): (Trajectory, &&mut DnsState)| {
            trajectory.snapshots.shrink_to_fit();
            Window {
                start_time: (flow.elapsed - steps) as f64 * self.config.dt,
                target: trajectory.observations(&self.system),
                initial: trajectory.initial,
                reference: trajectory.snapshots,
                statistics: trajectory.statistics,
                realisation: flow.realisation,
                subgrid: None,
            }
        };
        Ok(trajectories.into_iter().zip(flows.iter()).map(window).collect())
    }

    /// A stretch whose fields go to the `sink`. They are cached too, unless they are many or unfiltered.
    fn streamed(
        &mut self,
        flows: &mut [&mut DnsState],
        recording: Recording,
        sink: SnapshotSink,
    ) -> Result<Vec<Trajectory>> {
        if sink.unfiltered.is_some()
            || sink.count.min(recording.steps)
                * 16
                * self.system.physics.layers()
                * Spectrum::length(self.system.kept)
                > CACHED_FIELD_BYTES
        {
            return self.stretch(flows, self.system.clone(), recording, Some(sink));
        }
        let key = cache_key(&self.engine, &self.system, recording, flows[0])?;
        let path = Entry::Fields.path(self.context, &format!("{key}-{}", sink.count));
        if let Ok(Some(fields)) = cache::load::<Vec<Spectrum>, Vec<Spectrum>>(&path) {
            fields.iter().try_for_each(sink.receive)?;
            return self.stretch(flows, self.system.clone(), recording, None);
        }
        let fields = RefCell::new(Vec::new());
        let receive = |field: &Spectrum| {
            fields.borrow_mut().push(field.clone());
            (sink.receive)(field)
        };
        let trajectories = self.stretch(
            flows,
            self.system.clone(),
            recording,
            Some(SnapshotSink { receive: &receive, ..sink }),
        )?;
        // The stretch has warned if the cache cannot be written.
        cache::save(&path, &fields.into_inner()).ok();
        Ok(trajectories)
    }

    /// What the cache holds of a stretch, if that will do.
    fn cached(&self, path: &std::path::Path, recording: Recording) -> Option<Trajectory> {
        let cached: Option<Trajectory> =
            cache::load::<_, format_1::Trajectory>(path).unwrap_or_else(|error| {
                self.context
                    .monitor
                    .warn(&format!("the cache file {error}; computing that part of the DNS again"));
                None
            });
        let needs_enstrophies = recording.statistics_grid.is_some()
            && self
                .config
                .functionals
                .iter()
                .any(|measure| matches!(measure.functional, Functional::Band(Integral::Enstrophy, _)));
        cached.filter(|cached| cached.has_enstrophies() || !needs_enstrophies)
    }

    /// Advances the flows: without a `sink`, from the cache as far as that goes.
    pub fn stretch(
        &mut self,
        flows: &mut [&mut DnsState],
        system: System,
        recording: Recording,
        sink: Option<SnapshotSink>,
    ) -> Result<Vec<Trajectory>> {
        let (engine, monitor) = (&self.engine.clone(), self.context.monitor);
        let path = |flow: &&mut DnsState| {
            Ok(Entry::Dns.path(self.context, &cache_key(engine, &system, recording, flow)?))
        };
        let paths: Vec<PathBuf> = flows.iter().map(path).collect::<Result<_>>()?;
        let mut solver = Solver::new(engine, system, monitor);
        let mut trajectories = Vec::new();
        // What the cache holds in full is not written again.
        let mut is_new = Vec::new();
        for (path, flow) in paths.iter().zip(flows.iter()) {
            let cached = sink.is_none().then(|| self.cached(path, recording)).flatten();
            let clock = Clock::at(flow.elapsed as f64 * self.config.dt, flow.realisation);
            let mut trajectory =
                cached.unwrap_or_else(|| Trajectory::start(&solver, flow.state.clone(), clock, recording));
            // Under steady forcing, the same stretch may have been cached at another time.
            (trajectory.start_time, trajectory.realisation) = (clock.start, clock.realisation);
            is_new.push(trajectory.steps() < recording.steps);
            trajectories.push(trajectory);
        }
        let steps_of =
            |trajectories: &[&Trajectory]| trajectories.iter().map(|own| own.steps()).sum::<usize>();
        if is_new.contains(&true) {
            self.announce(
                &mut solver,
                &trajectories[0].state,
                flows.len(),
                steps_of(&Vec::from_iter(&trajectories)),
            )?;
        }
        let save = |trajectories: &[&Trajectory]| {
            let mut new = (0..paths.len()).filter(|&index| is_new[index]);
            if let Err(error) = new.try_for_each(|index| cache::save(&paths[index], trajectories[index])) {
                monitor.warn(&format!("the DNS is not being cached, so an interrupted run will repeat it (--cache names another folder): {error}"));
            }
        };
        let (mut saved, closure) = (Instant::now(), Closure::fixed(Coefficients::default()));
        let after_leg = |trajectories: &[&Trajectory]| {
            monitor.progress("DNS", self.done + steps_of(trajectories), self.total, "");
            if saved.elapsed() > SAVE_EVERY {
                save(trajectories);
                saved = Instant::now();
            }
            Ok(())
        };
        let outcome = Trajectory::run_together(
            &mut trajectories,
            &mut solver,
            &closure,
            recording,
            Default::default(),
            sink,
            after_leg,
        );
        for (trajectory, flow) in trajectories.iter().zip(flows) {
            trajectory.require_stable(&solver, flow.elapsed as f64 * self.config.dt)?;
            (flow.state, flow.elapsed) = (trajectory.state.clone(), flow.elapsed + recording.steps);
        }
        let reached = Vec::from_iter(&trajectories);
        if matches!(outcome, Ok(()) | Err(Error::Interrupted)) {
            save(&reached);
        }
        self.done += steps_of(&reached);
        outcome.map(|()| trajectories)
    }

    fn announce(&mut self, solver: &mut Solver, state: &Spectrum, flows: usize, cached: usize) -> Result<()> {
        if !std::mem::replace(&mut self.is_announced, true) {
            let steps = (self.total - self.done - cached) * self.system.stride;
            let seconds = steps as f64 * step_seconds(solver, state, flows)? / flows as f64;
            let (grid, duration) = (self.system.grid, duration_text(seconds));
            self.context
                .monitor
                .note(&format!("the DNS has {steps} steps to go at {grid}², about {duration}"));
        }
        Ok(())
    }
}
