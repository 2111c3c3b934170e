//! The long-run bias that short windows leave, measured on the training data alone.

use crate::Result;
use crate::closure::ensemble::{Run, advance};
use crate::closure::functional::{Observations, sample_of, shells_on_box};
use crate::closure::long_run::Closure;
use crate::closure::problem::ClosureProblem;
use crate::numeric::{root_mean_square, trapezoid_mean};
use crate::uncertainty::{autocorrelation, correlation_time};

const MEMBERS: usize = 4;
/// The samples in the length of a window, and the most in a member's run.
const SAMPLES_PER_WINDOW: usize = 4;
const SAMPLES: usize = 20_000;
/// A member first runs for this share of its length.
const SPIN_UP: f64 = 0.1;

/// For each constraint, the change of its level that should bring its mean in a free run of `steps` to
/// its value in the `targets`. `None` if the run blew up.
///
/// ```text
/// change = −g w b,   g = 1 − [ρ],   w = b² / (b² + σ²)
/// ```
///
/// b is the bias. A window shows only the share g of a closure's long-run effect, since the quantity
/// relaxes like its autocorrelation ρ, whose mean over a window is [ρ]. σ is the sampling error of b,
/// from the run and from the training data, and w keeps the level from chasing it.
pub fn level_changes(
    problem: &mut ClosureProblem,
    control: &[f64],
    targets: &[f64],
    steps: usize,
) -> Result<Option<Vec<f64>>> {
    let (windows, functionals, radius) =
        (&problem.windows, &problem.functionals[1..], problem.solver.system.physics.radius());
    let window = windows[0].target.steps();
    let interval = (window / SAMPLES_PER_WINDOW).max(steps / (MEMBERS * SAMPLES)).max(1);
    let kept = steps.div_ceil(MEMBERS * interval).max(2);
    let (spin_up, closure) =
        ((SPIN_UP * kept as f64) as usize, Closure::fixed(problem.solver.system.model.coefficients(control)));
    let start = |member: usize| {
        windows[member * windows.len() / MEMBERS].initial.multiplied(|_| (1.0 + 1e-4 * member as f64).into())
    };
    let mut runs: Vec<Run<Vec<Vec<f64>>>> =
        (0..MEMBERS).map(|member| Run::new(&closure, &start(member), Vec::new())).collect();
    advance(&mut problem.solver, &mut runs, interval, spin_up + kept, |values, number, state| {
        let steady =
            Observations::new(vec![sample_of(state, radius); 2], shells_on_box(&state.shells(), radius));
        values.extend(
            (number > spin_up).then(|| {
                functionals.iter().map(|functional| functional.evaluate(&steady, &steady).0).collect()
            }),
        );
    })?;
    let change = |(index, target): (usize, &f64)| {
        let series: Vec<f64> =
            runs.iter().flat_map(|run| &run.gathered).map(|values| values[index]).collect();
        let mean = series.iter().sum::<f64>() / series.len() as f64;
        let (variance, time) =
            (root_mean_square(series.iter().map(|value| value - mean)).powi(2), correlation_time(&series));
        let span = (windows[windows.len() - 1].start_time - windows[0].start_time) / problem.solver.system.dt
            + window as f64;
        let independent = (span.max((windows.len() * window) as f64) / (time * interval as f64))
            .clamp(1.0, windows.len() as f64 * (window as f64 / (time * interval as f64)).max(1.0));
        let (bias, error) = (mean - target, variance * (time / series.len() as f64 + 1.0 / independent));
        let gain = 1.0 - trapezoid_mean((0..(window / interval).max(1) + 1).map(autocorrelation(&series)));
        Some(-gain * bias.powi(3) / (bias * bias + error)).filter(|change| change.is_finite()).unwrap_or(0.0)
    };
    Ok(runs.iter().all(|run| !run.has_blown_up).then(|| targets.iter().enumerate().map(change).collect()))
}
