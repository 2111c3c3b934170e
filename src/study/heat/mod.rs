//! The heat problem, from its configuration to its results.

mod outputs;
mod plausibility;
mod sensors;
mod workload;

pub use workload::{probes, shaders, workload};

use self::outputs::Controls;
use self::sensors::Noise;
use super::case::{Case, Scope, usual_direction};
use super::results::{Control, Results, Simulated};
use super::summary::SensorSummary;
use crate::config::function::Profile;
use crate::config::heat::{HeatConfig, SensorConfig};
use crate::config::optimizer::OptimizerConfig;
use crate::engine::{BASE_MEMORY, Engine};
use crate::error::refuse;
use crate::heat::functional::Functional;
use crate::heat::noise::Discrepancy;
use crate::heat::problem::{HeatProblem, Space};
use crate::heat::rod::Rod;
use crate::heat::sweeps::Solver;
use crate::io::csv_out::Columns;
use crate::limits::size_text;
use crate::numeric::{broken_line, clamped, largest_magnitude, spaced, spread};
use crate::optimize::{Enforcement, Iterate, Problem, Settings, StopReason, lbfgs_pairs};
use crate::{Monitor, Precision, Result};

pub struct HeatCase<'a> {
    config: &'a HeatConfig,
    problem: HeatProblem<'a>,
    monitor: &'a dyn Monitor,
    /// Within the bounds.
    initial: Vec<f64>,
    /// The true control, if it is known.
    truth: Option<Vec<f64>>,
    noises: Vec<Option<Noise>>,
    discrepancy: Option<Discrepancy>,
    initial_energy: Option<f64>,
}

/// What a job holds besides the solver's states: mostly series with a value at each time.
fn host_bytes(config: &HeatConfig, optimizer: &OptimizerConfig, scope: Option<Scope>) -> u64 {
    let (sensors, functionals) = (config.sensors.len(), config.functionals.len());
    let (results, profiles) = (13 + 8 * sensors, 4 * (outputs::profile_count(config) + 1) * config.intervals);
    let series = match scope {
        None => results,
        Some(Scope::Training) => 19 + 2 * sensors + functionals,
        Some(Scope::Everything) => {
            let pairs = lbfgs_pairs(config.steps).min(optimizer.max_iterations);
            2 * pairs + (results + 4 + functionals).max(2 * pairs + 16 + 2 * sensors + 8 * functionals)
        }
    };
    BASE_MEMORY
        + 8 * (series * config.steps + if scope == Some(Scope::Training) { 0 } else { profiles }) as u64
}

