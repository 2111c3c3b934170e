//! Networks against finite differences, a plain evaluation on the host, and the other backend.

use tangentflow_formula::Normalisation;
use tangentflow_solver::closure::evaluation::rate;
use tangentflow_solver::closure::network::{Activation, Network};

use super::*;

/// The network is called in two rounds, once with a uniform input, and one of its outputs is never used.
const TWICE: &str = "
a, b, idle = net(omega, c*dx(u), mean(u^2))
d, e, f = net(dy(a*v), b, u*v)
0.1*(dx(a*u) + b*mean(d^2) + f*omega + lap(e)/30)";

fn with_network(
    engine: &Engine,
    grid: usize,
    hidden: &[usize],
    activation: Activation,
) -> (ClosureProblem<'static>, Vec<f64>) {
    let normalisation =
        Normalisation { inputs: vec![[0.1, 2.0], [0.0, 0.7], [0.3, 1.1]], outputs: vec![0.5, 2.0, 1.0] };
    let network = Network { widths: [&[3], hidden, &[3]].concat(), activation, normalisation };
    let weights = network.random_weights(1, true);
    let definition =
        Definition { network: Some(network), ..Definition::number("net", 0.0) }.with_weights(weights);
    let closure = WrittenClosure::parse(TWICE, vec![Definition::number("c", 0.8), definition]).unwrap();
    let system =
        system(grid, 7, 0.01).with_model(ClosureModel::new(&setting(grid, 7), [], Some(&closure), &[]));
    let windows = [1, 2].map(|seed| window(&system, random_state(7, seed), 6));
    let functionals = [Functional::Vorticity(1), Functional::Mean(Integral::Enstrophy)];
    (problem(engine, &system, &windows, &functionals), system.model.nominal())
}

const CASES: [(usize, &[usize], Activation); 3] =
    [(24, &[5], Activation::Tanh), (27, &[19, 16], Activation::Silu), (32, &[8, 33, 2], Activation::Relu)];

#[test]
fn networks_have_exact_derivatives() {
    for (grid, hidden, activation) in CASES {
        let (mut problem, control) = with_network(&cpu(), grid, hidden, activation);
        let direction: Vec<f64> = control
            .iter()
            .zip(0..)
            .map(|(entry, index)| 0.3 * entry + 0.1 * f64::from(index).cos())
            .collect();
        let tests = kappa_test(&mut problem, &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{activation:?}: {tests:?}");
    }
}

#[test]
fn a_short_step_has_the_tendency_that_the_host_finds() {
    for (grid, hidden, activation) in CASES {
        let (problem, control) = with_network(&cpu(), grid, hidden, activation);
        let physics = Physics { viscosity: 0.0, drag: 0.0, ..PHYSICS };
        let system = System { physics, forcing: spectrum(0, |_, _| 0.0), ..problem.solver.system };
        let (state, coefficients) = (random_state(7, 3), system.model.coefficients(&control));
        let [ahead, behind] = [1e-5, -1e-5]
            .map(|dt| run(&cpu(), &System { dt, ..system.clone() }, &state, &coefficients, 1).state);
        let found = Spectrum::from_fn(7, |k| (ahead.at(k) - behind.at(k)) / 2e-5);
        assert!(distance(&found, &rate(&system, &coefficients, &state).unwrap()) < 1e-5, "{activation:?}");
    }
}

fn assert_matches_cpu(
    engine: &Engine,
    (grid, hidden, activation): (usize, &[usize], Activation),
    tolerance: f64,
) {
    let [found, expected] = [engine, &cpu()].map(|engine| {
        let (mut problem, control) = with_network(engine, grid, hidden, activation);
        (problem.evaluate(&control).unwrap().objective, problem.differentiate(&control).unwrap())
    });
    assert_close(found.0, expected.0, tolerance);
    assert_same(&found.1, &expected.1, tolerance);
}

#[test]
fn the_backends_agree_on_networks() {
    assert_matches_cpu(
        &crate::engines::open(tangentflow_solver::engine::Backend::Cpu, Precision::F32),
        CASES[1],
        1e-3,
    );
    let Some(engine) = gpu(Precision::F64) else { return };
    CASES.into_iter().for_each(|case| assert_matches_cpu(&engine, case, 1e-11));
    // The units then go through in bands of eight rows.
    let small = altered(&engine, |device| device.limits.max_storage_buffer_binding_size = 1_000_000);
    assert_matches_cpu(&small, (54, &[19, 16], Activation::Tanh), 1e-11);
}
