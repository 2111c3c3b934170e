//! The solver against exact solutions, budgets, finite differences, and the other backend.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;

use super::functional::{Functional, Integral, Observations};
use super::model::Model;
use super::physics::{Filter, Physics, Shape};
use super::problem::{ClosureProblem, Window};
use super::solver::{Member, Request, Solver, Sweep};
use super::statistics::{Statistics, magnitude};
use super::stepper::Capacity;
use super::system::System;
use super::terms::Kind;
use super::terms::term::{Coefficients, Options, Setting};
use super::trajectory::{Closure, Recording, Trajectory};
use crate::engine::Engine;
use crate::numeric::{displaced, trapezoid_mean};
use crate::optimize::{Derivatives, Problem, kappa_test};
use crate::spectral::Spectrum;
use crate::spectral::lanes::InstructionSet;
use crate::testing::{assert_all_close, assert_close, cpu, engines, gpu};
use crate::{Adjoint, Alone, Error, Precision, Silent};

const ALL_FUNCTIONALS: [Functional; 9] = [
    Functional::History(Integral::Palinstrophy),
    Functional::History(Integral::Enstrophy),
    Functional::Spectrum,
    Functional::Vorticity(1),
    Functional::Mean(Integral::Enstrophy),
    Functional::Mean(Integral::Palinstrophy),
    Functional::Mean(Integral::Energy),
    Functional::Band(Integral::Energy, [1, 2]),
    Functional::Band(Integral::Enstrophy, [3, 4]),
];

fn spectrum(cutoff: usize, function: impl Fn(f64, f64) -> f64) -> Spectrum {
    Spectrum::of_field(
        Array2::from_shape_fn((32, 32), |(j, i)| function(TAU * i as f64 / 32.0, TAU * j as f64 / 32.0))
            .view(),
        cutoff,
    )
}

/// Every kept mode is excited, so that no index goes untested.
fn random_state(cutoff: usize, seed: u64) -> Spectrum {
    let (mut random, grid) = (fastrand::Rng::with_seed(seed), 2 * cutoff + 2);
    let noise =
        Spectrum::of_field(Array2::from_shape_simple_fn((grid, grid), || random.f64() - 0.5).view(), cutoff);
    noise.multiplied(|k| (4.0 * grid as f64 / (4.0 + k.squared())).into())
}

const PHYSICS: Physics =
    Physics { length: TAU, viscosity: 2e-3, drag: 0.05, beta: 1.5, hyperviscosity: (0.0, 1) };

fn model(cutoff: usize, kinds: &[Kind]) -> Model {
    let setting = Setting {
        physics: PHYSICS,
        filter: Filter::sharp(cutoff),
        vorticity: 2.0,
        nu0: 0.01,
        s_max: 40.0,
        sobolev: [0.03; 2],
    };
    Model::new(
        kinds.iter().map(|kind| kind.build(&setting, Options { points: Some(32), ..Options::default() })),
    )
}

fn system(grid: usize, cutoff: usize, dt: f64) -> System {
    System {
        grid,
        cutoff,
        dt,
        physics: PHYSICS,
        forcing: spectrum(4, |x, y| 0.3 * (4.0 * x).cos() + 0.2 * (x - 3.0 * y).sin()),
        model: model(cutoff, &[Kind::EddyViscosity]),
        is_dns: false,
        observed: Filter::sharp(cutoff),
        stride: 1,
    }
}

fn small() -> System {
    system(24, 7, 0.02)
}

fn run(
    engine: &Engine,
    system: &System,
    initial: &Spectrum,
    table: &Coefficients,
    steps: usize,
) -> Trajectory {
    let recording = Recording { steps, statistics_grid: Some(system.grid), snapshots: steps };
    let mut solver = Solver::new(engine, system.clone(), &Silent);
    let (mut trajectory, mut coefficients) =
        (Trajectory::start(&solver, initial.clone(), recording), table.clone());
    coefficients.tables.truncate(system.model.fluxes().count());
    trajectory
        .run(&mut solver, &Closure::fixed(coefficients), recording, Default::default(), |_| Ok(()))
        .unwrap();
    trajectory
}

