//! Constrained problems with known optima, from Hock and Schittkowski, *Test Examples for Nonlinear
//! Programming Codes* (1981). `--nocapture` prints the evaluations that each takes.

use std::f64::consts::SQRT_2;

use num_complex::Complex64;

use super::Constraint::{AtLeast, AtMost, Equals};
use super::*;
use crate::Result;

/// J, and then each constrained quantity.
type Formulas = Box<dyn Fn(&[Complex64]) -> Vec<Complex64>>;

/// Differentiated by complex steps, which is exact to round-off.
struct Algebraic {
    formulas: Formulas,
    batch: usize,
}

impl Problem for Algebraic {
    fn evaluate(&mut self, x: &[f64]) -> Result<Values> {
        let x: Vec<Complex64> = x.iter().map(|&x| x.into()).collect();
        Ok(Values::from_list((self.formulas)(&x).iter().map(|value| value.re).collect()))
    }

    fn evaluate_and_store(&mut self, x: &[f64]) -> Option<Result<Values>> {
        Some(self.evaluate(x))
    }

    fn differentiate(&mut self, x: &[f64]) -> Result<Derivatives> {
        let column = |entry: usize| {
            let x: Vec<Complex64> = (0..x.len())
                .map(|index| Complex64::new(x[index], 1e-40 * f64::from(index == entry)))
                .collect();
            (self.formulas)(&x)
        };
        let columns: Vec<_> = (0..x.len()).map(column).collect();
        Ok(Derivatives::from_list(
            (0..columns[0].len()).map(|row| columns.iter().map(|column| 1e40 * column[row].im).collect()),
        ))
    }

    fn riesz(&self, derivative: &Derivative) -> Gradient {
        Gradient(derivative.0.clone())
    }

    fn free_batch(&self) -> usize {
        self.batch
    }
}

struct Case {
    name: &'static str,
    formulas: Formulas,
    constraints: Vec<Constraint>,
    bounds: Vec<[f64; 2]>,
    start: Vec<f64>,
    optimum: f64,
}

fn case(
    name: &'static str,
    formulas: impl Fn(&[Complex64]) -> Vec<Complex64> + 'static,
    constraints: &[Constraint],
    start: &[f64],
    optimum: f64,
) -> Case {
    Case {
        name,
        formulas: Box::new(formulas),
        constraints: constraints.into(),
        bounds: Vec::new(),
        start: start.into(),
        optimum,
    }
}

fn square(x: Complex64) -> Complex64 {
    x * x
}

#[rustfmt::skip]
fn hock_schittkowski() -> Vec<Case> {
    vec![
        case("6", |x| vec![square(1.0 - x[0]), 10.0 * (x[1] - square(x[0]))], &[Equals(0.0)], &[-1.2, 1.0], 0.0),
        case("7", |x| vec![(1.0 + square(x[0])).ln() - x[1], square(1.0 + square(x[0])) + square(x[1])],
            &[Equals(4.0)], &[2.0, 2.0], -(3_f64.sqrt())),
        case("40", |x| vec![-x[0] * x[1] * x[2] * x[3], x[0].powi(3) + square(x[1]), square(x[0]) * x[3] - x[2], square(x[3]) - x[1]],
            &[Equals(1.0), Equals(0.0), Equals(0.0)], &[0.8; 4], -0.25),
        case("43", |x| {
            let [a, b, c, d] = [0, 1, 2, 3].map(|index| square(x[index]));
            vec![
                a + b + 2.0 * c + d - 5.0 * x[0] - 5.0 * x[1] - 21.0 * x[2] + 7.0 * x[3],
                a + b + c + d + x[0] - x[1] + x[2] - x[3],
                a + 2.0 * b + c + 2.0 * d - x[0] - x[3],
                2.0 * a + b + c + 2.0 * x[0] - x[1] - x[3],
            ]
        }, &[AtMost(8.0), AtMost(10.0), AtMost(5.0)], &[0.0; 4], -44.0),
        Case { bounds: vec![[-4.5, 4.5], [-4.5, 4.5], [-5.0, 5.0]], ..case("65", |x| vec![
            square(x[0] - x[1]) + square(x[0] + x[1] - 10.0) / 9.0 + square(x[2] - 5.0),
            x.iter().copied().map(square).sum(),
        ], &[AtMost(48.0)], &[-5.0, 5.0, 0.0], 0.953_528_856_7) },
        Case { bounds: vec![[1.0, 5.0]; 4], ..case("71", |x| vec![
            x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], x.iter().product(), x.iter().copied().map(square).sum(),
        ], &[AtLeast(25.0), Equals(40.0)], &[1.0, 5.0, 5.0, 1.0], 17.014_017_3) },
        case("77", |x| vec![
            square(x[0] - 1.0) + square(x[0] - x[1]) + square(x[2] - 1.0) + (x[3] - 1.0).powi(4) + (x[4] - 1.0).powi(6),
            square(x[0]) * x[3] + (x[3] - x[4]).sin(),
            x[1] + x[2].powi(4) * square(x[3]),
        ], &[Equals(2.0 * SQRT_2), Equals(8.0 + SQRT_2)], &[2.0; 5], 0.241_505_13),
        case("100", |x| vec![
            square(x[0] - 10.0) + 5.0 * square(x[1] - 12.0) + x[2].powi(4) + 3.0 * square(x[3] - 11.0) + 10.0 * x[4].powi(6)
                + 7.0 * square(x[5]) + x[6].powi(4) - 4.0 * x[5] * x[6] - 10.0 * x[5] - 8.0 * x[6],
            2.0 * square(x[0]) + 3.0 * x[1].powi(4) + x[2] + 4.0 * square(x[3]) + 5.0 * x[4],
            7.0 * x[0] + 3.0 * x[1] + 10.0 * square(x[2]) + x[3] - x[4],
            23.0 * x[0] + square(x[1]) + 6.0 * square(x[5]) - 8.0 * x[6],
            4.0 * square(x[0]) + square(x[1]) - 3.0 * x[0] * x[1] + 2.0 * square(x[2]) + 5.0 * x[5] - 11.0 * x[6],
        ], &[AtMost(127.0), AtMost(282.0), AtMost(196.0), AtMost(0.0)], &[1.0, 2.0, 0.0, 4.0, 0.0, 1.0, 1.0], 680.630_057_3),
    ]
}

