//! The heat problem, from its configuration to its results.

use std::path::Path;

use ndarray::Array2;

use super::case::{Case, Results};
use super::simulate::Simulated;
use crate::config::function::Profile;
use crate::config::heat::HeatConfig;
use crate::config::optimizer::OptimizerConfig;
use crate::engine::{Engine, Workload, size_text};
use crate::error::refuse;
use crate::heat::functional::{ENERGY, Functional, SENSOR};
use crate::heat::problem::{Control, HeatProblem};
use crate::heat::rod::{Reading, Rod};
use crate::io::csv_out::Columns;
use crate::numeric::spaced;
use crate::optimize::{Enforcement, Problem, Settings};
use crate::report::figure::{Axis, Figure, Map, Plot, Role};
use crate::{Error, Monitor, Precision, Result};

/// Temperature profiles kept for fields.nc, and the most points that all of them may have.
const PROFILES: usize = 250;
const PROFILE_POINTS: usize = 1 << 23;

pub struct HeatCase<'a> {
    config: &'a HeatConfig,
    problem: HeatProblem<'a>,
    initial: Vec<f64>,
    /// The true control and its readings, if it is known.
    truth: Option<(Vec<f64>, Vec<Reading>)>,
    initial_energy: Option<f64>,
}

/// One workgroup steps one rod, so only a long rod is worth a GPU.
pub fn workload(config: &HeatConfig) -> Workload {
    Workload { gains_from_gpu: config.intervals >= 4096, ..Workload::default() }
}

fn sensor(readings: &[Reading]) -> Vec<f64> {
    readings.iter().map(|reading| reading[SENSOR]).collect()
}

impl<'a> HeatCase<'a> {
    pub fn new(
        config: &'a HeatConfig,
        optimizer: &OptimizerConfig,
        engine: &Engine,
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        // The readings of a batch, and the optimiser's vectors.
        let host_bytes = 2400 * config.steps as u64;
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
            ambient: config
                .far_end
                .as_ref()
                .map_or_else(|| Ok(vec![0.0; times.len()]), |(_, ambient)| in_time(ambient))?,
            sensor_position: config.sensor_position,
            initial: config
                .initial_temperature
                .at(&spaced(config.domain[0], config.domain[1], config.intervals), monitor)?,
        };
        let flux_factor = if config.is_heat_flux { 1.0 } else { -config.conductivity };
        let control = Control {
            flux_factor,
            sobolev_length: config.sobolev_length,
            has_free_ends: config.has_free_ends,
        };
        let mut problem =
            HeatProblem::new(engine, rod, control, config.functionals.clone(), optimizer.adjoint, monitor);
        let solver_bytes = problem.bytes_needed()?;
        engine.require_memory(host_bytes, solver_bytes, "lower --memory")?;
        monitor.note(&format!(
            "{} points and {} steps, in about {} of memory",
            config.intervals + 1,
            config.steps,
            size_text(host_bytes + solver_bytes)
        ));

