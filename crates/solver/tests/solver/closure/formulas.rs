//! Formulas against finite differences, closed forms and the other backend.

use super::*;
use tangentflow_solver::closure::strengths::strengths;
use tangentflow_test_attributes::gpu_test;

pub const NESTED: &str = "
ahead = radial(advect(omega))
spread = oblong(bend(omega)*dx(u))
0.02*(c*gaussian(advect(ahead), delta) + lap(spread)/(1 + mean(ahead^2)) + c2*mean(u*u)*omega)";

/// It holds too many fields to be fused.
pub const WIDE: &str = "
a = dx(omega)*dy(u) + lap(u)*dy(omega) + tanh(c*dx(dx(u)))*dy(dy(v))
b = bend(u*v) + dx(dy(v))*lap(omega)*c2 + inverse_lap(u)*radial(v) + dx(u)*dx(v)*omega
0.002*(dx(a*u) + dy(b*v) + lap(a*b)/50 + mean(a*a*b)*omega/50)";

const OTHERS: [&str; 8] = [
    "advect(omega) + c*0*omega",
    "radial(omega)*0.1",
    "0.1*(sin(c*omega) + cos(9*u)*tan(v/4) + atan(c2*omega)*asin(u/9) + acos(v/9)*omega)",
    "0.1*(sinh(c*u) + cosh(v)*tanh(c2*omega) + exp(omega/3) + log(c + u^2) + log10(2 + v^2))",
    "0.1*(atan2(omega, 20*c - u) + atan2(20 + v, c2*omega) + (1 + omega^2)^c + sqrt(1 + u^2)/(2 + c*v^2))",
    "0.1*c*(min(u, v) + max(omega, 0.1)*abs(u) + step(mean(u*u))*u + sign(c)*floor(2.5 + c/9)*v)",
    "0.1*bend(mean(omega^2)*c)*cut(omega*u) + 0.01*jacobian(bend(u), omega)/exp(mean(v^4)*c2)",
    "0.01*c*advect(advect(advect(radial(omega))))",
];

fn with_formula(engine: &Engine, grid: usize, formula: &str) -> (ClosureProblem<'static>, Vec<f64>) {
    let system = system(grid, 7, 0.01).with_model(written(grid, 7, formula));
    let windows = [1, 2].map(|seed| window(&system, random_state(7, seed), 3));
    let functionals = [Functional::Vorticity(1), Functional::Mean(Integral::Enstrophy)];
    (problem(engine, &system, &windows, &functionals), system.model.nominal())
}

#[test]
fn formulas_have_exact_derivatives() {
    for formula in [NESTED, WIDE].into_iter().chain(OTHERS).filter(|formula| !formula.contains("c*0")) {
        let (mut problem, control) = with_formula(&cpu(), 24, formula);
        let direction: Vec<f64> =
            control.iter().enumerate().map(|(index, entry)| entry * (1.0 + (index as f64).sin())).collect();
        let tests = kappa_test(&mut problem, &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{formula}: {tests:?}");
    }
}

fn assert_formula_matches_cpu(engine: &Engine, grid: usize, formula: &str, tolerance: f64) {
    eprintln!("{formula}");
    let [found, expected] = [engine, &cpu()].map(|engine| {
        let (mut problem, control) = with_formula(engine, grid, formula);
        (
            problem.evaluate(&control).unwrap().iter().collect::<Vec<f64>>(),
            problem.differentiate(&control).unwrap(),
        )
    });
    assert_all_close(&found.0, &expected.0, tolerance);
    assert_same(&found.1, &expected.1, tolerance);
}

#[gpu_test]
fn the_backends_agree_on_formulas() {
    let engine = gpu(Precision::F64).unwrap();
    // Only on the first grid does a thread hold as many points as on a large one.
    let grids = std::iter::once(64).chain([27, 32, 24].into_iter().cycle());
    for (formula, grid) in [NESTED, WIDE].into_iter().chain(OTHERS).zip(grids) {
        assert_formula_matches_cpu(&engine, grid, formula, 1e-11);
    }
}

#[gpu_test]
fn a_parameter_behind_a_zero_has_the_same_strength_on_both_backends() {
    let model = written(24, 7, "c*dx(radial(omega)*u) + c2*omega*v");
    let mut values: Vec<Vec<f64>> = model.parts().iter().map(|part| part.values(&model.nominal())).collect();
    values[0].fill(0.0);
    let (control, system) = (model.control(&values), system(24, 7, 0.01).with_model(model));
    let [found, expected] = [gpu(Precision::F64).unwrap(), cpu()].map(|engine| {
        let mut solver = problem(&engine, &system, &[], &[]).solver;
        strengths(&mut solver, &control, &[&random_state(7, 1)]).unwrap()
    });
    assert!(expected[2].iter().any(|&strength| strength > 1e-3));
    assert_all_close(&found.concat(), &expected.concat(), 1e-9);
}

#[gpu_test]
fn a_wide_round_goes_through_small_buffers_in_bands() {
    let engine = gpu(Precision::F64).unwrap();
    let small = altered(&engine, |device| device.limits.max_storage_buffer_binding_size = 250_000);
    assert_formula_matches_cpu(&small, 54, WIDE, 1e-11);
}

#[test]
fn formulas_are_close_in_single_precision() {
    let on_cpu = crate::engines::open(tangentflow_solver::engine::Backend::Cpu, Precision::F32);
    for engine in std::iter::once(on_cpu).chain(gpu(Precision::F32)) {
        [NESTED, OTHERS[2], OTHERS[3]]
            .into_iter()
            .for_each(|formula| assert_formula_matches_cpu(&engine, 24, formula, 1e-3));
    }
}

#[cfg(feature = "vkfft")]
#[gpu_test]
fn vkfft_runs_formulas() {
    let engine = gpu(Precision::F64).unwrap();
    let vkfft = Engine { fft: Some(tangentflow_solver::engine::Fft::Vkfft), ..engine };
    [NESTED, WIDE].into_iter().for_each(|formula| assert_formula_matches_cpu(&vkfft, 24, formula, 1e-11));
}

#[test]
fn a_formulas_derivatives_do_not_depend_on_the_memory() {
    for engine in engines() {
        let (mut whole, control) = with_formula(&engine, 24, NESTED);
        let state = tangentflow_solver::closure::backend::footprint(&engine, &whole.solver.system, 2)
            .unwrap()
            .state_bytes;
        let mut checkpointed = with_formula(&Engine { memory: 7 * state, ..engine }, 24, NESTED).0;
        assert_eq!(checkpointed.differentiate(&control), whole.differentiate(&control));
    }
}

#[test]
fn a_closure_that_amplifies_zonal_modes_keeps_the_field_real() {
    // Each mode grows at the rate 2 until the cubic term stops it, which leaves time for e⁴⁰.
    let system = system(24, 7, 0.02).with_model(written(24, 7, "c*(omega - omega^3)"));
    for engine in engines() {
        let state = run(&engine, &system, &random_state(7, 1), &constant(2.0), 1000).state;
        let at = |y: i64| state.at(tangentflow_solver::spectral::Wavenumber { x: 0, y });
        assert!((1..=7).all(|y| (at(y) - at(-y).conj()).norm() < 1e-12));
    }
}