fn window(system: &System, initial: Spectrum, steps: usize) -> Window {
    let target =
        run(&cpu(), &system.with_model(Model::default()), &initial, &Coefficients::constant(0.0), steps);
    Window {
        start_time: 0.0,
        initial,
        target: target.observations(system),
        reference: target.snapshots,
        statistics: target.statistics,
    }
}

fn problem(
    engine: &Engine,
    system: &System,
    windows: &[Window],
    functionals: &[Functional],
) -> ClosureProblem<'static> {
    ClosureProblem {
        solver: Solver::new(engine, system.clone(), &Silent),
        windows: windows.to_vec().into(),
        functionals: functionals.to_vec(),
        adjoint: Adjoint::Discrete,
        team: &Alone,
        recorded: None,
        differentiated: None,
    }
}

fn control(function: impl Fn(f64) -> f64) -> Vec<f64> {
    super::basis::chebyshev_points(32).into_iter().map(|sigma| 2e-3 * function(sigma)).collect()
}

fn guess() -> Vec<f64> {
    control(|sigma| 1.0 + 0.5 * (PI * sigma).cos())
}

fn direction() -> Vec<f64> {
    control(|sigma| 0.7 + (3.0 * PI * sigma).cos())
}

fn distance(a: &Spectrum, b: &Spectrum) -> f64 {
    (Spectrum::from_fn(a.cutoff(), |k| a.at(k) - b.at(k)).enstrophy() / b.enstrophy()).sqrt()
}

fn assert_same(found: &Derivatives, expected: &Derivatives, tolerance: f64) {
    found
        .iter()
        .zip(expected.iter())
        .for_each(|(found, expected)| assert_all_close(&found.0, &expected.0, tolerance));
}

#[test]
fn a_rossby_wave_decays_and_travels_exactly() {
    let system =
        System { forcing: spectrum(1, |_, _| 0.0), dt: 0.005, ..small() }.with_model(Model::default());
    let wave = |time: f64| {
        spectrum(7, |x, y| {
            (-(2e-3 * 13.0 + 0.05) * time).exp() * (3.0 * x + 2.0 * y + 1.5 * 3.0 / 13.0 * time).cos()
        })
    };
    for engine in engines() {
        assert!(
            distance(&run(&engine, &system, &wave(0.0), &Coefficients::constant(0.0), 100).state, &wave(0.5))
                < 1e-9
        );
    }
}

#[test]
fn the_time_stepping_is_third_order() {
    // A constant φ and no cap on s keep the right-hand side smooth enough.
    let end = |steps: usize| {
        run(
            &cpu(),
            &system(24, 7, 0.4 / steps as f64),
            &random_state(7, 1),
            &Coefficients::constant(1e-3),
            steps,
        )
        .state
    };
    let (coarse, medium, fine) = (end(20), end(40), end(80));
    assert_close((distance(&coarse, &medium) / distance(&medium, &fine)).log2(), 3.0, 0.03);
}

#[test]
fn energy_and_enstrophy_budgets_close() {
    let (phi, base) = (3e-3, System { dt: 1e-3, ..small() });
    for kind in [None, Some(Kind::EddyViscosity), Some(Kind::Smagorinsky)] {
        let system = base.with_model(model(7, kind.as_slice()));
        let trajectory = run(&cpu(), &system, &random_state(7, 2), &Coefficients::constant(phi), 100);
        // d/dt ½∫w·a = ∫f·a − ∫(ν + ν_N) ∇w·∇a − α∫w·a, for a = w and for a = ψ.
        let rate = |w: &Spectrum, a: &Spectrum| {
            let [dw, da] = [w, a].map(|field| field.gradient().map(|component| component.field(24)));
            let [[xx, xy], [_, yy]] = w
                .streamfunction()
                .gradient()
                .map(|component| component.gradient().map(|second| second.field(24)));
            let eddy = match kind {
                None => Array2::zeros((24, 24)),
                Some(Kind::EddyViscosity) => {
                    magnitude(&dw).mapv(|root| phi * ((TAU / 7.0).powi(3) * root + 0.01))
                }
                _ => magnitude(&[2.0 * xy, xx - yy]) * phi * (TAU / 7.0).powi(2),
            };
            let density = (system.forcing.field(24) - PHYSICS.drag * w.field(24)) * a.field(24)
                - (eddy + PHYSICS.viscosity) * (&dw[0] * &da[0] + &dw[1] * &da[1]);
            TAU * TAU * density.mean().unwrap()
        };
        for integral in [Integral::Enstrophy, Integral::Energy] {
            let rates = trajectory
                .snapshots
                .iter()
                .map(|w| rate(w, &if integral == Integral::Energy { w.streamfunction() } else { w.clone() }));
            let change =
                trajectory.samples[100][integral as usize] - trajectory.samples[0][integral as usize];
            assert_close(change, 0.1 * trapezoid_mean(rates), 1e-5);
        }
    }
}