        let (initial, measured) =
            (in_time(&config.initial_control)?, config.temperature.as_ref().map(in_time).transpose()?);
        let truth = config
            .true_flux
            .as_ref()
            .map(in_time)
            .transpose()?
            .map(|flux| problem.solve(&flux).map(|readings| (flux, readings)))
            .transpose()?;
        problem.target =
            measured.or_else(|| truth.as_ref().map(|(_, readings)| sensor(readings))).unwrap_or_default();
        Ok(Self { config, problem, initial, truth, initial_energy: None })
    }

    /// `initial` is left out of a simulation, which has only the one control.
    fn describe(&mut self, initial: Option<&[f64]>, control: &[f64]) -> Result<Results> {
        let (config, times) = (self.config, self.abscissae());
        let wanted = PROFILES.min(PROFILE_POINTS / config.intervals);
        let period = config.steps.div_ceil(wanted);
        let (readings, profiles) = self.problem.solve_with_profiles(control, period)?;
        if !readings.as_flattened().iter().all(|value| value.is_finite()) {
            return Err(Error::Diverged(
                "the temperature overflowed; check the units of the control and of the rod".into(),
            ));
        }
        let at_start = initial.map(|initial| self.problem.solve(initial)).transpose()?.unwrap_or_default();
        let (target, true_flux) =
            (&self.problem.target, self.truth.as_ref().map(|(flux, _)| flux.clone()).unwrap_or_default());
        let energies = readings.iter().map(|reading| reading[ENERGY]);

        let series = Columns::default()
            .with("t", times.clone())
            .with("target_temperature", target.clone())
            .with("temperature", sensor(&readings));
        let mut results = Results { series: series.with("energy", energies.clone()), ..Results::default() };
        let fields = &mut results.fields;
        fields.coordinate("x", "position", spaced(config.domain[0], config.domain[1], config.intervals));
        fields.coordinate("t", "time", times.clone());
        fields.coordinate(
            "time",
            "time of the profiles",
            (0..profiles.len()).map(|index| times[(index * period).min(config.steps)]),
        );
        fields.variable("temperature", "temperature in the rod", &["time", "x"], profiles.concat());
        fields.variable("phi", "control", &["t"], control.to_vec());
        fields.variable("sensor_temperature", "temperature at the sensor", &["t"], sensor(&readings));
        fields.variable("target_temperature", "target temperature at the sensor", &["t"], target.clone());
        fields.variable("energy", "half the integral of the squared temperature", &["t"], energies);

        let own = if initial.is_some() { "optimal" } else { "model" };
        let plot = |label: &str, truth: (&str, &[f64]), guess: &[f64], found: &[f64]| {
            [
                (truth.0, Role::Truth, truth.1),
                ("initial guess", Role::Baseline(0), guess),
                (own, Role::Own(0), found),
            ]
            .into_iter()
            .fold(Plot::new(Axis::linear("t"), Axis::linear(label)), |plot, (label, role, values)| {
                plot.line(label, role, times.clone(), values.to_vec())
            })
        };
        let flux = plot(
            if config.is_heat_flux { "heat flux φ" } else { "flux φ = ∂u/∂x at x = a" },
            ("true", &true_flux),
            initial.unwrap_or_default(),
            control,
        );
        let fit =
            plot("temperature at the sensor", ("target", target), &sensor(&at_start), &sensor(&readings));
        let residuals = sensor(&readings).into_iter().zip(target).map(|(model, target)| model - target);
        let residual = Plot::new(Axis::linear("t"), Axis::linear("model − target")).line(
            "",
            Role::Own(0),
            times.clone(),
            residuals,
        );
        let rows = config.intervals.min(255);
        let image = Array2::from_shape_fn((rows + 1, profiles.len()), |(row, time)| {
            profiles[time][row * config.intervals / rows]
        });
        let map = Map::new(
            "temperature",
            true,
            ["t", "x", "u"],
            [[0.0, config.duration], config.domain],
            false,
            image.view(),
        );
        results.figures = vec![
            Figure::new("flux", "The flux at the near end.", [flux]),
            Figure::new("sensor", "The temperature at the sensor, and its misfit.", [fit, residual]),
            Figure::new("temperature", "The temperature in the rod.", [map]),
        ];
        Ok(results)
    }
}

impl Case for HeatCase<'_> {
    fn problem(&mut self) -> &mut dyn Problem {
        &mut self.problem
    }

    fn steps(&self) -> usize {
        self.config.steps
    }

    fn abscissae(&self) -> Vec<f64> {
        spaced(0.0, self.config.duration, self.config.steps)
    }

    fn initial(&self) -> Vec<f64> {
        self.initial.clone()
    }

    fn targets(&self) -> Vec<f64> {
        self.truth.as_ref().map_or_else(
            || vec![f64::NAN; self.config.functionals.len() - 1],
            |(_, readings)| self.problem.values(readings).constraints,
        )
    }

    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()> {
        settings.constraint_tolerance = if precision == Precision::F64 { 1e-11 } else { 1e-5 };
        settings.control_scale = if self.initial.iter().all(|&entry| entry == 0.0) { 1.0 } else { 0.0 };
        if let Enforcement::Rescale { degree } = &mut settings.enforcement {
            let rod = &self.problem.rod;
            if rod.initial.iter().any(|&value| value != 0.0)
                || rod.ambient.iter().any(|&value| rod.transfer * value != 0.0)
            {
                refuse!(
                    "optimizer.enforcement: \"rescale\" needs a constraint that is homogeneous in the control, which it is only when rod.initial and the ambient temperature are zero; use \"retract\" or \"project\""
                );
            }
            *degree = self.config.functionals[1].degree();
        }
        Ok(())
    }

    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64> {
        let mut energy = |control: &[f64]| {
            self.problem
                .solve(control)
                .map(|readings| Functional::MeanEnergy.evaluate(&self.problem.rod, &readings, &[]).0)
        };
        let level = self.initial_energy.map_or_else(|| energy(&self.initial), Ok)?;
        Ok(energy(control)? / *self.initial_energy.insert(level))
    }

    fn control_table(&self, control: &[f64]) -> Columns {
        Columns::default().with("t", self.abscissae()).with("phi", control.to_vec())
    }

    fn results(&mut self, initial: &[f64], control: &[f64]) -> Result<Results> {
        self.describe(Some(initial), control)
    }
}

pub fn simulate(
    config: &HeatConfig,
    optimizer: &OptimizerConfig,
    control: Option<&Path>,
    engine: &Engine,
    monitor: &dyn Monitor,
) -> Result<Simulated> {
    let mut case = HeatCase::new(config, optimizer, engine, monitor)?;
    let control = control.map_or_else(
        || Ok(case.initial()),
        |path| Profile::of_control_file(path.into()).at(&case.abscissae(), monitor),
    )?;
    let misfit = Some(case.problem.evaluate(&control)?.objective);
    Ok(Simulated {
        duration: config.duration,
        misfit,
        control: case.control_table(&control),
        results: case.describe(None, &control)?,
    })
}
