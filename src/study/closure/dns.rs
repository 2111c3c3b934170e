//! The target from our own DNS, in stretches that are cached as they are computed.

use std::time::{Duration, Instant};

use super::fields::{forced, random, resampled, unforced_dns, vorticity};
use super::series::Catalogue;
use super::target::{Cut, Plan};
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::table::Table;
use crate::closure::trajectory::{Closure, Recording, Trajectory};
use crate::config::closure::{ClosureConfig, Start};
use crate::config::function::Definition;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::store;
use crate::spectral::Spectrum;
use crate::study::{Context, format_1};
use crate::{Error, Result};

/// The most computing that a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(20);
/// Part of the cache's key. Change it whenever the DNS would give other bits.
const NUMERICS: &str = "0.1.0";

struct Dns<'a> {
    config: &'a ClosureConfig,
    system: System,
    engine: &'a Engine,
    context: &'a Context<'a>,
    state: Spectrum,
    /// LES steps done, in all and since the state was set, and how many there will be.
    done: usize,
    elapsed: usize,
    total: usize,
    is_announced: bool,
}

pub fn cut(
    config: &ClosureConfig,
    plan: &Plan,
    (grid, stride): (usize, usize),
    start: &Start,
    spin_up: usize,
    engine: &Engine,
    context: &Context,
) -> Result<Cut> {
    let (system, monitor) =
        (forced(config, unforced_dns(config, grid, stride), context.monitor)?, context.monitor);
    let mut catalogue =
        if let Start::Snapshots(source) = start { Some(Catalogue::open(source)?) } else { None };
    let wanted: usize = config.windows.counts.iter().sum();
    if let Some(found) = catalogue.as_ref().map(Catalogue::count).filter(|&found| found < wanted) {
        refuse!(
            "windows.snapshots holds {found} snapshots but there are {wanted} windows; lower windows.training, validation or test"
        );
    }
    let state = match start {
        Start::Field(field) => {
            let sampled = field.sampled(grid, system.cutoff, monitor)?;
            if matches!(field.definition, Definition::Expression(_)) {
                field.warn_if_unresolved(&sampled, monitor);
            }
            vorticity(sampled, "dns.initial", monitor)
        }
        Start::Seed(seed) => random(*seed, system.cutoff),
        Start::Snapshots(_) => random(0, 1),
    };
    let total = if catalogue.is_some() {
        plan.roles.len() * (spin_up + plan.steps) + plan.free_run
    } else {
        spin_up + plan.total_steps()
    };
    let mut dns =
        Dns { config, system, engine, context, state, done: 0, elapsed: 0, total, is_announced: false };

    let (mut windows, mut end) = (Vec::new(), None);
    for index in 0..plan.roles.len() {
        if let Some(catalogue) = &mut catalogue {
            let field = catalogue.field(index * catalogue.count() / wanted, monitor)?;
            (dns.state, dns.elapsed) =
                (resampled(&field, dns.system.cutoff, "windows.snapshots", monitor), 0);
        }
        dns.skip(if index == 0 || catalogue.is_some() { spin_up } else { plan.gap })?;
        windows.push(dns.window(plan.steps, plan.with_references)?);
        end.get_or_insert_with(|| dns.state.clone());
    }
    let free_run = (plan.free_run > 0).then(|| dns.window(plan.free_run, false)).transpose()?;
    Ok((windows, free_run, end.unwrap_or(dns.state)))
}

impl Dns<'_> {
    /// Observes next to nothing, so that a cached spin-up serves every LES cutoff.
    fn skip(&mut self, steps: usize) -> Result<()> {
        let system = System { observed_cutoff: 1, ..self.system.clone() };
        (steps > 0)
            .then(|| self.stretch(system, Recording { steps, statistics_grid: None, snapshots: 0 }))
            .transpose()
            .map(drop)
    }

    fn window(&mut self, steps: usize, with_references: bool) -> Result<Window> {
        let recording = Recording {
            steps,
            statistics_grid: Some(self.config.grid),
            snapshots: if with_references { steps } else { 0 },
        };
        let start_time = self.elapsed as f64 * self.config.dt;
        let mut trajectory = self.stretch(self.system.clone(), recording)?;
        trajectory.snapshots.shrink_to_fit();
        Ok(Window {
            start_time,
            target: trajectory.observations(),
            initial: trajectory.initial,
            reference: trajectory.snapshots,
            statistics: trajectory.statistics,
        })
    }

    /// Advances the state, from the cache as far as that goes. Chaos turns round-off into another
    /// flow, so the key holds the arithmetic as well as the equations and the starting state.
    fn stretch(&mut self, system: System, recording: Recording) -> Result<Trajectory> {
        let (engine, monitor) = (self.engine, self.context.monitor);
        let arithmetic =
            (NUMERICS, engine.device_name(), engine.precision, format!("{:?}", engine.fft_for(system.grid)));
        let snapshot_every = (recording.snapshots > 0).then(|| recording.steps / recording.snapshots);
        let recorded = (recording.steps, recording.statistics_grid, snapshot_every);
        let path = self.context.cache.join(format!(
            "dns-{}.state",
            store::fingerprint(&(arithmetic, &system, recorded, &self.state))?
        ));
        let cached: Option<Trajectory> =
            store::load::<_, format_1::Trajectory>(&path).unwrap_or_else(|error| {
                monitor.warn(&format!("the cache file {error}; computing that part of the DNS again"));
                None
            });
        let mut solver = Solver::new(engine, system, monitor);
        let mut trajectory =
            cached.unwrap_or_else(|| Trajectory::start(&solver, self.state.clone(), recording));
        if trajectory.steps() < recording.steps {
            self.announce(&mut solver, &trajectory)?;
            let save = |trajectory: &Trajectory| {
                if let Err(error) = store::save(&path, trajectory) {
                    monitor.warn(&format!("the DNS is not being cached, so an interrupted run will repeat it (--cache names another folder): {error}"));
                }
            };
            let mut saved = Instant::now();
            let outcome = trajectory.run(
                &mut solver,
                Closure::Fixed(&Table::constant(0.0)),
                recording,
                &[],
                |trajectory| {
                    monitor.progress("DNS", self.done + trajectory.steps(), self.total, "");
                    if saved.elapsed() > SAVE_EVERY {
                        save(trajectory);
                        saved = Instant::now();
                    }
                    Ok(())
                },
            );
            trajectory.require_stable(&solver, self.elapsed as f64 * self.config.dt)?;
            if matches!(outcome, Ok(()) | Err(Error::Interrupted)) {
                save(&trajectory);
            }
            outcome?;
        }
        (self.done, self.elapsed, self.state) =
            (self.done + recording.steps, self.elapsed + recording.steps, trajectory.state.clone());
        Ok(trajectory)
    }

    fn announce(&mut self, solver: &mut Solver, trajectory: &Trajectory) -> Result<()> {
        if !std::mem::replace(&mut self.is_announced, true) {
            let steps = (self.total - self.done - trajectory.steps()) * self.system.stride;
            let seconds = steps as f64 * super::estimate::step_seconds(solver, &trajectory.state, 1)?;
            self.context.monitor.note(&format!(
                "the DNS has {steps} steps to go at {}², about {}",
                self.system.grid,
                super::estimate::duration_text(seconds)
            ));
        }
        Ok(())
    }
}