#[test]
fn spectral_fluxes_match_the_change_of_the_spectrum() {
    let system = System {
        forcing: spectrum(1, |_, _| 0.0),
        physics: Physics { viscosity: 0.0, drag: 0.0, ..PHYSICS },
        dt: 1e-6,
        ..small()
    }
    .with_model(Model::default());
    let trajectory = run(&cpu(), &system, &random_state(7, 3), &Coefficients::constant(0.0), 1);
    let (before, after) = (trajectory.initial.shells()[0].clone(), trajectory.state.shells()[0].clone());
    let lost: Vec<f64> = (0..8)
        .map(|shell| (0..=shell).map(|inner| before[inner] - after[inner]).sum::<f64>() / 1e-6)
        .collect();
    assert_all_close(&trajectory.statistics.mean_fluxes()[0], &lost, 1e-6);
}

#[test]
fn statistics_count_what_exceeds_the_threshold() {
    // s = cos²x exceeds 0.3 on 10 of 16 points.
    let statistics = Statistics::of(&spectrum(3, |x, _| x.sin()), 16, 0.3, 1.0);
    assert_close(statistics.exceeding_share(), 10.0 / 16.0, 1e-12);
    assert_close(statistics.largest_s, 1.0, 1e-12);
    let merged =
        Statistics::merged([&statistics, &Statistics::of(&spectrum(3, |x, _| 40.0 * x.sin()), 16, 0.3, 1.0)]);
    let (centres, density) = merged.vorticity.density(40);
    assert_close(density.iter().sum::<f64>() * (centres[1] - centres[0]), 1.0, 1e-12);
}

#[test]
fn every_functional_passes_the_kappa_test_over_several_windows() {
    let windows = [1, 2, 3].map(|seed| window(&small(), random_state(7, seed), 20));
    assert!(windows[0].statistics.largest_s > 40.0, "the cap on s must be exercised");
    for engine in engines() {
        for test in
            kappa_test(&mut problem(&engine, &small(), &windows, &ALL_FUNCTIONALS), &guess(), &direction())
                .unwrap()
        {
            assert!(test.smallest_error() < 1e-5, "{}: {test:?}", engine.backend_name());
        }
    }
}

#[test]
fn the_adjoint_identity_holds() {
    // ⟨F′ δφ, y⟩ = ⟨δφ, F′ᵀ y⟩ for the map F from φ to all the observations, and a random y.
    let (window, closure, mut random) =
        (window(&small(), random_state(7, 4), 15), small().model, fastrand::Rng::with_seed(5));
    let y = Observations {
        samples: (0..16).map(|_| std::array::from_fn(|_| random.f64() - 0.5)).collect(),
        spectrum: (0..8).map(|_| random.f64() - 0.5).collect(),
        enstrophies: (0..8).map(|_| random.f64() - 0.5).collect(),
    };
    let request = Request { steps: 15, with_spectrum: true };
    for engine in engines() {
        let mut solver = Solver::new(&engine, small(), &Silent);
        let mut pairing = |epsilon: f64| {
            let table = closure.coefficients(&displaced(&guess(), epsilon, &direction()));
            let model = solver.observe(&[window.member(&table)], request).unwrap().remove(0).unwrap();
            crate::numeric::dot(model.samples.as_flattened(), y.samples.as_flattened())
                + crate::numeric::dot(&model.spectrum, &y.spectrum)
                + crate::numeric::dot(&model.enstrophies, &y.enstrophies)
        };
        let tangent = (8.0 * (pairing(1e-3) - pairing(-1e-3)) - pairing(2e-3) + pairing(-2e-3)) / 12e-3;
        let spline = solver
            .differentiate(
                &[window.member(&closure.coefficients(&guess()))],
                request,
                Sweep { adjoints: 1, adjoint: Adjoint::Discrete },
                false,
                |_, _| vec![y.clone()],
            )
            .unwrap();
        assert_close(
            crate::numeric::dot(&closure.pull_back(&guess(), &spline[0][0]), &direction()),
            tangent,
            1e-8,
        );
    }
}

