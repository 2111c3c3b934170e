//! The target from our own DNS: which realisation gives which window, and which rank computes it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::plan::{Cut, Plan, Received, Receiver, Stretch};
use super::stretches::{Dns, DnsState};
use crate::Result;
use crate::closure::backend;
use crate::closure::problem::Window;
use crate::closure::system::System;
use crate::closure::trajectory::Recording;
use crate::config::closure::{ClosureConfig, DnsConfig, Start};
use crate::config::function::Definition;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::field::Catalogue;
use crate::spectral::Spectrum;
use crate::study::case::Scope;
use crate::study::closure::systems::{self, forced, resampled, seeded};
use crate::study::context::Context;
use crate::team::{from_owner, own};

/// A realisation's number, and its windows among those of the plan.
type Realisation = (usize, Range<usize>);

/// What some realisations gave.
#[derive(Default)]
struct Computed {
    /// By their number in the plan. The free run comes after the last.
    windows: BTreeMap<usize, Window>,
    /// The state at the end of the very first window, and the last flow as it was left.
    end: Option<Spectrum>,
    last: Option<DnsState>,
}

/// Each takes a run of consecutive windows. With snapshots to start from, every window has its own.
pub fn realisations(config: &ClosureConfig, keys: &DnsConfig, plan: &Plan) -> Vec<Realisation> {
    let windows: usize = config.windows.counts.iter().sum();
    let count = if matches!(keys.start, Start::Snapshots(_)) { windows } else { keys.realisations };
    let first = |number: usize| (number * windows).div_ceil(count).min(plan.roles.len());
    (0..count)
        .map(|number| (number, first(number)..first(number + 1)))
        .filter(|(_, own)| !own.is_empty())
        .collect()
}

pub fn cut(
    config: &ClosureConfig,
    plan: &Plan,
    keys: &DnsConfig,
    engine: &Engine,
    context: &Context,
) -> Result<Cut> {
    let team = context.team;
    let own: Vec<Realisation> = own(team, realisations(config, keys, plan)).collect();
    let (_, mut computed) = compute(config, plan, keys, &own, 0, engine, context)?;
    let free_run = (plan.free_run > 0)
        .then(|| from_owner(team, computed.windows.remove(&plan.roles.len())))
        .transpose()?;
    Ok((plan.hand_out(computed.windows, team)?, free_run, from_owner(team, computed.end)?))
}

/// Passes on the `stretches` of the flow after the windows or, with a `seed`, of another realisation.
/// Of several such runs, only the one with the `number` 0 tells its time.
pub fn follow(
    config: &ClosureConfig,
    keys: &DnsConfig,
    (number, seed): (usize, Option<u64>),
    stretches: &[Stretch],
    engine: &Engine,
    context: &Context,
    receive: Receiver,
) -> Result<()> {
    let (plan, keys) = match seed {
        Some(seed) => (Plan::single(config, 0), &DnsConfig { start: Start::Seed(seed), ..keys.clone() }),
        None => (Plan::of_windows(config, Scope::Everything), keys),
    };
    let plan = Plan { subgrid_samples: 0, is_announced: number > 0, ..plan };
    let (last, further) =
        (realisations(config, keys, &plan).pop(), stretches.iter().map(|stretch| stretch.steps).sum());
    let (mut dns, Computed { last: mut flow, .. }) =
        compute(config, &plan, keys, last.as_slice(), further, engine, context)?;
    for &Stretch { steps, snapshots } in stretches {
        let recording = Recording { steps, statistics_grid: None, snapshot_every: Some(steps / snapshots) };
        let trajectories = dns.stretch(flow.as_mut().as_mut_slice(), dns.whole_system(), recording, None)?;
        trajectories.into_iter().try_for_each(|trajectory| {
            receive(Received {
                clock: trajectory.clock(),
                states: trajectory.snapshots,
                unfiltered: trajectory.state,
            })
        })?;
    }
    Ok(())
}

