//! The adjoint against finite differences and the tangent.

use super::*;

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
        extra_views: 0,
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
            tangentflow_core::numeric::dot(model.samples.as_flattened(), y.samples.as_flattened())
                + tangentflow_core::numeric::dot(&model.spectrum, &y.spectrum)
                + tangentflow_core::numeric::dot(&model.enstrophies, &y.enstrophies)
        };
        let tangent = (8.0 * (pairing(1e-3) - pairing(-1e-3)) - pairing(2e-3) + pairing(-2e-3)) / 12e-3;
        let spline = solver
            .differentiate(
                &[window.member(&closure.coefficients(&guess()))],
                request,
                AdjointRequest { adjoints: 1, adjoint: Adjoint::Discrete },
                false,
                |_, _| vec![y.clone()],
            )
            .unwrap();
        assert_close(
            tangentflow_core::numeric::dot(&closure.pull_back(&guess(), &spline[0][0]), &direction()),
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
        let state =
            tangentflow_solver::closure::backend::footprint(&engine, &small(), 9).unwrap().state_bytes;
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

#[test]
fn every_combination_of_terms_has_exact_derivatives_under_any_budget() {
    for kinds in combinations() {
        let (mut problem, control, direction) = with_terms(&cpu(), 24, &kinds);
        let tests = kappa_test(&mut problem, &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{kinds:?}: {tests:?}");
        let memory = 7 * tangentflow_solver::closure::backend::footprint(&cpu(), &problem.solver.system, 4)
            .unwrap()
            .state_bytes;
        let mut checkpointed = with_terms(&Engine { memory, ..cpu() }, 24, &kinds).0;
        assert_eq!(checkpointed.differentiate(&control), problem.differentiate(&control));
    }
}