#[test]
fn derivatives_are_finite_where_the_gradient_vanishes() {
    let system =
        System { forcing: spectrum(1, |_, _| 0.0), physics: Physics { beta: 0.0, ..PHYSICS }, ..small() };
    let windows = [window(&system, Spectrum::from_fn(7, |k| f64::from(k.x == 2 && k.y == 0).into()), 10)];
    for engine in engines() {
        let tests = kappa_test(
            &mut problem(&engine, &system, &windows, &ALL_FUNCTIONALS[4..6]),
            &guess(),
            &direction(),
        )
        .unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{tests:?}");
    }
}

#[test]
fn derivatives_depend_on_neither_memory_nor_earlier_calls() {
    let windows = [1, 2].map(|seed| window(&small(), random_state(7, seed), 37));
    for engine in engines() {
        let expected =
            problem(&engine, &small(), &windows, &ALL_FUNCTIONALS).differentiate(&guess()).unwrap();
        let state = super::backend::footprint(&engine, &small(), 9).unwrap().state_bytes;
        for states in [6, 9, 40, 140, 10_000] {
            let mut problem = problem(
                &Engine { memory: states * state, ..engine.clone() },
                &small(),
                &windows,
                &ALL_FUNCTIONALS,
            );
            problem.differentiate(&direction()).unwrap();
            assert!(matches!(problem.differentiate(&control(|_| -500.0)), Err(Error::Diverged(_))));
            problem.evaluate_and_store(&direction()).unwrap().unwrap();
            assert_eq!(problem.differentiate(&guess()).unwrap(), expected);
            assert_eq!(problem.evaluate_and_store(&guess()), Some(problem.evaluate(&guess())));
            assert_eq!(
                problem.differentiate(&guess()).unwrap(),
                expected,
                "{} with {states} states",
                engine.backend_name()
            );
        }
        let refusal = problem(&Engine { memory: 5 * state, ..engine }, &small(), &windows, &ALL_FUNCTIONALS)
            .differentiate(&guess());
        assert!(refusal.unwrap_err().to_string().contains("raise --memory"));
    }
}

#[test]
fn a_blow_up_leaves_the_rest_of_its_batch_alone() {
    let windows = [window(&small(), random_state(7, 1), 20)];
    for engine in engines() {
        let mut problem = problem(&engine, &small(), &windows, &ALL_FUNCTIONALS);
        let outcomes = problem.evaluate_batch(&[control(|_| -500.0), guess()]).unwrap();
        assert!(matches!(&outcomes[0], Err(Error::Diverged(message)) if message.contains("dt = 0.02")));
        assert_eq!(outcomes[1], problem.evaluate(&guess()));
    }
}

#[test]
fn the_continuous_adjoint_converges_to_the_discrete_one() {
    for engine in engines() {
        let error = |steps: usize| {
            let system = system(24, 7, 0.4 / steps as f64);
            let mut problem = problem(
                &engine,
                &system,
                &[window(&system, random_state(7, 1), steps)],
                &ALL_FUNCTIONALS[..1],
            );
            let exact = problem.differentiate(&guess()).unwrap().objective.along(&direction());
            problem.adjoint = Adjoint::Continuous;
            (problem.differentiate(&guess()).unwrap().objective.along(&direction()) / exact - 1.0).abs()
        };
        let (coarse, fine) = (error(10), error(40));
        assert!(fine < coarse / 4.0 && fine < 1e-3 && fine > 1e-9, "{coarse} {fine}");
    }
}

/// Values and derivatives of a few steps.
fn short_sweep(engine: &Engine, grid: usize, cutoff: usize) -> (Vec<f64>, Derivatives) {
    let system = system(grid, cutoff, 0.2 / grid as f64);
    let windows = [1, 2].map(|seed| window(&system, random_state(cutoff, seed), 3));
    let mut problem = problem(engine, &system, &windows, &ALL_FUNCTIONALS[3..5]);
    (problem.evaluate(&guess()).unwrap().iter().collect(), problem.differentiate(&guess()).unwrap())
}

