//! Exact solutions, budgets and statistics.

use super::*;
use tangentflow_solver::closure::baselines::{Viscosity, dynamic_constant};

#[test]
fn a_rossby_wave_decays_and_travels_exactly() {
    let system =
        System { forcing: spectrum(1, |_, _| 0.0), dt: 0.005, ..small() }.with_model(ClosureModel::default());
    let wave = |time: f64| {
        spectrum(7, |x, y| {
            (-(2e-3 * 13.0 + 0.05) * time).exp() * (3.0 * x + 2.0 * y + 1.5 * 3.0 / 13.0 * time).cos()
        })
    };
    for engine in engines() {
        assert!(distance(&run(&engine, &system, &wave(0.0), &constant(0.0), 100).state, &wave(0.5)) < 1e-9);
    }
}

#[test]
fn the_time_stepping_is_third_order() {
    // A constant φ and no cap on s keep the right-hand side smooth enough.
    let end = |steps: usize| {
        run(&cpu(), &system(24, 7, 0.4 / steps as f64), &random_state(7, 1), &constant(1e-3), steps).state
    };
    let (coarse, medium, fine) = (end(20), end(40), end(80));
    assert_close((distance(&coarse, &medium) / distance(&medium, &fine)).log2(), 3.0, 0.03);
}

#[test]
fn energy_and_enstrophy_budgets_close() {
    let (phi, base) = (3e-3, System { dt: 1e-3, ..small() });
    for (kind, model) in [
        ("none", model(7, &[])),
        ("leith", model(7, &[Kind::EddyViscosity])),
        ("smagorinsky", smagorinsky(7)),
    ] {
        let system = base.with_model(model);
        let trajectory = run(&cpu(), &system, &random_state(7, 2), &constant(phi), 100);
        // d/dt ½∫w·a = ∫f·a − ∫(ν + ν_N) ∇w·∇a − α∫w·a, for a = w and for a = ψ.
        let rate = |w: &Spectrum, a: &Spectrum| {
            let [dw, da] = [w, a].map(|field| field.gradient().map(|component| component.field(24)));
            let [[xx, xy], [_, yy]] = w
                .streamfunction()
                .gradient()
                .map(|component| component.gradient().map(|second| second.field(24)));
            let eddy = match kind {
                "none" => Array2::zeros((24, 24)),
                "leith" => magnitude(&dw).mapv(|root| phi * ((TAU / 7.0).powi(3) * root + 0.01)),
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
    .with_model(ClosureModel::default());
    let trajectory = run(&cpu(), &system, &random_state(7, 3), &constant(0.0), 1);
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
fn dynamic_leith_vanishes_without_interactions_and_is_scale_free() {
    assert!(dynamic_constant(Viscosity::Leith, &spectrum(8, |x, y| (3.0 * x + y).cos()), 32) < 1e-12);
    // Once the cascade has set in, the test filter sees a drain of enstrophy.
    let developed =
        run(&cpu(), &system(64, 20, 0.01), &random_state(3, 6).filtered(20), &constant(1e-3), 150).state;
    let phi = dynamic_constant(Viscosity::Leith, &developed, 64);
    assert!(phi > 1e-5 && phi < 1e-2, "{phi}");
    assert_close(dynamic_constant(Viscosity::Leith, &developed.multiplied(|_| 3.0.into()), 64), phi, 1e-10);
}

#[test]
fn what_is_recorded_changes_no_trajectory() {
    let coefficient = |state: &Spectrum| 1e-4 * state.enstrophy();
    let end = |statistics_grid: Option<usize>, snapshot_every: Option<usize>| {
        let (recording, mut solver) = (
            Recording { steps: 230, statistics_grid, snapshot_every },
            Solver::new(&cpu(), small(), &Silent),
        );
        let mut trajectory = Trajectory::start(&solver, random_state(7, 1), Default::default(), recording);
        trajectory
            .run(
                &mut solver,
                &Closure::dynamic(5, move |state| constant(coefficient(state))),
                recording,
                Default::default(),
                |_| Ok(()),
            )
            .unwrap();
        assert_eq!(trajectory.snapshots.len(), snapshot_every.map_or(0, |every| 230 / every + 1));
        trajectory.state
    };
    let by_hand = (0..46).fold(random_state(7, 1), |state, _| {
        run(&cpu(), &small(), &state, &constant(coefficient(&state)), 5).state
    });
    assert!(end(None, None) == by_hand && end(Some(24), Some(3)) == by_hand);
}

#[test]
fn at_its_lower_bound_the_spectral_viscosity_leaves_every_mode_damped() {
    for (cutoff, points, drag) in [(1, 2, 0.1), (2, 9, 0.0), (21, 24, 0.0), (100, 5, 1e-3), (300, 24, 0.0)] {
        let physics = Physics { drag, hyperviscosity: (1e-9, 4), ..PHYSICS };
        let setting = Setting { physics, ..setting(3 * cutoff + 3, cutoff) };
        let term = Kind::Spectral.build(&setting, Options { points: Some(points), ..Options::default() });
        let model = ClosureModel::new(&setting, [term], None, &[]);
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
        let rates = tangentflow_solver::closure::baselines::jansen_held(&state, 1e-4, returned);
        state
            .modes()
            .map(|(k, mode)| {
                rates[Spectrum::index(9, k)] * k.parseval_weight() * mode.norm_sqr() / k.squared()
            })
            .sum()
    };
    assert_close(drain(0.9), 0.1 * drain(0.0), 1e-12);
}