impl<'a> HeatCase<'a> {
    /// A job without a `scope` only solves forward.
    pub fn new(
        config: &'a HeatConfig,
        optimizer: &OptimizerConfig,
        engine: &Engine,
        monitor: &'a dyn Monitor,
        scope: Option<Scope>,
    ) -> Result<Self> {
        let host_bytes = host_bytes(config, optimizer, scope);
        engine.require_memory(host_bytes, 0, "raise rod.dt")?;
        let times = spaced(0.0, config.duration, config.steps);
        let in_time = |profile: &Profile| profile.at(&times, monitor);
        let rod = Rod {
            domain: config.domain,
            dt: config.duration / config.steps as f64,
            steps: config.steps,
            conductivity: config.conductivity,
            heat_capacity: config.heat_capacity,
            transfer: config.far_end.as_ref().map_or(0.0, |(transfer, _)| *transfer),
            ambient: config.far_end.as_ref().map_or(Ok(Vec::new()), |(_, ambient)| in_time(ambient))?.into(),
            sensor_positions: config.sensors.iter().map(|sensor| sensor.position).collect(),
            initial: config
                .initial_temperature
                .at(&spaced(config.domain[0], config.domain[1], config.intervals), monitor)?,
        };
        let flux_factor = if config.is_heat_flux { 1.0 } else { -config.conductivity };
        let solver =
            Solver::new(engine, rod, config.damped_steps, flux_factor, config.functionals.len(), monitor);
        let solver_bytes = solver.bytes_needed(scope.is_some())?;
        engine.require_memory(host_bytes, solver_bytes, "lower --memory, or raise rod.dt")?;
        monitor.note(&format!(
            "{} points and {} steps, in about {} of memory",
            config.intervals + 1,
            config.steps,
            size_text(host_bytes + solver_bytes)
        ));
        let space = Space { sobolev_length: config.sobolev_length, has_free_ends: config.has_free_ends };
        let mut problem = HeatProblem::new(solver, space, config.functionals.clone(), optimizer.adjoint);

        let truth = config.true_flux.as_ref().map(in_time).transpose()?;
        let mut data =
            match truth.as_ref().filter(|_| config.sensors.iter().any(|sensor| sensor.temperature.is_none()))
            {
                Some(flux) => problem.series(flux, None)?.temperatures,
                None => vec![Vec::new(); config.sensors.len()],
            };
        for (values, sensor) in data.iter_mut().zip(&config.sensors) {
            if let Some(measured) = &sensor.temperature {
                *values = in_time(measured)?;
            }
        }
        let noises = config
            .sensors
            .iter()
            .map(|sensor| sensors::noise(sensor, &times, monitor))
            .collect::<Result<Vec<_>>>()?;
        let places = spaced(config.domain[0], config.domain[1], config.intervals);
        for ((sensor, readings), &noise) in
            config.sensors.iter().zip(&data).zip(&noises).filter(|((sensor, _), _)| sensor.is_measured())
        {
            let initial = broken_line(&places, &problem.solver.rod.initial, sensor.position);
            plausibility::start(sensor.position, readings, initial, noise)
                .iter()
                .for_each(|warning| monitor.warn(warning));
        }
        problem.targets = sensors::weighted(data, &noises);
        Ok(Self {
            discrepancy: sensors::discrepancy(&problem.targets, &noises, config.duration),
            initial: clamped(config.bounds, in_time(&config.initial_control)?),
            initial_energy: None,
            config,
            problem,
            monitor,
            truth,
            noises,
        })
    }

    /// `initial` is empty in a simulation, which has only the one control.
    fn describe(&mut self, initial: &[f64], found: &[f64]) -> Result<Results> {
        let controls = Controls { found, initial, truth: self.truth.as_deref().unwrap_or_default() };
        let (results, misfits) = outputs::describe(self.config, &mut self.problem, &controls)?;
        let summary = |(sensor, misfit): (usize, f64)| SensorSummary {
            position: self.config.sensors[sensor].position,
            noise: self.noises[sensor].map(|noise| noise.deviation),
            noise_is_estimated: self.noises[sensor].is_some_and(|noise| noise.is_estimated),
            misfit,
        };
        Ok(Results { sensors: misfits.into_iter().enumerate().map(summary).collect(), ..results })
    }

    /// The largest temperature in the data, and a control that would cause their range. Sizes come
    /// from these, so that no result depends on the units.
    fn scales(&self) -> (f64, f64) {
        let rod = &self.problem.solver.rod;
        let lists = || {
            self.problem
                .targets
                .iter()
                .map(|target| &target.values[..])
                .chain([&rod.initial[..], &rod.ambient])
        };
        let temperature = lists().map(largest_magnitude).fold(0.0, f64::max);
        let range =
            [spread(lists().flatten()), temperature].into_iter().find(|&range| range > 0.0).unwrap_or(1.0);
        let resistance = self.config.duration / (rod.heat_capacity * rod.length())
            + rod.length() / (3.0 * rod.conductivity);
        (temperature, range / (resistance * self.problem.solver.flux_factor.abs()))
    }
}