fn assert_matches_cpu(engine: &Engine, grid: usize, cutoff: usize, tolerance: f64) {
    let (found, expected) = (short_sweep(engine, grid, cutoff), short_sweep(&cpu(), grid, cutoff));
    assert_all_close(&found.0, &expected.0, tolerance);
    assert_same(&found.1, &expected.1, tolerance);
}

#[test]
fn the_backends_agree_on_every_kind_of_grid() {
    let Some(engine) = gpu(Precision::F64) else { return };
    for (grid, cutoff) in [(16, 5), (18, 4), (27, 8), (96, 31), (128, 16), (1024, 24)] {
        assert_matches_cpu(&engine, grid, cutoff, 1e-9);
    }
}

#[test]
fn single_precision_is_close_on_both_backends() {
    for engine in
        std::iter::once(crate::testing::open(crate::Backend::Cpu, Precision::F32)).chain(gpu(Precision::F32))
    {
        assert_matches_cpu(&engine, 48, 9, 2e-3);
    }
}

#[test]
fn a_device_with_tight_limits_splits_its_buffers() {
    let Some(engine) = gpu(Precision::F64) else { return };
    let mut device = crate::gpu::Device::open(&crate::gpu::choose(None, 0).unwrap(), Precision::F64).unwrap();
    device.limits.max_storage_buffer_binding_size = 80_000;
    device.limits.max_compute_workgroup_storage_size = 600;
    device.limits.max_compute_invocations_per_workgroup = 4;
    assert_matches_cpu(&Engine { gpu: Some(device.into()), ..engine }, 64, 20, 1e-9);
}

#[test]
fn a_lost_device_is_an_error_with_a_cure() {
    if crate::testing::is_gpu_waived() {
        return;
    }
    let engine = crate::testing::open(crate::Backend::Gpu, Precision::F64);
    let mut problem =
        problem(&engine, &small(), &[window(&small(), random_state(7, 1), 5)], &ALL_FUNCTIONALS[..1]);
    problem.evaluate(&guess()).unwrap();
    engine.gpu.unwrap().handle.destroy();
    assert!(
        matches!(problem.evaluate(&guess()), Err(Error::Failed(message)) if message.contains("--resume"))
    );
}

fn assert_models_match_cpu(engine: &Engine) {
    for model in [Model::default(), model(7, &[Kind::Smagorinsky])] {
        let system =
            System { observed: Filter { shape: Shape::Box, ..Filter::sharp(4) }, stride: 3, ..small() }
                .with_model(model);
        let [found, expected] = [engine, &cpu()]
            .map(|engine| run(engine, &system, &random_state(7, 1), &Coefficients::constant(0.01), 4));
        assert!(distance(&found.state, &expected.state) < 1e-12);
        assert_all_close(found.samples.as_flattened(), expected.samples.as_flattened(), 1e-12);
        assert_all_close(
            &found.observations(&system).spectrum,
            &expected.observations(&system).spectrum,
            1e-12,
        );
    }
}

#[test]
fn the_backends_agree_on_the_dns_and_on_smagorinsky() {
    gpu(Precision::F64).iter().for_each(assert_models_match_cpu);
}

#[cfg(feature = "vkfft")]
#[test]
fn vkfft_agrees_with_the_cpu_and_serves_other_grids() {
    let Some(engine) = gpu(Precision::F64) else { return };
    let vkfft = Engine { fft: Some(crate::Fft::Vkfft), ..engine.clone() };
    assert_matches_cpu(&vkfft, 24, 7, 1e-9);
    assert_models_match_cpu(&vkfft);
    // Without a closure, any grid that is free of aliasing gives the same flow.
    let end = |engine: &Engine, grid: usize| {
        run(
            engine,
            &system(grid, 7, 0.02).with_model(Model::default()),
            &random_state(7, 1),
            &Coefficients::constant(0.0),
            5,
        )
        .state
    };
    assert!(distance(&end(&engine, 25), &end(&cpu(), 24)) < 1e-12);
}

