//! Flows with a deformation radius against linear theory, conservation laws, finite differences and the other backend.

use std::sync::Arc;

use num_complex::Complex64;
use tangentflow_formula::{Expression, Stratification};
use tangentflow_solver::closure::forcing::Unsteady;
use tangentflow_solver::closure::measure::Measure;
use tangentflow_solver::closure::random_forcing::{RandomForcing, Ring};
use tangentflow_solver::closure::system::Sponge;
use tangentflow_solver::spectral::Wavenumber;

use super::*;

const TWO: Stratification = Stratification { deformation_radius: Some(0.2), depths: Some([1.0, 3.0]) };
const ONE: Stratification = Stratification { depths: None, ..TWO };

fn layered_state(stratification: Stratification, cutoff: usize, seed: u64) -> Spectrum {
    Spectrum::stacked(&Vec::from_iter(
        (0..stratification.layers() as u64).map(|layer| random_state(cutoff, seed + 10 * layer)),
    ))
}

#[test]
fn a_baroclinic_wave_grows_at_the_rate_of_linear_theory() {
    let (shear, beta, mode) = (0.5, 1.0, Wavenumber { x: 3, y: 1 });
    let physics = Physics { stratification: TWO, mean_flow: [shear, 0.0], beta, ..Physics::EULER };
    // Phillips's problem: [(U − c)(K² + F₁) − β₁][(−c)(K² + F₂) − β₂] = (U − c)(−c) F₁F₂, a quadratic in c.
    let (upper, lower, squared) = (0.75 / 0.04, 0.25 / 0.04, mode.squared());
    let (first, second) = (shear * (squared + upper) - (beta + upper * shear), -(beta - lower * shear));
    let a = (squared + upper) * (squared + lower) - upper * lower;
    let b = -first * (squared + lower) - second * (squared + upper) + shear * upper * lower;
    let expected = mode.x as f64 * (4.0 * a * first * second - b * b).sqrt() / (2.0 * a);
    let wave =
        Spectrum::layered(
            2,
            7,
            |layer, k| if (layer, k.x, k.y) == (0, 3, 1) { 1e-18.into() } else { Complex64::ZERO },
        );
    for engine in engines() {
        let states = run(&engine, &System::new(24, 7, 0.02, physics), &wave, &constant(0.0), 1600).snapshots;
        let found = (states[1600].at(mode).norm() / states[1500].at(mode).norm()).ln() / 2.0;
        assert_close(found, expected, 1e-5);
    }
}

#[test]
fn without_dissipation_the_energy_and_each_potential_enstrophy_are_conserved() {
    // One layer with this radius evolves more slowly than two.
    let cases = |engine: Engine| [(engine.clone(), ONE, 0.004), (engine, TWO, 0.0012)];
    for (engine, stratification, dt) in engines().into_iter().flat_map(cases) {
        let physics = Physics { stratification, ..Physics::EULER };
        let initial = layered_state(stratification, 7, 1).multiplied(|_| 3.0.into());
        let end = run(&engine, &System::new(24, 7, dt, physics), &initial, &constant(0.0), 1500).state;
        // −½ Σ H ∫χq, which is kinetic and potential.
        let energy = |state: &Spectrum| -> f64 {
            let of_layer = |layer: usize| -> f64 {
                let stream = physics.vorticity(state, layer).streamfunction();
                stream
                    .modes()
                    .map(|(k, mode)| k.parseval_weight() * (mode.conj() * state.in_layer(layer, k)).re)
                    .sum()
            };
            (0..state.layers()).map(|layer| stratification.shares()[layer] * of_layer(layer)).sum()
        };
        assert!(distance(&end, &initial) > 0.3);
        assert_close(energy(&end), energy(&initial), 1e-8);
        (0..end.layers()).for_each(|layer| {
            assert_close(end.layer(layer).enstrophy(), initial.layer(layer).enstrophy(), 1e-8)
        });
    }
}

struct Travelling;

impl Unsteady for Travelling {
    fn at(&self, time: f64, _: u64) -> Spectrum {
        spectrum(if time < 0.03 { 3 } else { 5 }, |x, y| (2.0 * x - 40.0 * time).cos() * y.sin())
    }

    fn identity(&self) -> String {
        "travelling".into()
    }
}