/// 64 points, each held on or within the unit circle, as near as can be to points at known distances.
fn circles(name: &'static str, constraint: fn(f64) -> Constraint) -> Case {
    let radius = |point: usize| 0.3 + 0.04 * point as f64;
    let formulas = move |x: &[Complex64]| {
        let misfit = |(point, x): (usize, &[Complex64])| {
            let angle = (point as f64).sin();
            square(x[0] - radius(point) * angle.cos()) + square(x[1] - radius(point) * angle.sin())
        };
        std::iter::once(x.chunks(2).enumerate().map(misfit).sum())
            .chain(x.chunks(2).map(|x| square(x[0]) + square(x[1])))
            .collect()
    };
    let is_held = |&point: &usize| radius(point) > 1.0 || constraint(1.0) == Equals(1.0);
    let optimum = (0..64).filter(is_held).map(|point| (radius(point) - 1.0).powi(2)).sum();
    case(name, formulas, &[constraint(1.0); 64], &[1.0, 0.5].repeat(64), optimum)
}

#[test]
fn the_known_optima_are_reached_through_feasible_points() {
    for (bounding, batch) in [(Bounding::Project, 1), (Bounding::Clip, 1), (Bounding::Clip, 4)] {
        for case in hock_schittkowski()
            .into_iter()
            .chain([circles("64 equalities", Equals), circles("64 inequalities", AtMost)])
        {
            let settings = Settings {
                bounds: case.bounds,
                bounding,
                control_scale: 1.0,
                constraint_tolerance: 1e-9,
                ..Settings::new(case.constraints)
            };
            let state =
                minimize(&mut Algebraic { formulas: case.formulas, batch }, &settings, case.start, |state| {
                    assert_eq!(settings.clipped(state.control().to_vec()), state.control());
                    Ok(())
                })
                .unwrap();
            let is_optimal = |iterate: &&Iterate| {
                iterate.violation <= 1e-9
                    && (iterate.values.objective - case.optimum).abs() <= 1e-6 * case.optimum.abs().max(1.0)
            };
            let reached = state
                .history()
                .iter()
                .find(is_optimal)
                .unwrap_or_else(|| panic!("{}: {:?}", case.name, state.latest()));
            let gradients = reached.solves.adjoint / (1 + settings.constraints.len());
            println!(
                "{}, {bounding:?}, batch {batch}: {} evaluations and {gradients} gradients",
                case.name, reached.solves.forward
            );
            assert!(
                is_optimal(&state.latest())
                    && state.history()[1..].iter().all(|iterate| iterate.violation <= 1e-9)
            );
            assert!(reached.solves.forward <= 200 * batch && gradients <= 40, "{}", case.name);
        }
    }
}

#[test]
fn a_level_of_round_off_counts_as_zero_and_a_small_one_does_not() {
    for (scale, level) in [(1.0, 1e-17), (1e-14, 1e-14)] {
        let formulas = Box::new(move |x: &[Complex64]| {
            vec![square(x[0] - 3.0) + square(x[1]), scale * (x[0] + 0.1 + x[1].sin())]
        });
        let state = minimize(
            &mut Algebraic { formulas, batch: 1 },
            &Settings::new(vec![Equals(level)]),
            vec![1.0, 2.0],
            |_| Ok(()),
        )
        .unwrap();
        assert!(
            (state.latest().values.constraints[0] - level).abs() < 1e-10 * scale
                && state.latest().gradient_norm < 1e-4
        );
    }
}

#[test]
fn bounds_that_cannot_hold_are_refused() {
    for bounds in [vec![[0.0, 1.0]], vec![[0.0, 1.0], [2.0, 1.0]], vec![[f64::NAN, 1.0]; 2]] {
        let Case { formulas, constraints, start, .. } = hock_schittkowski().remove(0);
        let outcome = State::start(
            &mut Algebraic { formulas, batch: 1 },
            &Settings { bounds, ..Settings::new(constraints) },
            start,
        );
        assert!(outcome.unwrap_err().to_string().contains("bounds"));
    }
}
