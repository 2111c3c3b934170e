//! The LES as a differentiable function of its initial field, its closure and an extra tendency.

use std::path::Path;

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::closure;
use super::context::Context;
use super::hardware::open_engine;
use crate::closure::coefficients::{Coefficients, Sensitivity};
use crate::closure::forcing::Clock;
use crate::closure::solver::{Member, Solver};
use crate::closure::sweep::Batch;
use crate::config::{Config, ProblemConfig};
use crate::error::refuse;
use crate::spectral::Spectrum;
use crate::{Alone, Error, Monitor, Result, Silent, limits};

/// A configuration's LES, which rolls fields forward and pulls cotangents back.
///
/// A field is `grid`² values of the vorticity, with x running fastest, and lists of fields are laid end to
/// end. Every field that goes in is first cut to the LES's modes, 0 < |k| ≤ `les.modes`. With a deformation
/// radius it is the potential vorticity, and with two layers it has the upper one's values and then the lower's.
///
/// ```
/// use tangentflow::study::{Context, Model, Rollout};
/// use tangentflow::{Config, Silent};
///
/// let text = "flow = { viscosity = 0.1 }\nles = { grid = 16, dt = 0.01, cutoff = 5 }";
/// let config = Config::parse_model(text, ".".as_ref(), &[])?;
/// let mut model = Model::new(&config, None, &Context::default())?;
/// let wave: Vec<f64> = (0..256).map(|point| (std::f64::consts::TAU * point as f64 / 16.0).cos()).collect();
/// let rollout = Rollout::new(&wave, &[1.0]);
/// let states = model.rollout(rollout, &Silent)?;
/// assert!((states[0] - (-0.1_f64).exp()).abs() < 1e-9);
/// // The gradient of ½ Σ ω(1)².
/// let gradient = model.vjp(rollout, &states, &Silent)?.initial;
/// assert!((gradient[0] - (-0.2_f64).exp()).abs() < 1e-9);
/// # Ok::<(), tangentflow::Error>(())
/// ```
pub struct Model {
    solver: Solver<'static>,
    parameters: Vec<f64>,
    /// The rollout whose states the solver was last asked to store.
    stored: Option<Prepared>,
}

/// One term of a [`Model`]'s closure, or one learned parameter of its formula.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModelTerm {
    /// As in `closure.terms`, or "formula".
    pub name: &'static str,
    /// For a formula, the name of this parameter. With two layers it ends in `_upper` or `_lower`.
    pub parameter: Option<String>,
    /// Its place among the parameters.
    pub range: std::ops::Range<usize>,
    /// The σ, the q or the s at which each of them gives its coefficient.
    pub points: Vec<f64>,
}

/// What a [`Model`] is asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rollout<'a> {
    /// The batch of initial fields.
    pub initial: &'a [f64],
    /// Increasing multiples of `les.dt`, from zero on.
    pub times: &'a [f64],
    /// One set for the batch, or one for each member. Default: the model's own.
    pub parameters: Option<&'a [f64]>,
    /// A field for each member, which is added to ∂ω/∂t throughout.
    pub tendency: Option<&'a [f64]>,
    /// Stores the solve, so that a [`Model::vjp`] of the same rollout need not repeat it.
    pub is_stored: bool,
    /// The t of the initial fields, for a forcing that depends on it. Default: 0.
    pub start_time: f64,
    /// Which history of a random forcing the batch feels: that of the DNS with this seed. Default: 1.
    pub realisation: u64,
}

/// The derivatives of Σ cotangent · state, for each member in turn.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Cotangents {
    /// With respect to each value of the initial field.
    pub initial: Vec<f64>,
    /// With respect to each parameter. Sum over the members if they share theirs.
    pub parameters: Vec<f64>,
    /// With respect to each value of the extra tendency.
    pub tendency: Vec<f64>,
}

/// A rollout in the solver's terms.
#[derive(PartialEq)]
struct Prepared {
    stops: Vec<usize>,
    clock: Clock,
    initial: Vec<Spectrum>,
    controls: Vec<Vec<f64>>,
    tendencies: Vec<Spectrum>,
}

impl<'a> Rollout<'a> {
    /// With the model's own parameters, and no extra tendency.
    pub fn new(initial: &'a [f64], times: &'a [f64]) -> Self {
        Self {
            initial,
            times,
            parameters: None,
            tendency: None,
            is_stored: false,
            start_time: 0.0,
            realisation: 1,
        }
    }
}

fn require_finite(name: &str, values: &[f64]) -> Result<()> {
    match values.iter().position(|value| value.is_nan() || value.abs() >= limits::MAGNITUDE) {
        Some(index) => refuse!("{name}: entry {index} is {:e}; give finite values", values[index]),
        None => Ok(()),
    }
}