#[test]
fn every_instruction_set_gives_the_same_flow() {
    let (system, initial, table) = (system(54, 17, 0.01), random_state(17, 1), Coefficients::constant(1e-3));
    let end = |widest: InstructionSet| {
        let mut stepper =
            super::cpu::open(&cpu(), widest, &system, Capacity { members: 1, ..Capacity::default() });
        let members = [Member { initial: &initial, coefficients: &table, reference: Default::default() }];
        stepper.load(&members).and_then(|()| stepper.advance(&members, 0..5, true, false)).unwrap();
        stepper.states().unwrap().remove(0)
    };
    let expected = end(InstructionSet::Baseline);
    assert!(
        distance(&end(InstructionSet::Avx2), &expected) < 1e-13
            && distance(&end(InstructionSet::Avx512), &expected) < 1e-13
    );
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let with_threads = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        short_sweep(&Engine { pool: pool.into(), ..cpu() }, 192, 40)
    };
    assert_eq!(with_threads(1), with_threads(3));
}

#[test]
fn dynamic_leith_vanishes_without_interactions_and_is_scale_free() {
    assert!(super::baselines::dynamic_leith(&spectrum(8, |x, y| (3.0 * x + y).cos()), 32) < 1e-12);
    // Once the cascade has set in, the test filter sees a drain of enstrophy.
    let developed = run(
        &cpu(),
        &system(64, 20, 0.01),
        &random_state(3, 6).filtered(20),
        &Coefficients::constant(1e-3),
        150,
    )
    .state;
    let phi = super::baselines::dynamic_leith(&developed, 64);
    assert!(phi > 1e-5 && phi < 1e-2, "{phi}");
    assert_close(super::baselines::dynamic_leith(&developed.multiplied(|_| 3.0.into()), 64), phi, 1e-10);
}

#[test]
fn what_is_recorded_changes_no_trajectory() {
    let coefficient = |state: &Spectrum| 1e-4 * state.enstrophy();
    let end = |statistics_grid: Option<usize>, snapshots: usize| {
        let (recording, mut solver) =
            (Recording { steps: 230, statistics_grid, snapshots }, Solver::new(&cpu(), small(), &Silent));
        let mut trajectory = Trajectory::start(&solver, random_state(7, 1), recording);
        trajectory
            .run(
                &mut solver,
                &Closure::dynamic(5, move |state| Coefficients::constant(coefficient(state))),
                recording,
                Default::default(),
                |_| Ok(()),
            )
            .unwrap();
        assert_eq!(trajectory.snapshots.len(), snapshots + snapshots.min(1));
        trajectory.state
    };
    let by_hand = (0..46).fold(random_state(7, 1), |state, _| {
        run(&cpu(), &small(), &state, &Coefficients::constant(coefficient(&state)), 5).state
    });
    assert!(end(None, 0) == by_hand && end(Some(24), 150) == by_hand);
}

/// Every combination of the terms that can be learned.
fn combinations() -> impl Iterator<Item = Vec<Kind>> {
    let kinds: Vec<Kind> = Kind::learnable().collect();
    (1..1_usize << kinds.len())
        .map(move |set| (0..kinds.len()).filter(|bit| set >> bit & 1 == 1).map(|bit| kinds[bit]).collect())
}

/// A problem on a box of side 5 whose objective compares every third field, with a control and a direction.
fn with_terms(engine: &Engine, grid: usize, kinds: &[Kind]) -> (ClosureProblem<'static>, Vec<f64>, Vec<f64>) {
    let physics = Physics { length: 5.0, hyperviscosity: (1e-5, 2), ..PHYSICS };
    let system = System { physics, ..system(grid, 7, 0.02).with_model(model(7, kinds)) };
    let mut windows = [1, 2].map(|seed| window(&system, random_state(7, seed), 6));
    windows
        .iter_mut()
        .for_each(|window| window.reference = window.reference.iter().step_by(3).cloned().collect());
    let wave = |phase: f64| {
        let values = |part: &super::model::Part| {
            part.term
                .points()
                .iter()
                .map(|x| part.term.typical() * (1.0 + 0.5 * (3.0 * x + phase).cos()))
                .collect()
        };
        system.model.control(&system.model.parts().iter().map(values).collect::<Vec<Vec<f64>>>())
    };
    let functionals = [&[Functional::Vorticity(3)], &ALL_FUNCTIONALS[6..]].concat();
    (problem(engine, &system, &windows, &functionals), wave(0.0), wave(2.0))
}

