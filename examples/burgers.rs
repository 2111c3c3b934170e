//! Your own PDE: steer viscous Burgers flow to a given final profile while holding its mean energy.
//!
//! ```text
//! u_t + (u²/2)_x = ν u_xx + φ(x)   on a ring of length 1,   u(0, x) = sin 2πx
//! minimise ½∫(u(T) − ū)² dx   subject to   (1/T) ∫∫ ½u² dx dt = 0.2
//! ```
//!
//! Run it with `cargo run --release --example burgers`.

use std::f64::consts::TAU;

use tangentflow::Result;
use tangentflow::optimize::{
    Constraint, Derivative, Derivatives, Gradient, Problem, Settings, State, Values, kappa_test, minimize,
};

const POINTS: usize = 64;
const STEPS: usize = 400;
const DX: f64 = 1.0 / POINTS as f64;
const DT: f64 = 0.5 / STEPS as f64;
const VISCOSITY: f64 = 0.03;
const SOBOLEV_LENGTH: f64 = 0.03;
const ENERGY: f64 = 0.2;

struct Burgers {
    target: Vec<f64>,
}

fn sampled(function: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..POINTS).map(|point| function(point as f64 * DX)).collect()
}

/// Applies `stencil` to each point's number and to its left, own and right values.
fn on_ring(values: &[f64], stencil: impl Fn(usize, [f64; 3]) -> f64) -> Vec<f64> {
    (0..POINTS)
        .map(|point| stencil(point, [POINTS - 1, 0, 1].map(|shift| values[(point + shift) % POINTS])))
        .collect()
}

/// uⁿ⁺¹ = uⁿ + Δt (−D(uⁿ)²/2 + ν D²uⁿ + φ), with centred differences. Returns every uⁿ.
fn solve(forcing: &[f64]) -> Vec<Vec<f64>> {
    let step = |u: &Vec<f64>| {
        Some(on_ring(u, |point, [left, here, right]| {
            let advection = (right * right - left * left) / (4.0 * DX);
            here + DT * (VISCOSITY * (left - 2.0 * here + right) / (DX * DX) - advection + forcing[point])
        }))
    };
    std::iter::successors(Some(sampled(|x| (TAU * x).sin())), step).take(STEPS + 1).collect()
}

/// The transpose of `solve`: λⁿ = λⁿ⁺¹ + Δt (uⁿ Dλⁿ⁺¹ + ν D²λⁿ⁺¹) + ∂F/∂uⁿ, and ∂F/∂φ = Δt Σ λⁿ.
/// `source` gives ∂F/∂u at a step and a point, which is all that differs between functionals.
fn sweep(states: &[Vec<f64>], source: impl Fn(usize, usize) -> f64) -> Derivative {
    let (mut adjoint, mut derivative) = (vec![0.0; POINTS], vec![0.0; POINTS]);
    for step in (1..=STEPS).rev() {
        adjoint = on_ring(&adjoint, |point, [left, here, right]| {
            let advection = states[step][point] * (right - left) / (2.0 * DX);
            here + DT * (VISCOSITY * (left - 2.0 * here + right) / (DX * DX) + advection)
                + source(step, point)
        });
        derivative.iter_mut().zip(&adjoint).for_each(|(entry, lambda)| *entry += DT * lambda);
    }
    Derivative(derivative)
}

impl Problem for Burgers {
    // A forcing that is too strong makes these NaN, which the optimiser takes as a step too long.
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        let states = solve(control);
        let objective =
            states[STEPS].iter().zip(&self.target).map(|(u, target)| 0.5 * DX * (u - target).powi(2)).sum();
        let energy = states[1..].iter().flatten().map(|u| 0.5 * DX * u * u / STEPS as f64).sum();
        Ok(Values { objective, constraints: vec![energy] })
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let states = solve(control);
        Ok(Derivatives {
            objective: sweep(&states, |step, point| {
                if step == STEPS { DX * (states[step][point] - self.target[point]) } else { 0.0 }
            }),
            constraints: vec![sweep(&states, |step, point| DX * states[step][point] / STEPS as f64)],
        })
    }

    /// H¹: convolution with the periodic Green's function of 1 − ℓ² d²/dx².
    fn riesz(&self, derivative: &Derivative) -> Gradient {
        let green = sampled(|x| {
            ((x - 0.5) / SOBOLEV_LENGTH).cosh() / (2.0 * SOBOLEV_LENGTH * (0.5 / SOBOLEV_LENGTH).sinh())
        });
        Gradient(
            (0..POINTS)
                .map(|point| {
                    (0..POINTS).map(|other| green[point.abs_diff(other)] * derivative.0[other]).sum()
                })
                .collect(),
        )
    }
}

/// The least |1 − κ| of the objective and of the constraint, and the optimiser's last state.
fn study() -> Result<(Vec<f64>, State)> {
    let mut problem = Burgers { target: sampled(|x| 0.6 * (TAU * x).cos() + 0.2 * (2.0 * TAU * x).sin()) };
    let initial = vec![0.0; POINTS];
    let tests = kappa_test(&mut problem, &initial, &sampled(|x| (TAU * x + 1.0).sin()))?;

    let mut settings = Settings::new(vec![Constraint::Equals(ENERGY)]);
    settings.control_scale = 1.0;
    let state = minimize(&mut problem, &settings, initial, |state| {
        let iterate = state.latest();
        println!(
            "{:3}  J = {:.6e}  violation = {:.1e}",
            state.iterations(),
            iterate.values.objective,
            iterate.violation
        );
        Ok(())
    })?;
    Ok((tests.iter().map(|test| test.smallest_error()).collect(), state))
}

fn main() -> Result<()> {
    let (errors, state) = study()?;
    println!(
        "|1 − κ| = {:.1e} for J and {:.1e} for the energy; multiplier {:.4e}",
        errors[0],
        errors[1],
        state.latest().multipliers[0]
    );
    Ok(())
}

#[test]
fn the_adjoint_is_exact_and_the_optimum_is_feasible_and_stationary() {
    let (errors, state) = study().unwrap();
    let (feasible, last) = (&state.history()[1], state.latest());
    assert!(errors.iter().all(|&error| error < 1e-6), "{errors:?}");
    assert!(state.history()[1..].iter().all(|iterate| iterate.violation <= 1e-11));
    assert!(
        last.values.objective < 0.2 * feasible.values.objective
            && last.gradient_norm < 1e-3 * feasible.gradient_norm,
        "{last:?}"
    );
}
