//! The target from our own DNS, in stretches that are cached as they are computed.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::plan::{Cut, Plan, Receiver, Stretch};
use super::series::Catalogue;
use crate::closure::functional::{Functional, Integral};
use crate::closure::physics::{Filter, Shape};
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::terms::term::Coefficients;
use crate::closure::trajectory::{Closure, Recording, Tap, Trajectory};
use crate::config::closure::{ClosureConfig, Start};
use crate::config::function::Definition;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::store;
use crate::spectral::Spectrum;
use crate::study::case::Scope;
use crate::study::closure::systems::{forced, random, resampled, unforced_dns, vorticity};
use crate::study::context::Context;
use crate::study::format_1;
use crate::study::timing::{duration_text, step_seconds};
use crate::{Error, Result};

/// The most computing that a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(20);
/// The most of a simulation's snapshots that the cache keeps.
const CACHED_FIELD_BYTES: usize = 8 << 20;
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

/// The keys of `[dns]`.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub grid: usize,
    pub stride: usize,
    pub start: &'a Start,
    pub amplitude: f64,
    pub spin_up: usize,
}

pub fn cut(
    config: &ClosureConfig,
    plan: &Plan,
    keys: Keys,
    engine: &Engine,
    context: &Context,
) -> Result<Cut> {
    let mut windows = Vec::new();
    let (_, end) =
        through_windows(config, plan, keys, 0, engine, context, &mut |window| windows.push(window))?;
    let free_run = (plan.free_run > 0).then(|| windows.pop()).flatten();
    Ok((windows, free_run, end))
}

/// Passes on the `stretches` of the flow after the windows or, with a `seed`, of another realisation.
pub fn follow(
    config: &ClosureConfig,
    keys: Keys,
    seed: Option<u64>,
    stretches: &[Stretch],
    engine: &Engine,
    context: &Context,
    receive: Receiver,
) -> Result<()> {
    let (plan, start) = (Plan::of_windows(config, Scope::Everything), seed.map(Start::Seed));
    let (plan, keys) =
        start.as_ref().map_or((plan, keys), |start| (Plan::single(config, 0), Keys { start, ..keys }));
    let further = stretches.iter().map(|stretch| stretch.steps).sum();
    let (mut dns, _) = through_windows(config, &plan, keys, further, engine, context, &mut drop)?;
    for &Stretch { steps, snapshots } in stretches {
        receive(
            dns.stretch(dns.system.clone(), Recording { steps, statistics_grid: None, snapshots }, None)?
                .snapshots,
        )?;
    }
    Ok(())
}

/// Runs the DNS through the windows and the free run, with `further` steps still to come. Also
/// returns its state at the end of the first window.
fn through_windows<'a>(
    config: &'a ClosureConfig,
    plan: &Plan,
    Keys { grid, stride, start, amplitude, spin_up }: Keys,
    further: usize,
    engine: &'a Engine,
    context: &'a Context<'a>,
    receive: &mut dyn FnMut(Window),
) -> Result<(Dns<'a>, Spectrum)> {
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
            let sampled = field.sampled(config.physics.length, grid, system.cutoff, monitor)?;
            if matches!(field.definition, Definition::Expression(_)) {
                field.warn_if_unresolved(&sampled, monitor);
            }
            vorticity(sampled, "dns.initial", monitor)
        }
        Start::Seed(seed) => random(*seed, system.cutoff).multiplied(|_| amplitude.into()),
        Start::Snapshots(_) => random(0, 1),
    };
    let total = further
        + if catalogue.is_some() {
            plan.roles.len() * (spin_up + plan.steps) + plan.free_run
        } else {
            spin_up + plan.total_steps()
        };
    let mut dns =
        Dns { config, system, engine, context, state, done: 0, elapsed: 0, total, is_announced: false };

    let mut end = None;
    for index in 0..plan.roles.len() {
        if let Some(catalogue) = &mut catalogue {
            let field = catalogue.field(index * catalogue.count() / wanted, monitor)?;
            (dns.state, dns.elapsed) =
                (resampled(&field, dns.system.cutoff, "windows.snapshots", monitor), 0);
        }
        dns.skip(if index == 0 || catalogue.is_some() { spin_up } else { plan.gap })?;
        receive(dns.window(plan.steps, plan.references, plan.tap)?);
        end.get_or_insert_with(|| dns.state.clone());
    }
    if plan.free_run > 0 {
        receive(dns.window(plan.free_run, 0, None)?);
    }
    let end = end.unwrap_or_else(|| dns.state.clone());
    Ok((dns, end))
}