impl Model {
    /// With the configuration's initial closure, or that of a run: its folder, its closure.json or its
    /// control.csv. A closure that must be calibrated first runs the DNS.
    pub fn new(config: &Config, control: Option<&Path>, context: &Context) -> Result<Self> {
        let context = &Context { team: &Alone, ..context.clone() };
        let implied = config.implied;
        let mut config = control
            .map_or_else(|| Ok(config.clone()), |path| closure::configured(config, path, context.monitor))?;
        if let ProblemConfig::Closure(flow) = &mut config.problem
            && implied.closure
            && control.is_none()
        {
            flow.terms.list.clear();
        }
        let ProblemConfig::Closure(flow) = &config.problem else {
            refuse!("a model is a two-dimensional flow; for a rod, use `simulate`")
        };
        let engine = open_engine(&config, context)?;
        let (system, control) =
            closure::given_system(flow, &config.optimizer, !implied.target, &engine, context)?;
        let parameters = system.model.parts().iter().flat_map(|part| part.values(&control)).collect();
        Ok(Self { solver: Solver::new(&engine, system, &Silent), parameters, stored: None })
    }

    /// The points along each side.
    pub fn grid(&self) -> usize {
        self.solver.system.grid
    }

    /// The largest wavenumber, in units of 2π over the [length](Self::length).
    pub fn cutoff(&self) -> usize {
        self.solver.system.cutoff
    }

    /// One or two.
    pub fn layers(&self) -> usize {
        self.solver.system.physics.layers()
    }

    /// The side of the box.
    pub fn length(&self) -> f64 {
        self.solver.system.physics.length
    }

    /// Whether it solves on a GPU adapter.
    pub fn has_gpu(&self) -> bool {
        self.solver.engine.gpu.is_some()
    }

    /// The time step.
    pub fn dt(&self) -> f64 {
        self.solver.system.dt
    }

    /// The values of the closure's terms, end to end.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// What those values are.
    pub fn terms(&self) -> Vec<ModelTerm> {
        let parts = self.solver.system.model.parts().iter();
        parts
            .map(|part| ModelTerm {
                name: part.term.names().name,
                parameter: part.parameter().map(|parameter| parameter.definition.label()),
                range: part.range.clone(),
                points: part.term.points().to_vec(),
            })
            .collect()
    }

    /// The number of steps to each of the `times`.
    pub fn steps(&self, times: &[f64]) -> Result<Vec<usize>> {
        let dt = self.dt();
        let stop = |&time: &f64| match time / dt {
            steps
                if (0.0..=limits::STEPS as f64).contains(&steps.round())
                    && (steps - steps.round()).abs() < 1e-6 * steps.clamp(1.0, 1e4) =>
            {
                Ok(steps.round() as usize)
            }
            _ => refuse!(
                "the times: {time} is not 0 to {} whole steps of les.dt = {dt}; round it, or change les.dt",
                limits::STEPS
            ),
        };
        let stops: Vec<usize> = times.iter().map(stop).collect::<Result<_>>()?;
        if stops.is_empty() || !stops.is_sorted_by(|a, b| a < b) {
            refuse!("the times: give one or more, each later than the one before");
        }
        Ok(stops)
    }

    /// The state of each member at each time. A blow-up is [`Error::Diverged`].
    pub fn rollout(&mut self, rollout: Rollout, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let prepared = self.prepare(rollout)?;
        self.stored = None;
        let states = match prepared.stops[..] {
            [0] => prepared.initial.iter().map(|initial| vec![initial.clone()]).collect(),
            _ => {
                self.with_rollouts(&prepared, monitor, |solver, batch| solver.roll(batch, rollout.is_stored))?
            }
        };
        let fields = self.fields(states.iter().flatten());
        // What could not be passed in again has blown up.
        if !fields.iter().all(|value| value.abs() < limits::MAGNITUDE) {
            return self.solver.system.blow_up(rollout.times[rollout.times.len() - 1]);
        }
        self.stored = rollout.is_stored.then_some(prepared);
        Ok(fields)
    }

    /// The vector–Jacobian product, by the discrete adjoint. `cotangents` are laid out as the states are.
    pub fn vjp(&mut self, rollout: Rollout, cotangents: &[f64], monitor: &dyn Monitor) -> Result<Cotangents> {
        let prepared = self.prepare(rollout)?;
        let (members, stops) = (prepared.initial.len(), prepared.stops.len());
        let cotangents = self.spectra("the cotangents", cotangents, Some(members * stops))?;
        if prepared.stops == [0] {
            let (parameters, tendency) =
                (vec![0.0; members * self.parameters.len()], vec![0.0; rollout.initial.len()]);
            return Ok(Cotangents { initial: self.fields(cotangents.iter()), parameters, tendency });
        }
        let by_member: Vec<Vec<Spectrum>> = cotangents.chunks(stops).map(<[Spectrum]>::to_vec).collect();
        let is_stored = self.stored.take().is_some_and(|stored| stored == prepared);
        let found = self.with_rollouts(&prepared, monitor, |solver, batch| {
            solver.pull_back(batch, &by_member, is_stored)
        })?;
        // The sweep differentiates a mean over the grid, and this is a sum.
        let (closure, points) = (&self.solver.system.model, self.grid().pow(2) as f64);
        let by_value = |(sensitivity, control): (&Sensitivity, &Vec<f64>)| {
            closure.in_units(&closure.pull_back(control, sensitivity)).into_iter().map(|entry| points * entry)
        };
        let product = Cotangents {
            initial: self.fields(found.iter().flat_map(|own| &own.initial)),
            parameters: found.iter().zip(&prepared.controls).flat_map(by_value).collect(),
            tendency: self.fields(found.iter().flat_map(|own| &own.tendency)),
        };
        match product
            .initial
            .iter()
            .chain(&product.parameters)
            .chain(&product.tendency)
            .all(|entry| entry.abs() < limits::MAGNITUDE)
        {
            true => Ok(product),
            false => Err(Error::Diverged(
                "the adjoint overflowed; shorten the rollout, or scale the cotangents down".into(),
            )),
        }
    }