/// Runs `realisations` through their windows, and the last through the free run, with `further`
/// steps still to come.
fn compute<'a>(
    config: &'a ClosureConfig,
    plan: &Plan,
    keys: &DnsConfig,
    realisations: &[Realisation],
    further: usize,
    engine: &Engine,
    context: &'a Context<'a>,
) -> Result<(Dns<'a>, Computed)> {
    let engine = keys.engine(engine);
    let system = forced(config, config.bare_dns(keys), context.monitor)?;
    let is_last = |windows: &Range<usize>| windows.end == plan.roles.len();
    let steps = |(_, windows): &Realisation| {
        keys.spin_up + plan.span(windows.clone()) + if is_last(windows) { plan.free_run } else { 0 }
    };
    let (total, batch) = (
        further + realisations.iter().map(steps).sum::<usize>(),
        backend::footprint(&engine, &system, 0)?.members,
    );
    let (mut start, subgrid) =
        (Starts::new(config, keys, context)?, systems::subgrid(config, system.clone())?);
    let (mut dns, mut computed) = (
        Dns { config, system, engine, context, done: 0, total, is_announced: plan.is_announced },
        Computed::default(),
    );
    for batch in realisations.chunks(batch) {
        let mut flows: Vec<DnsState> =
            batch.iter().map(|(number, _)| start.flow(*number, &dns.system)).collect::<Result<_>>()?;
        let mut assemblies: Vec<Assembly> =
            batch.iter().map(|(_, windows)| Assembly::new(plan, windows.clone())).collect();
        for round in 0.. {
            let unfinished =
                assemblies.iter_mut().zip(&mut flows).filter(|(assembly, _)| !assembly.windows.is_empty());
            let (assemblies, mut active): (Vec<&mut Assembly>, Vec<&mut DnsState>) = unfinished.unzip();
            if active.is_empty() {
                break;
            }
            dns.skip(&mut active, if round == 0 { keys.spin_up } else { plan.gap })?;
            let true_forcing = |(assembly, flow): (&&mut Assembly, &&mut DnsState)| {
                plan.has_subgrid(assembly.windows.start + assembly.pieces.len())
                    .then(|| subgrid.forcing(&flow.state))
                    .transpose()
            };
            let forcings = assemblies.iter().zip(&active).map(true_forcing).collect::<Result<Vec<_>>>()?;
            let pieces =
                dns.windows(&mut active, plan.steps - plan.overlap, plan.compared_every, plan.sink)?;
            let pieces = pieces.into_iter().zip(forcings).map(|(piece, subgrid)| Window { subgrid, ..piece });
            for ((assembly, piece), flow) in assemblies.into_iter().zip(pieces).zip(active) {
                computed.windows.extend(assembly.add(plan, piece));
                if computed.windows.contains_key(&0) && computed.end.is_none() {
                    computed.end = Some(flow.state.clone());
                }
            }
        }
        computed.last = flows.pop();
    }
    if plan.free_run > 0 && realisations.last().is_some_and(|(_, windows)| is_last(windows)) {
        let free_run = dns.windows(computed.last.as_mut().as_mut_slice(), plan.free_run, None, None)?;
        computed.windows.extend((plan.roles.len()..).zip(free_run));
    }
    Ok((dns, computed))
}

/// Puts one realisation's windows together. Unless they overlap, each is one piece.
struct Assembly {
    /// Those that are still to come.
    windows: Range<usize>,
    pieces: Vec<Window>,
    per_window: usize,
}

impl Assembly {
    fn new(plan: &Plan, windows: Range<usize>) -> Self {
        Self {
            windows,
            pieces: Vec::new(),
            per_window: plan.steps.checked_div(plan.steps - plan.overlap).unwrap_or(1),
        }
    }

    /// The window that a `piece` completes, with its number.
    fn add(&mut self, plan: &Plan, piece: Window) -> Option<(usize, Window)> {
        self.pieces.push(piece);
        let number = (self.pieces.len() == self.per_window).then(|| self.windows.next())??;
        if self.per_window == 1 {
            return self.pieces.pop().map(|window| (number, window));
        }
        let window = Window::joined(&self.pieces);
        let overlaps = !self.windows.is_empty() && plan.delay(number + 1) < plan.steps;
        self.pieces.drain(..if overlaps { 1 } else { self.per_window });
        Some((number, window))
    }
}

/// The initial states of the realisations.
struct Starts<'a> {
    config: &'a ClosureConfig,
    keys: &'a DnsConfig,
    context: &'a Context<'a>,
    catalogue: Option<Catalogue<'a>>,
}

impl<'a> Starts<'a> {
    fn new(config: &'a ClosureConfig, keys: &'a DnsConfig, context: &'a Context<'a>) -> Result<Self> {
        let catalogue = if let Start::Snapshots(source) = &keys.start {
            Some(Catalogue::open(source, context.monitor)?)
        } else {
            None
        };
        let wanted: usize = config.windows.counts.iter().sum();
        if let Some(found) = catalogue.as_ref().map(Catalogue::count).filter(|&found| found < wanted) {
            refuse!(
                "windows.snapshots holds {found} snapshots but there are {wanted} windows; lower windows.training, validation or test"
            );
        }
        Ok(Self { config, keys, context, catalogue })
    }

    fn flow(&mut self, number: usize, system: &System) -> Result<DnsState> {
        let (cutoff, physics, monitor) = (system.cutoff, &system.physics, self.context.monitor);
        let state = match (&self.keys.start, &mut self.catalogue) {
            (Start::Fields(fields), _) => {
                let mut layers = Vec::new();
                for field in fields {
                    layers.extend(field.sampled_layers(physics.length, system.grid, cutoff, monitor)?);
                    if matches!(field.definition, Definition::Expression(_)) {
                        field.warn_if_unresolved(&layers[layers.len() - 1], monitor);
                    }
                }
                systems::state(layers, physics, "dns.initial", monitor)
            }
            (Start::Seed(seed), _) => seeded(seed + number as u64, self.keys.amplitude, system),
            (Start::Snapshots(_), Some(catalogue)) => {
                let index = number * catalogue.count() / self.config.windows.counts.iter().sum::<usize>();
                resampled(&catalogue.fields(index, monitor)?, cutoff, physics, "windows.snapshots", monitor)
            }
            (Start::Snapshots(_), None) => unreachable!("snapshots are catalogued"),
        };
        let first = if let Start::Seed(seed) = self.keys.start { seed } else { 1 };
        Ok(DnsState { state, elapsed: 0, realisation: first + number as u64 })
    }
}
