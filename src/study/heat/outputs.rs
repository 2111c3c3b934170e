//! The series, fields and figures of a rod.

use ndarray::Array2;

use crate::config::heat::HeatConfig;
use crate::heat::problem::{HeatProblem, Series};
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::numeric::spaced;
use crate::report::figure::{Axis, Figure, Map, Plot, Role};
use crate::study::results::Results;
use crate::{Error, Result};

/// Temperature profiles kept for fields.nc, and the most points that all of them may have.
const PROFILES: usize = 250;
const PROFILE_POINTS: usize = 1 << 23;

/// The controls that are shown. Those that a job lacks are empty.
pub struct Controls<'a> {
    pub found: &'a [f64],
    pub initial: &'a [f64],
    pub truth: &'a [f64],
}

pub fn profile_count(config: &HeatConfig) -> usize {
    PROFILES.min(PROFILE_POINTS / config.intervals).min(config.steps)
}

/// What sets the names of the second and later sensors apart.
fn suffix(sensor: usize) -> String {
    if sensor == 0 { String::new() } else { format!("_{}", sensor + 1) }
}

/// Also returns each sensor's rms misfit.
pub fn describe(
    config: &HeatConfig,
    problem: &mut HeatProblem,
    controls: &Controls,
) -> Result<(Results, Vec<f64>)> {
    let period = config.steps.div_ceil(profile_count(config));
    let series = problem.series(controls.found, Some(period))?;
    if !series.energy.iter().all(|value| value.is_finite()) {
        return Err(Error::Diverged(
            "the temperature overflowed; check the units of the control and of the rod".into(),
        ));
    }
    let times = spaced(0.0, config.duration, config.steps);
    let figures = figures(config, problem, controls, &times, &series)?;

    let (mut table, mut fields, mut misfits) =
        (Columns::default().with("t", times.clone()), Dataset::default(), Vec::new());
    let profile_times = (0..series.profiles.len()).map(|index| times[(index * period).min(config.steps)]);
    fields.coordinate("x", "position", spaced(config.domain[0], config.domain[1], config.intervals));
    fields.coordinate("time", "time of the profiles", profile_times);
    fields.coordinate("t", "time", times);
    fields.variable("temperature", "temperature in the rod", &["time", "x"], series.profiles.concat());
    fields.variable("phi", "control", &["t"], controls.found.to_vec());
    for (sensor, (model, target)) in series.temperatures.into_iter().zip(&problem.targets).enumerate() {
        let (suffix, place) =
            (suffix(sensor), format!("at the sensor at {}", config.sensors[sensor].position));
        misfits.push(crate::numeric::root_mean_square(
            model.iter().zip(&target.values).map(|(model, data)| model - data),
        ));
        table = table
            .with(format!("target_temperature{suffix}"), target.values.clone())
            .with(format!("temperature{suffix}"), model.clone());
        fields.variable(
            &format!("sensor_temperature{suffix}"),
            &format!("temperature {place}"),
            &["t"],
            model,
        );
        fields.variable(
            &format!("target_temperature{suffix}"),
            &format!("target temperature {place}"),
            &["t"],
            target.values.clone(),
        );
    }
    table = table.with("energy", series.energy.clone());
    fields.variable("energy", "half the integral of the squared temperature", &["t"], series.energy);
    Ok((Results { series: table, fields, figures, ..Results::default() }, misfits))
}

fn figures(
    config: &HeatConfig,
    problem: &mut HeatProblem,
    controls: &Controls,
    times: &[f64],
    series: &Series,
) -> Result<Vec<Figure>> {
    let has_guess = !controls.initial.is_empty();
    let at_start = has_guess.then(|| problem.series(controls.initial, None)).transpose()?.unwrap_or_default();
    let plot = |label: &str, truth: (&str, &[f64]), guess: &[f64], found: &[f64]| {
        let own = if has_guess { "optimal" } else { "model" };
        [
            (truth.0, Role::Truth, truth.1),
            ("initial guess", Role::Baseline(0), guess),
            (own, Role::Own(0), found),
        ]
        .into_iter()
        .fold(Plot::new(Axis::linear("t"), Axis::linear(label)), |plot, (label, role, values)| {
            plot.line(label, role, times.iter().copied(), values.iter().copied())
        })
    };
    let flux = plot(
        if config.is_heat_flux { "heat flux φ" } else { "flux φ = ∂u/∂x at x = a" },
        ("true", controls.truth),
        controls.initial,
        controls.found,
    );
    let fit = |(sensor, model): (usize, &Vec<f64>)| {
        let (target, guess) = (&problem.targets[sensor].values, at_start.temperatures.get(sensor));
        let (place, misfit): (String, String) = match config.sensors.len() {
            1 => ("the sensor".into(), "model − target".into()),
            _ => (format!("sensor {}", sensor + 1), format!("model − target, sensor {}", sensor + 1)),
        };
        let residuals = model.iter().zip(target).map(|(model, target)| model - target);
        [
            plot(
                &format!("temperature at {place}"),
                ("target", target),
                guess.map_or(&[], Vec::as_slice),
                model,
            ),
            Plot::new(Axis::linear("t"), Axis::linear(misfit)).line(
                "",
                Role::Own(0),
                times.iter().copied(),
                residuals,
            ),
        ]
    };
    let rows = config.intervals.min(255);
    let image = Array2::from_shape_fn((rows + 1, series.profiles.len()), |(row, time)| {
        series.profiles[time][row * config.intervals / rows]
    });
    let extent = [[0.0, config.duration], config.domain];
    Ok(vec![
        Figure::new("flux", "The flux at the near end.", [flux]),
        Figure::new(
            "sensor",
            "The temperature at each sensor, and its misfit.",
            series.temperatures.iter().enumerate().flat_map(fit),
        ),
        Figure::new(
            "temperature",
            "The temperature in the rod.",
            [Map::new("temperature", true, ["t", "x", "u"], extent, false, image.view())],
        ),
    ])
}
