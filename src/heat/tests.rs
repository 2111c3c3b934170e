//! The heat solver against exact solutions, its heat balance, and finite differences.

use std::f64::consts::PI;

use super::functional::{Functional, INTEGRAL, NEAR_END, SENSOR};
use super::problem::{Control, HeatProblem};
use super::rod::Rod;
use crate::engine::Engine;
use crate::numeric::{spaced, trapezoid_mean};
use crate::optimize::{Derivative, Problem, kappa_test};
use crate::testing::{assert_all_close, assert_close, cpu, engines};
use crate::{Adjoint, Silent};

const FUNCTIONALS: [Functional; 4] =
    [Functional::Misfit, Functional::MeanEnergy, Functional::MeanTemperature, Functional::FinalTemperature];
const DURATION: f64 = 0.7;

fn in_time(steps: usize, function: impl Fn(f64) -> f64) -> Vec<f64> {
    spaced(0.0, DURATION, steps).into_iter().map(function).collect()
}

/// A shifted rod with T ≠ 1, a convective end and a sensor between two points.
fn general(engine: &Engine, intervals: usize, steps: usize) -> HeatProblem<'static> {
    let rod = Rod {
        domain: [-0.5, 1.0],
        dt: DURATION / steps as f64,
        steps,
        conductivity: 2.0,
        heat_capacity: 1.5,
        transfer: 0.8,
        ambient: in_time(steps, |t| 1.0 + t),
        sensor_position: 0.333,
        initial: spaced(0.0, PI, intervals).into_iter().map(|angle| 2.0 + angle.cos()).collect(),
    };
    let control = Control { flux_factor: 1.0, sobolev_length: 0.1, has_free_ends: false };
    let mut problem =
        HeatProblem::new(engine, rod, control, FUNCTIONALS.to_vec(), Adjoint::Discrete, &Silent);
    problem.target = in_time(steps, |t| 2.0 - t);
    problem
}

fn guess(steps: usize) -> Vec<f64> {
    in_time(steps, |t| 3.0 * (5.0 * t).sin())
}

fn direction(steps: usize) -> Vec<f64> {
    in_time(steps, |t| 1.0 + 4.0 * t)
}

#[test]
fn an_exact_solution_is_approached_at_second_order() {
    // u = e^{−κk²t/ρc} cos k(b − x) leaves b insulated, and takes in q = −κ u_x(a).
    let exact = |t: f64, x: f64| (-2.0 / 1.5 * 1.44 * t).exp() * (1.2 * (1.0 - x)).cos();
    for engine in engines() {
        let error = |count: usize| {
            let mut problem = general(&engine, count, count);
            problem.rod.transfer = 0.0;
            problem.rod.initial = spaced(-0.5, 1.0, count).into_iter().map(|x| exact(0.0, x)).collect();
            let flux = in_time(count, |t| -2.0 * 1.2 * exact(t, 1.0) * 1.8_f64.sin());
            let readings = problem.solve(&flux).unwrap();
            assert_close(readings[count][SENSOR], exact(DURATION, 0.333), 5e-3);
            (readings[count][NEAR_END] - exact(DURATION, -0.5)).abs()
        };
        assert_close((error(40) / error(80)).log2(), 2.0, 0.02);
    }
}

#[test]
fn the_heat_balance_closes() {
    for engine in engines() {
        let mut problem = general(&engine, 30, 50);
        problem.rod.sensor_position = 1.0;
        let readings = problem.solve(&guess(50)).unwrap();
        let net_flux =
            (0..51).map(|time| guess(50)[time] - 0.8 * (readings[time][SENSOR] - problem.rod.ambient[time]));
        assert_close(
            1.5 * (readings[50][INTEGRAL] - readings[0][INTEGRAL]),
            DURATION * trapezoid_mean(net_flux),
            1e-12,
        );
    }
}

#[test]
fn every_functional_passes_the_kappa_test() {
    for engine in engines() {
        for test in kappa_test(&mut general(&engine, 30, 50), &guess(50), &direction(50)).unwrap() {
            assert!(test.smallest_error() < 1e-6, "{}: {test:?}", engine.backend_name());
        }
    }
}

#[test]
fn the_continuous_adjoint_converges_to_the_discrete_one() {
    for engine in engines() {
        let errors = |count: usize| -> Vec<f64> {
            let mut problem = general(&engine, count, 2 * count);
            let exact = problem.differentiate(&guess(2 * count)).unwrap();
            problem.adjoint = Adjoint::Continuous;
            let found = problem.differentiate(&guess(2 * count)).unwrap();
            found
                .iter()
                .zip(exact.iter())
                .map(|(found, exact)| {
                    (found.along(&direction(2 * count)) / exact.along(&direction(2 * count)) - 1.0).abs()
                })
                .collect()
        };
        for (coarse, fine) in errors(20).into_iter().zip(errors(80)) {
            assert!(fine < coarse / 3.0 && fine < 1e-2, "{coarse} {fine}");
        }
    }
}

#[test]
fn derivatives_do_not_depend_on_the_memory_budget() {
    for engine in engines() {
        let expected = general(&engine, 31, 53).differentiate(&guess(53)).unwrap();
        for states in [3, 7, 30] {
            let mut problem = general(&Engine { memory: states * 32 * 8, ..engine.clone() }, 31, 53);
            problem.differentiate(&direction(53)).unwrap();
            assert_eq!(problem.differentiate(&guess(53)).unwrap(), expected);
        }
    }
}

#[test]
fn the_backends_agree_on_long_rods_and_long_runs() {
    let Some(gpu) = crate::testing::gpu(crate::Precision::F64) else { return };
    for (intervals, steps) in [(10_000, 1000), (4, 100_000)] {
        let [mut on_gpu, mut on_cpu] = [&gpu, &cpu()].map(|engine| general(engine, intervals, steps));
        let [found, expected] =
            [&mut on_gpu, &mut on_cpu].map(|problem| problem.differentiate(&guess(steps)).unwrap());
        found
            .iter()
            .zip(expected.iter())
            .for_each(|(found, expected)| assert_all_close(&found.0, &expected.0, 1e-9));
        let [found, expected] = [on_gpu, on_cpu]
            .map(|mut problem| problem.solve_with_profiles(&guess(steps), steps).unwrap().1.concat());
        assert_all_close(&found, &expected, 1e-9);
    }
}

#[test]
fn the_riesz_map_inverts_the_operator_with_either_ends() {
    let (mut problem, frequency) = (general(&cpu(), 4, 2000), 3.0 * PI / DURATION);
    for (has_free_ends, wave) in [(false, f64::sin as fn(f64) -> f64), (true, f64::cos)] {
        problem.control.has_free_ends = has_free_ends;
        let expected = in_time(2000, |t| wave(frequency * t));
        let weight = |time: usize| {
            DURATION * crate::numeric::trapezoid_weight(time, 2000) * (1.0 + (0.1 * frequency).powi(2))
        };
        assert_all_close(
            &problem.riesz(&Derivative((0..=2000).map(|time| weight(time) * expected[time]).collect())).0,
            &expected,
            1e-5,
        );
    }
}