impl Case for HeatCase<'_> {
    fn problem(&mut self) -> &mut dyn Problem {
        &mut self.problem
    }

    fn steps(&self) -> usize {
        self.config.steps
    }

    fn check_direction(&self, settings: &Settings, initial: &[f64]) -> Result<Vec<f64>> {
        let times = spaced(0.0, self.config.duration, self.config.steps);
        // A zero guess has no size. The range of ε allows for 1, except in very odd units.
        let size = match largest_magnitude(initial) {
            0.0 => 1e8_f64.powf(settings.control_scale.log(1e8).round()),
            _ => settings.size_of(initial),
        };
        match &self.config.check_direction {
            Some(direction) => direction.at(&times, self.monitor),
            None => Ok(usual_direction(size, &times, self.config.duration)),
        }
    }

    fn initial(&self) -> Vec<f64> {
        self.initial.clone()
    }

    fn targets(&mut self) -> Result<Vec<f64>> {
        let truth = self.truth.as_deref().unwrap_or(&self.initial);
        Ok(self.problem.evaluate(truth)?.constraints)
    }

    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()> {
        let (temperature, control) = self.scales();
        settings.constraint_tolerance = if precision == Precision::F64 { 1e-11 } else { 1e-5 };
        settings.control_scale =
            if largest_magnitude(&self.initial) < 1e-3 * control { control } else { 0.0 };
        [settings.lower_bound, settings.upper_bound] = self.config.bounds;
        // The energy is a sum of squares, so it is exact to round-off however small it is.
        let scale =
            |&functional: &Functional| if functional == Functional::MeanEnergy { 0.0 } else { temperature };
        settings.constraint_scales = self.config.functionals[1..].iter().map(scale).collect();
        if let Enforcement::Rescale { degree } = &mut settings.enforcement {
            let rod = &self.problem.solver.rod;
            if rod.initial.iter().any(|&value| value != 0.0)
                || rod.ambient.iter().any(|&value| rod.transfer * value != 0.0)
            {
                refuse!(
                    "optimizer.enforcement: \"rescale\" needs a constraint that is homogeneous in the control, which it is only when rod.initial and the ambient temperature are zero; use \"retract\" or \"project\""
                );
            }
            *degree = self.config.functionals[1].degree();
            if !self.config.has_free_ends {
                settings.bounds = vec![[f64::NEG_INFINITY, f64::INFINITY]; rod.steps + 1];
                [0, rod.steps].into_iter().for_each(|end| settings.bounds[end] = [self.initial[end]; 2]);
            }
        }
        Ok(())
    }

    fn is_within_noise(&self, iterates: &[Iterate]) -> bool {
        let [before, latest] = [1, 0].map(|age| iterates.iter().rev().nth(age));
        // The return to the manifold is no attempt to lower J.
        let before = before.filter(|_| latest.is_some_and(|latest| latest.step != 0.0));
        self.discrepancy.zip(latest).is_some_and(|(discrepancy, latest)| {
            discrepancy.is_reached(before.map(|before| before.values.objective), latest.values.objective)
        })
    }

    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64> {
        let energy = self.problem.mean_energy(control)?;
        let level = self.initial_energy.map_or_else(|| self.problem.mean_energy(&self.initial), Ok)?;
        Ok(energy / *self.initial_energy.insert(level))
    }

    fn control(&self, control: &[f64]) -> Control {
        let times = spaced(0.0, self.config.duration, self.config.steps);
        Control { table: Columns::default().with("t", times).with("phi", control.to_vec()), closure: None }
    }

    fn results(&mut self, initial: &[f64], control: &[f64], stop_reason: StopReason) -> Result<Results> {
        let results = self.describe(initial, control)?;
        let objective = self.problem.evaluate(control)?.objective;
        let is_noisy = |sensor: usize| {
            plausibility::could_reach_noise(
                &self.problem.targets[sensor].values,
                self.noises[sensor],
                results.sensors[sensor].misfit,
            )
        };
        if !self.config.has_free_ends && self.config.sensors.iter().any(SensorConfig::is_measured) {
            plausibility::fixed_ends(control).iter().for_each(|warning| self.monitor.warn(warning));
        }
        if stop_reason != StopReason::Discrepancy
            && (0..self.noises.len()).any(is_noisy)
            && self.discrepancy.is_some_and(|discrepancy| !discrepancy.is_near(objective))
        {
            self.monitor.warn(
                "the misfit did not fall to the noise, so the flux may be too rough or unfinished; check the rod's properties and the sensors' `noise`, or allow more iterations",
            );
        }
        Ok(results)
    }
}

pub fn simulate(
    config: &HeatConfig,
    optimizer: &OptimizerConfig,
    engine: &Engine,
    monitor: &dyn Monitor,
) -> Result<Simulated> {
    let mut case = HeatCase::new(config, optimizer, engine, monitor, None)?;
    let control = case.initial();
    let misfit = Some(case.problem.evaluate(&control)?.objective);
    Ok(Simulated {
        duration: config.duration,
        misfit,
        results: case.describe(&[], &control)?,
        control: case.control(&control),
    })
}