#[test]
fn every_combination_of_terms_has_exact_derivatives_under_any_budget() {
    for kinds in combinations() {
        let (mut problem, control, direction) = with_terms(&cpu(), 24, &kinds);
        let tests = kappa_test(&mut problem, &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{kinds:?}: {tests:?}");
        let memory = 7 * super::backend::footprint(&cpu(), &problem.solver.system, 4).unwrap().state_bytes;
        let mut checkpointed = with_terms(&Engine { memory, ..cpu() }, 24, &kinds).0;
        assert_eq!(checkpointed.differentiate(&control), problem.differentiate(&control));
    }
}

#[test]
fn the_backends_agree_on_every_combination_of_terms() {
    let Some(engine) = gpu(Precision::F64) else { return };
    let all = Kind::learnable().count();
    for kinds in combinations() {
        let (mut on_cpu, control, _) = with_terms(&cpu(), 32, &kinds);
        let has_own_planes = cfg!(feature = "vkfft") && (kinds == [Kind::Spectral] || kinds.len() == all);
        for fft in [None].into_iter().chain(has_own_planes.then_some(Some(crate::Fft::Vkfft))) {
            let mut on_gpu = with_terms(&Engine { fft, ..engine.clone() }, 32, &kinds).0;
            let [found, expected] = [&mut on_gpu, &mut on_cpu]
                .map(|problem| problem.evaluate_and_store(&control).unwrap().unwrap());
            found
                .iter()
                .zip(expected.iter())
                .for_each(|(found, expected)| assert_close(found, expected, 1e-10));
            assert_same(
                &on_gpu.differentiate(&control).unwrap(),
                &on_cpu.differentiate(&control).unwrap(),
                1e-9,
            );
        }
    }
}

#[test]
fn at_its_lower_bound_the_spectral_viscosity_leaves_every_mode_damped() {
    for (cutoff, points, drag) in [(1, 2, 0.1), (2, 9, 0.0), (21, 24, 0.0), (100, 5, 1e-3), (300, 24, 0.0)] {
        let physics = Physics { drag, hyperviscosity: (1e-9, 4), ..PHYSICS };
        let setting = Setting {
            physics,
            filter: Filter::sharp(cutoff),
            vorticity: 1.0,
            nu0: 0.0,
            s_max: 1.0,
            sobolev: [0.0; 2],
        };
        let model = Model::new([
            Kind::Spectral.build(&setting, Options { points: Some(points), ..Options::default() })
        ]);
        let damping =
            model.coefficients(&model.bounds().iter().map(|[low, _]| *low).collect::<Vec<f64>>()).damping;
        for (mode, gamma) in
            Spectrum::wavenumbers(cutoff).zip(damping).filter(|(mode, _)| mode.is_kept(cutoff))
        {
            assert!(gamma < 0.0 && -gamma < 0.95 * physics.decay(mode.squared()), "{cutoff} {mode:?}");
        }
    }
}

#[test]
fn backscatter_returns_its_share_of_the_energy() {
    let state = random_state(9, 3);
    let drain = |returned: f64| -> f64 {
        let rates = super::baselines::jansen_held(&state, 1e-4, returned);
        state
            .modes()
            .map(|(k, mode)| {
                rates[Spectrum::index(9, k)] * k.parseval_weight() * mode.norm_sqr() / k.squared()
            })
            .sum()
    };
    assert_close(drain(0.9), 0.1 * drain(0.0), 1e-12);
}

#[test]
fn a_batch_of_runs_is_each_run_alone() {
    use super::ensemble::{Run, advance};

    let closures = [1e-4, -9.0, 2e-4]
        .map(|factor| Closure::dynamic(5, move |state| Coefficients::constant(factor * state.enstrophy())));
    let (initial, mut solver) = (random_state(7, 1), Solver::new(&cpu(), small(), &Silent));
    let mut runs = closures.each_ref().map(|closure| Run::new(closure, &initial, Vec::new()));
    advance(&mut solver, &mut runs, 7, 3, |seen, _, state| seen.push(state.clone())).unwrap();
    let recording = Recording { steps: 21, statistics_grid: None, snapshots: 3 };
    let mut alone = Trajectory::start(&solver, initial, recording);
    alone.run(&mut solver, &closures[2], recording, Default::default(), |_| Ok(())).unwrap();
    assert!(runs[1].has_blown_up && runs[2].gathered == alone.snapshots[1..]);
}
