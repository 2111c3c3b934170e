//! The heat solver against exact solutions, its heat balance, and finite differences.

use std::f64::consts::PI;
use tangentflow_test_attributes::gpu_test;

use crate::engines::{cpu, engines};
use tangentflow_core::Silent;
use tangentflow_core::numeric::{spaced, trapezoid_mean};
use tangentflow_optimize::{Derivative, Problem, kappa_test};
use tangentflow_solver::checkpoint::Adjoint;
use tangentflow_solver::engine::Engine;
use tangentflow_solver::heat::functional::{Functional, Target};
use tangentflow_solver::heat::problem::{HeatProblem, Space};
use tangentflow_solver::heat::rod::Rod;
use tangentflow_solver::heat::sweeps::Solver;
use tangentflow_testing::{assert_all_close, assert_close};

const FUNCTIONALS: [Functional; 4] =
    [Functional::Misfit, Functional::MeanEnergy, Functional::MeanTemperature, Functional::FinalTemperature];
const DURATION: f64 = 0.7;

fn in_time(steps: usize, function: impl Fn(f64) -> f64) -> Vec<f64> {
    spaced(0.0, DURATION, steps).into_iter().map(function).collect()
}

/// A shifted rod with T ≠ 1, a convective end and sensors between its points.
fn rod(intervals: usize, steps: usize) -> Rod {
    Rod {
        domain: [-0.5, 1.0],
        dt: DURATION / steps as f64,
        steps,
        conductivity: 2.0,
        heat_capacity: 1.5,
        transfer: 0.8,
        ambient: in_time(steps, |t| 1.0 + t).into(),
        sensor_positions: vec![0.333, -0.5],
        initial: spaced(0.0, PI, intervals).into_iter().map(|angle| 2.0 + angle.cos()).collect(),
    }
}

fn problem(engine: &Engine, rod: Rod, damped_steps: usize) -> HeatProblem<'static> {
    let targets = [(1.0, 1.0), (-3.0, 0.4)]
        .map(|(slope, weight)| Target { values: in_time(rod.steps, |t| 2.0 - slope * t), weight });
    let solver = Solver::new(engine, rod, damped_steps, 1.0, FUNCTIONALS.len(), &Silent);
    let space = Space { sobolev_length: 0.1, has_free_ends: false };
    let mut problem = HeatProblem::new(solver, space, FUNCTIONALS.to_vec(), Adjoint::Discrete);
    problem.targets = targets.into();
    problem
}

fn general(engine: &Engine, intervals: usize, steps: usize) -> HeatProblem<'static> {
    problem(engine, rod(intervals, steps), 2)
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
        let error = |count: usize, damped_steps: usize| {
            let mut problem = problem(&engine, rod(count, count), damped_steps);
            problem.solver.rod.transfer = 0.0;
            problem.solver.rod.initial =
                spaced(-0.5, 1.0, count).into_iter().map(|x| exact(0.0, x)).collect();
            let flux = in_time(count, |t| -2.0 * 1.2 * exact(t, 1.0) * 1.8_f64.sin());
            let temperatures = problem.series(&flux, None).unwrap().temperatures;
            assert_close(temperatures[0][count], exact(DURATION, 0.333), 5e-3);
            (temperatures[1][count] - exact(DURATION, -0.5)).abs()
        };
        assert_close((error(40, 0) / error(80, 0)).log2(), 2.0, 0.02);
        // The damped steps add an error of third order, which takes a finer grid to fade.
        assert_close((error(160, 2) / error(320, 2)).log2(), 2.0, 0.02);
    }
}

#[test]
fn the_heat_balance_closes() {
    for engine in engines() {
        let rod = Rod { sensor_positions: vec![1.0, 0.0], ..rod(30, 50) };
        let series = problem(&engine, rod.clone(), 0).series(&guess(50), Some(50)).unwrap();
        let net_flux =
            (0..51).map(|time| guess(50)[time] - 0.8 * (series.temperatures[0][time] - rod.ambient[time]));
        let [before, after] = [0, 1].map(|end| 1.5 * trapezoid_mean(series.profiles[end].iter().copied()));
        assert_close(1.5 * (after - before), DURATION * trapezoid_mean(net_flux), 1e-12);
    }
}

