//! The solver against exact solutions, budgets, finite differences, and the other backend.

mod backends;
mod derivatives;
mod formulas;
mod layers;
mod networks;
mod physics;

use std::f64::consts::{PI, TAU};

use ndarray::Array2;

use crate::engines::{cpu, engines, gpu};
use tangentflow_core::numeric::{displaced, trapezoid_mean};
use tangentflow_core::{Alone, Error, Precision, Silent};
use tangentflow_optimize::{Derivatives, Problem, kappa_test};
use tangentflow_solver::checkpoint::Adjoint;
use tangentflow_solver::closure::coefficients::Coefficients;
use tangentflow_solver::closure::functional::{Functional, Integral, Observations};
use tangentflow_solver::closure::long_run::Closure;
use tangentflow_solver::closure::model::{ClosureModel, WrittenClosure};
use tangentflow_solver::closure::physics::{Filter, Physics, Shape};
use tangentflow_solver::closure::problem::{ClosureProblem, Window};
use tangentflow_solver::closure::solver::{AdjointRequest, Request, Solver};
use tangentflow_solver::closure::statistics::{Statistics, magnitude};
use tangentflow_solver::closure::stepper::Capacity;
use tangentflow_solver::closure::system::System;
use tangentflow_solver::closure::table::Table;
use tangentflow_solver::closure::terms::Kind;
use tangentflow_solver::closure::terms::parameter::{Definition, Form};
use tangentflow_solver::closure::terms::term::{Options, Setting};
use tangentflow_solver::closure::trajectory::{Recording, Trajectory};
use tangentflow_solver::engine::Engine;
use tangentflow_solver::spectral::Spectrum;
use tangentflow_testing::{assert_all_close, assert_close};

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

const PHYSICS: Physics = Physics { viscosity: 2e-3, drag: 0.05, beta: 1.5, ..Physics::EULER };

fn setting(grid: usize, cutoff: usize) -> Setting {
    Setting {
        is_decaying: false,
        physics: PHYSICS,
        filter: Filter::sharp(cutoff),
        grid,
        modes: cutoff,
        vorticity: 2.0,
        nu0: 0.01,
        s_max: 40.0,
        sobolev: [0.03; 2],
    }
}

fn model(cutoff: usize, kinds: &[Kind]) -> ClosureModel {
    let (setting, options) =
        (setting(3 * cutoff + 3, cutoff), Options { points: Some(32), ..Options::default() });
    ClosureModel::new(&setting, kinds.iter().map(|kind| kind.build(&setting, options.clone())), None, &[])
}

/// A `formula` with whichever of these it names: the numbers `c` and `c2`, the kernels `radial` and `oblong`, and
/// the curve `bend`.
fn written(grid: usize, cutoff: usize, formula: &str) -> ClosureModel {
    let forms = [
        ("c", Form::Number),
        ("c2", Form::Number),
        ("radial", Form::Kernel),
        ("oblong", Form::AnisotropicKernel),
        ("bend", Form::Curve([-2.0, 3.0])),
    ];
    let define = |(name, form): (&str, Form)| {
        let axis = form.axis(5, grid, cutoff);
        let initial = form.places(&axis).iter().map(|[x, y]| 0.6 + 0.3 * (2.0 * x - y).sin()).collect();
        Definition { form, axis, initial, ..Definition::number(name, 0.0) }
    };
    let is_named = |(name, _): &(&str, Form)| {
        formula.split(|letter: char| !letter.is_alphanumeric()).any(|word| word == *name)
    };
    let closure =
        WrittenClosure::parse(formula, forms.into_iter().filter(is_named).map(define).collect()).unwrap();
    ClosureModel::new(&setting(grid, cutoff), [], Some(&closure), &[])
}

fn smagorinsky(cutoff: usize) -> ClosureModel {
    written(
        3 * cutoff + 3,
        cutoff,
        "nu = c*eta^2*sqrt((dx(u) - dy(v))^2 + (dx(v) + dy(u))^2)\ndx(nu*dx(omega)) + dy(nu*dy(omega))",
    )
}

/// For a closure with one curve or one number.
fn constant(value: f64) -> Coefficients {
    Coefficients { numbers: vec![value], tables: vec![Table::constant(value)], ..Coefficients::default() }
}

fn system(grid: usize, cutoff: usize, dt: f64) -> System {
    System {
        forcing: spectrum(4, |x, y| 0.3 * (4.0 * x).cos() + 0.2 * (x - 3.0 * y).sin()),
        model: model(cutoff, &[Kind::EddyViscosity]),
        ..System::new(grid, cutoff, dt, PHYSICS)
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
    let recording = Recording { steps, statistics_grid: Some(system.grid), snapshot_every: Some(1) };
    let mut solver = Solver::new(engine, system.clone(), &Silent);
    let (mut trajectory, mut coefficients) =
        (Trajectory::start(&solver, initial.clone(), Default::default(), recording), table.clone());
    coefficients.tables.truncate(system.model.curves());
    trajectory
        .run(&mut solver, &Closure::fixed(coefficients), recording, Default::default(), |_| Ok(()))
        .unwrap();
    trajectory
}

fn window(system: &System, initial: Spectrum, steps: usize) -> Window {
    let target = run(&cpu(), &system.with_model(ClosureModel::default()), &initial, &constant(0.0), steps);
    Window {
        start_time: 0.0,
        realisation: 0,
        subgrid: None,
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
        functionals: functionals.iter().map(|&functional| functional.into()).collect(),
        adjoint: Adjoint::Discrete,
        team: &Alone,
        recorded: None,
        differentiated: None,
    }
}

fn control(function: impl Fn(f64) -> f64) -> Vec<f64> {
    tangentflow_solver::closure::basis::chebyshev_points(32)
        .into_iter()
        .map(|sigma| 2e-3 * function(sigma))
        .collect()
}

fn guess() -> Vec<f64> {
    control(|sigma| 1.0 + 0.5 * (PI * sigma).cos())
}

fn direction() -> Vec<f64> {
    control(|sigma| 0.7 + (3.0 * PI * sigma).cos())
}

/// The same GPU, opened again and then changed.
fn altered(engine: &Engine, change: impl FnOnce(&mut tangentflow_solver::gpu::Device)) -> Engine {
    let adapter = tangentflow_solver::gpu::choose(None, 0).unwrap();
    let mut device = tangentflow_solver::gpu::Device::open(&adapter, Precision::F64, false).unwrap();
    change(&mut device);
    Engine { gpu: Some(device.into()), ..engine.clone() }
}

fn distance(a: &Spectrum, b: &Spectrum) -> f64 {
    (a.plus(-1.0, b).enstrophy() / b.enstrophy()).sqrt()
}

fn assert_same(found: &Derivatives, expected: &Derivatives, tolerance: f64) {
    found
        .iter()
        .zip(expected.iter())
        .for_each(|(found, expected)| assert_all_close(&found.0, &expected.0, tolerance));
}

/// Every combination of the terms that can be learned.
fn combinations() -> impl Iterator<Item = Vec<Kind>> {
    let kinds: Vec<Kind> = Kind::all().collect();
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
        let values = |part: &tangentflow_solver::closure::model::Part| {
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