    fn spectra(&self, name: &str, values: &[f64], count: Option<usize>) -> Result<Vec<Spectrum>> {
        let (grid, cutoff, size) = (self.grid(), self.cutoff(), self.layers() * self.grid().pow(2));
        if values.is_empty()
            || !values.len().is_multiple_of(size)
            || count.is_some_and(|count| values.len() != count * size)
        {
            let count = count.map_or("one or more".into(), |count| count.to_string());
            refuse!(
                "{name}: there are {} values; give {count} fields of {grid}² values in each layer",
                values.len()
            );
        }
        require_finite(name, values)?;
        let modes = |field: &[f64]| {
            Spectrum::of_field(ArrayView2::from_shape((grid, grid), field).expect("it is square"), cutoff)
        };
        let state =
            |values: &[f64]| Spectrum::stacked(&Vec::from_iter(values.chunks(grid * grid).map(modes)));
        Ok(self.solver.engine.pool.install(|| values.par_chunks(size).map(state).collect()))
    }

    fn fields<'a>(&self, states: impl Iterator<Item = &'a Spectrum>) -> Vec<f64> {
        let (states, grid): (Vec<&Spectrum>, usize) = (states.collect(), self.grid());
        let size = self.layers() * grid * grid;
        let mut values = vec![0.0; states.len() * size];
        let fill = |(values, state): (&mut [f64], &Spectrum)| {
            values.iter_mut().zip(state.fields(grid)).for_each(|(entry, value)| *entry = value)
        };
        self.solver.engine.pool.install(|| values.par_chunks_mut(size).zip(states).for_each(fill));
        values
    }

    fn prepare(&self, rollout: Rollout) -> Result<Prepared> {
        let (stops, own) = (self.steps(rollout.times)?, self.parameters.len());
        let initial = self.spectra("the initial fields", rollout.initial, None)?;
        let (members, parameters) = (initial.len(), rollout.parameters.unwrap_or(&self.parameters));
        if ![own, members * own].contains(&parameters.len()) {
            refuse!(
                "the parameters: there are {}; give {own}, or as many for each of the {members} members",
                parameters.len()
            );
        }
        require_finite("the parameters", parameters)?;
        // The fields that go out, their copy for a caller, and their modes.
        self.solver.engine.require_memory(
            (24 * rollout.initial.len() as u64).saturating_mul(stops.len() as u64),
            0,
            "ask for fewer times, or use a smaller batch",
        )?;
        let tendencies = match rollout.tendency {
            Some(values) => self.spectra("the tendency", values, Some(members))?,
            None => vec![Spectrum::zero(self.layers(), self.cutoff()); members],
        };
        let control = |member: usize| {
            self.solver
                .system
                .model
                .in_units(&parameters[if parameters.len() == own { 0 } else { member * own }..])
        };
        require_finite("the start time", &[rollout.start_time])?;
        Ok(Prepared {
            stops,
            clock: Clock::at(rollout.start_time, rollout.realisation),
            initial,
            controls: (0..members).map(control).collect(),
            tendencies,
        })
    }

    fn with_rollouts<T>(
        &mut self,
        prepared: &Prepared,
        monitor: &dyn Monitor,
        work: impl FnOnce(&mut Solver, Batch) -> Result<T>,
    ) -> Result<T> {
        let driven = |(control, tendency): (&Vec<f64>, &Spectrum)| Coefficients {
            tendency: Some(tendency.clone()),
            ..self.solver.system.model.coefficients(control)
        };
        let coefficients: Vec<Coefficients> =
            prepared.controls.iter().zip(&prepared.tendencies).map(driven).collect();
        let member =
            |(initial, coefficients)| Member { clock: prepared.clock, ..Member::new(initial, coefficients) };
        let members: Vec<Member> = prepared.initial.iter().zip(&coefficients).map(member).collect();
        work(&mut self.solver, Batch::rollout(&members, &prepared.stops, monitor))
    }
}