/// A plate at 800 whose far end meets a bath at 20 from step `start` on.
fn quenched(start: usize) -> Rod {
    Rod {
        domain: [0.0, 0.01],
        dt: 1.0,
        steps: 30,
        conductivity: 13.5,
        heat_capacity: 3846500.0,
        transfer: 20000.0,
        ambient: (0..=30).map(|time| if time >= start { 20.0 } else { 800.0 }).collect(),
        sensor_positions: vec![0.01, 0.0],
        initial: vec![800.0; 51],
    }
}

#[test]
fn a_quenched_end_does_not_ring() {
    // The end of a half-space: 20 + 780 exp(z²) erfc(z), with z = h √(t/κρc), at t = 4, 5 and 6.
    let exact = [98.05, 90.02, 84.05];
    for engine in engines() {
        for start in [0, 9] {
            let end =
                problem(&engine, quenched(start), 2).series(&[0.0; 31], None).unwrap().temperatures.remove(0);
            assert!(end[start..].is_sorted_by(|a, b| a > b) && end[30] > 20.0, "{end:?}");
            assert!(
                start > 0 || end[4..].iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 3.0),
                "{end:?}"
            );
        }
        let [control, direction] =
            [guess(30), direction(30)].map(|shape| tangentflow_core::numeric::scaled(1e5, &shape));
        let tests = kappa_test(&mut problem(&engine, quenched(9), 2), &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-6), "{tests:?}");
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
            assert_eq!(problem.evaluate_and_store(&guess(53)), Some(problem.evaluate(&guess(53))));
            assert_eq!(problem.differentiate(&guess(53)).unwrap(), expected);
        }
    }
}

#[gpu_test]
fn the_backends_agree_on_long_rods_and_long_runs() {
    let gpu = crate::engines::gpu(tangentflow_core::Precision::F64).unwrap();
    for (intervals, steps) in [(10_000, 1000), (4, 100_000)] {
        let [mut on_gpu, mut on_cpu] = [&gpu, &cpu()].map(|engine| general(engine, intervals, steps));
        let [found, expected] =
            [&mut on_gpu, &mut on_cpu].map(|problem| problem.differentiate(&guess(steps)).unwrap());
        found
            .iter()
            .zip(expected.iter())
            .for_each(|(found, expected)| assert_all_close(&found.0, &expected.0, 1e-9));
        let [found, expected] = [on_gpu, on_cpu]
            .map(|mut problem| problem.series(&guess(steps), Some(steps)).unwrap().profiles.concat());
        assert_all_close(&found, &expected, 1e-9);
    }
}

#[test]
fn the_riesz_map_inverts_the_operator_with_either_ends() {
    let (mut problem, frequency) = (general(&cpu(), 4, 2000), 3.0 * PI / DURATION);
    for (has_free_ends, wave) in [(false, f64::sin as fn(f64) -> f64), (true, f64::cos)] {
        problem.space.has_free_ends = has_free_ends;
        let expected = in_time(2000, |t| wave(frequency * t));
        let weight = |time: usize| {
            DURATION
                * tangentflow_core::numeric::trapezoid_weight(time, 2000)
                * (1.0 + (0.1 * frequency).powi(2))
        };
        assert_all_close(
            &problem.riesz(&Derivative((0..=2000).map(|time| weight(time) * expected[time]).collect())).0,
            &expected,
            1e-5,
        );
    }
}

#[test]
fn the_kernel_translates_to_metal_and_direct3d() {
    for intervals in [4, 100, 5000] {
        crate::portability::assert_portable(&tangentflow_solver::heat::shader(&rod(intervals, 3)));
    }
}