/// Every term at once, with modes that alias under a sponge unless they are few.
fn with_everything(
    engine: &Engine,
    stratification: Stratification,
    modes: usize,
) -> (ClosureProblem<'static>, Vec<f64>) {
    let physics = Physics { stratification, mean_flow: [0.3, -0.1], has_zonal_views: true, ..PHYSICS };
    let ring = Ring { rate: 0.1, shell: 3.0, width: 1.0, correlation_time: 0.0, seed: 1 };
    let setting = Setting { physics, modes, ..setting(24, 6) };
    let copy =
        |layer: usize| Definition { layer: Some(layer), ..Definition::number("c", 0.5 + layer as f64) };
    let formula = "0.1*c*(advect(pv) + upper(omega)*lower(u) + depth_mean(mean(v^2))*lap(pv)/9)";
    let closure = WrittenClosure::parse(formula, (0..physics.layers()).map(copy).collect()).unwrap();
    let system = System {
        forcing: small().forcing,
        unsteady: vec![
            Arc::new(Travelling),
            Arc::new(RandomForcing::new(ring, &physics, 0.02, Filter::sharp(6), modes)),
        ],
        topography: (modes > 7).then(|| spectrum(5, |x, y| (x + 4.0 * y).sin())),
        sponge: Some(Sponge { rate: Expression::parse("9*q^8", &Sponge::VARIABLES).unwrap(), cutoff: 6 }),
        observed: Filter::sharp(6),
        model: ClosureModel::new(
            &setting,
            [Kind::Spectral.build(&setting, Options::default())],
            Some(&closure),
            &[],
        ),
        ..System::new(24, modes, 0.02, physics)
    };
    let windows = [1, 2].map(|seed| Window {
        start_time: 0.01 * seed as f64,
        ..window(&system, layered_state(stratification, modes, seed), 4)
    });
    let last = physics.potential_view(physics.layers() - 1);
    let functionals = vec![
        Measure {
            functional: Functional::Vorticity(1),
            first: physics.potential_view(0),
            last,
            without: None,
        },
        Measure {
            functional: Functional::Band(Integral::Energy, [2, 4]),
            first: last / 2,
            last: last / 2,
            without: Some(physics.zonal_view(last / 2)),
        },
        Measure { functional: Functional::Mean(Integral::Enstrophy), first: last, last, without: None },
    ];
    let control = system.model.nominal().iter().map(|entry| entry + 0.1).collect();
    (ClosureProblem { functionals, ..problem(engine, &system, &windows, &[]) }, control)
}

const CASES: [(Stratification, usize); 3] = [(ONE, 11), (TWO, 7), (TWO, 11)];

#[test]
fn layered_flows_have_exact_derivatives() {
    for (stratification, modes) in CASES {
        let (mut problem, control) = with_everything(&cpu(), stratification, modes);
        let direction: Vec<f64> = (0..control.len()).map(|index| 1.0 + (index as f64).sin()).collect();
        let tests = kappa_test(&mut problem, &control, &direction).unwrap();
        assert!(tests.iter().all(|test| test.smallest_error() < 1e-5), "{tests:?}");
    }
}

#[test]
fn layered_derivatives_depend_on_neither_the_backend_nor_the_memory() {
    for (stratification, modes) in CASES {
        let (mut on_cpu, control) = with_everything(&cpu(), stratification, modes);
        let (values, expected) =
            (on_cpu.evaluate(&control).unwrap(), on_cpu.differentiate(&control).unwrap());
        for engine in engines() {
            let mut whole = with_everything(&engine, stratification, modes).0;
            assert_all_close(
                &Vec::from_iter(whole.evaluate(&control).unwrap().iter()),
                &Vec::from_iter(values.iter()),
                1e-11,
            );
            let found = whole.differentiate(&control).unwrap();
            assert_same(&found, &expected, 1e-10);
            if modes == 7 {
                let state = tangentflow_solver::closure::backend::footprint(&engine, &whole.solver.system, 3)
                    .unwrap()
                    .state_bytes;
                let mut checkpointed =
                    with_everything(&Engine { memory: 7 * state, ..engine }, stratification, modes).0;
                assert_eq!(checkpointed.differentiate(&control).unwrap(), found);
            }
        }
    }
}