/// Chaos turns round-off into another flow, so the key holds the arithmetic as well as the equations
/// and the starting state. What version 1 could express has the key that it had then.
fn cache_key(engine: &Engine, system: &System, recording: Recording, state: &Spectrum) -> Result<String> {
    let System { grid, cutoff, dt, physics, ref forcing, observed, stride, .. } = *system;
    let arithmetic =
        (NUMERICS, engine.device_name(), engine.precision, format!("{:?}", engine.fft_for(grid)));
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
    let snapshot_every = (recording.snapshots > 0).then(|| recording.steps / recording.snapshots);
    let first = (arithmetic, equations, (recording.steps, recording.statistics_grid, snapshot_every), state);
    match physics.radius() == 1.0 && physics.hyperviscosity.0 == 0.0 && observed.shape == Shape::Sharp {
        true => store::fingerprint(&first),
        false => store::fingerprint(&(first, physics.length, physics.hyperviscosity, observed)),
    }
}

impl Dns<'_> {
    /// Observes next to nothing, so that a cached spin-up serves every LES cutoff.
    fn skip(&mut self, steps: usize) -> Result<()> {
        let system = System { observed: Filter::sharp(1), ..self.system.clone() };
        (steps > 0)
            .then(|| self.stretch(system, Recording { steps, statistics_grid: None, snapshots: 0 }, None))
            .transpose()
            .map(drop)
    }

    fn window(&mut self, steps: usize, snapshots: usize, tap: Option<Tap>) -> Result<Window> {
        let recording = Recording { steps, statistics_grid: Some(self.config.grid), snapshots };
        let start_time = self.elapsed as f64 * self.config.dt;
        let mut trajectory = match tap {
            Some(tap) => self.tapped(recording, tap)?,
            None => self.stretch(self.system.clone(), recording, None)?,
        };
        trajectory.snapshots.shrink_to_fit();
        Ok(Window {
            start_time,
            target: trajectory.observations(&self.system),
            initial: trajectory.initial,
            reference: trajectory.snapshots,
            statistics: trajectory.statistics,
        })
    }

    /// A stretch whose fields go to the `tap`. They are cached too, unless they are many.
    fn tapped(&mut self, recording: Recording, tap: Tap) -> Result<Trajectory> {
        if tap.count.min(recording.steps) * 16 * Spectrum::length(self.config.filter.cutoff)
            > CACHED_FIELD_BYTES
        {
            return self.stretch(self.system.clone(), recording, Some(tap));
        }
        let key = cache_key(self.engine, &self.system, recording, &self.state)?;
        let path = self.context.cache.join(format!("fields-{key}-{}.state", tap.count));
        if let Ok(Some(fields)) = store::load::<Vec<Spectrum>, Vec<Spectrum>>(&path) {
            fields.iter().try_for_each(tap.receive)?;
            return self.stretch(self.system.clone(), recording, None);
        }
        let fields = RefCell::new(Vec::new());
        let receive = |field: &Spectrum| {
            fields.borrow_mut().push(field.clone());
            (tap.receive)(field)
        };
        let trajectory =
            self.stretch(self.system.clone(), recording, Some(Tap { receive: &receive, ..tap }))?;
        // The stretch has warned if the cache cannot be written.
        store::save(&path, &fields.into_inner()).ok();
        Ok(trajectory)
    }

    /// Advances the state: without a `tap`, from the cache as far as that goes.
    fn stretch(&mut self, system: System, recording: Recording, tap: Option<Tap>) -> Result<Trajectory> {
        let (engine, monitor) = (self.engine, self.context.monitor);
        let path = self
            .context
            .cache
            .join(format!("dns-{}.state", cache_key(engine, &system, recording, &self.state)?));
        let cached: Option<Trajectory> =
            store::load::<_, format_1::Trajectory>(&path).unwrap_or_else(|error| {
                monitor.warn(&format!("the cache file {error}; computing that part of the DNS again"));
                None
            });
        let needs_enstrophies = recording.statistics_grid.is_some()
            && self
                .config
                .functionals
                .iter()
                .any(|functional| matches!(functional, Functional::Band(Integral::Enstrophy, _)));
        let cached =
            cached.filter(|cached| tap.is_none() && (cached.has_enstrophies() || !needs_enstrophies));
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
            let outcome = trajectory.run_with_tap(
                &mut solver,
                &Closure::fixed(Coefficients::default()),
                recording,
                Default::default(),
                tap,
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
            let seconds = steps as f64 * step_seconds(solver, &trajectory.state, 1)?;
            self.context.monitor.note(&format!(
                "the DNS has {steps} steps to go at {}², about {}",
                self.system.grid,
                duration_text(seconds)
            ));
        }
        Ok(())
    }
}
