use proptest::prelude::*;

use super::root::RootSearch;
use super::tangent::Tangent;
use super::*;
use crate::numeric::dot;
use crate::{Error, Result};
use tangentflow_testing::{assert_close, seeded};

/// ½|x − centre|² under |x|² and any number of linear quantities, in a diagonal metric.
struct Sphere {
    centre: Vec<f64>,
    planes: Vec<Vec<f64>>,
    metric: Vec<f64>,
    blows_up_beyond: f64,
}

fn sphere(planes: &[[f64; 3]]) -> Sphere {
    let planes = planes.iter().map(|plane| plane.to_vec()).collect();
    Sphere {
        centre: vec![3.0, 4.0, 2.0],
        planes,
        metric: vec![1.0, 3.0, 0.5],
        blows_up_beyond: f64::INFINITY,
    }
}

impl Problem for Sphere {
    fn evaluate(&mut self, x: &[f64]) -> Result<Values> {
        if dot(x, x) > self.blows_up_beyond {
            return Err(Error::Diverged("too far".into()));
        }
        let objective = x.iter().zip(&self.centre).map(|(x, centre)| 0.5 * (x - centre).powi(2)).sum();
        let constraints =
            std::iter::once(dot(x, x)).chain(self.planes.iter().map(|plane| dot(plane, x))).collect();
        Ok(Values { objective, constraints })
    }

    fn differentiate(&mut self, x: &[f64]) -> Result<Derivatives> {
        let objective = x.iter().zip(&self.centre).map(|(x, centre)| x - centre).collect();
        let radius = x.iter().map(|x| 2.0 * x).collect();
        Ok(Derivatives::from_list([objective, radius].into_iter().chain(self.planes.clone())))
    }

    fn riesz(&self, derivative: &Derivative) -> Gradient {
        Gradient(derivative.0.iter().zip(&self.metric).map(|(entry, weight)| entry / weight).collect())
    }
}

fn tight(constraints: &[Constraint]) -> Settings {
    Settings { tolerance: 0.0, max_iterations: 300, ..Settings::new(constraints.to_vec()) }
}

fn solve(problem: &mut Sphere, settings: &Settings) -> State {
    minimize(problem, settings, vec![0.3, 0.2, 0.4], |_| Ok(())).unwrap()
}

fn assert_optimum(state: &State, control: &[f64], multipliers: &[f64]) {
    let found = state.control().iter().chain(&state.latest().multipliers);
    for (found, expected) in found.zip(control.iter().chain(multipliers)) {
        assert!((found - expected).abs() < 1e-4, "{:?} {:?}", state.control(), state.latest());
    }
    assert!(state.history()[1..].iter().all(|iterate| iterate.violation <= 1e-11));
}

#[test]
fn every_method_finds_the_optimum_and_its_multipliers() {
    // x − centre + 2μ₁x + μ₂e₃ = 0 on the unit circle at height 1.
    for method in [Method::Lbfgs, Method::ConjugateGradients, Method::Steepest] {
        for line_search in [LineSearch::Local, LineSearch::Wide] {
            let settings = Settings {
                method,
                line_search,
                ..tight(&[Constraint::Equals(2.0), Constraint::Equals(1.0)])
            };
            assert_optimum(
                &solve(&mut sphere(&[[0.0, 0.0, 1.0]]), &settings),
                &[0.6, 0.8, 1.0],
                &[2.0, -3.0],
            );
        }
    }
}

#[test]
fn inequalities_bind_only_when_pushed_against() {
    let solve_with = |constraints: &[Constraint]| solve(&mut sphere(&[[0.0, 0.0, 1.0]]), &tight(constraints));
    assert_optimum(
        &solve_with(&[Constraint::AtMost(2.0), Constraint::AtLeast(1.0)]),
        &[0.6, 0.8, 1.0],
        &[2.0, -3.0],
    );
    assert_optimum(
        &solve_with(&[Constraint::AtMost(7.25), Constraint::AtLeast(0.4)]),
        &[1.5, 2.0, 1.0],
        &[0.5, 0.0],
    );
    assert_optimum(
        &solve_with(&[Constraint::AtLeast(1.0), Constraint::AtMost(5.0)]),
        &[3.0, 4.0, 2.0],
        &[0.0, 0.0],
    );
}

#[test]
fn dependent_normals_are_survived() {
    for tilt in [0.0, 1e-12, 1e-6] {
        let mut problem = sphere(&[[0.0, 0.0, 1.0], [4.0 * tilt, -3.0 * tilt, 2.0]]);
        let settings = tight(&[Constraint::Equals(2.0), Constraint::Equals(1.0), Constraint::Equals(2.0)]);
        assert_optimum(&solve(&mut problem, &settings), &[0.6, 0.8, 1.0], &[2.0]);
    }
}

#[test]
fn the_lower_bound_holds_and_the_rest_is_optimal() {
    let mut problem = Sphere { centre: vec![3.0, 4.0, -4.0], ..sphere(&[]) };
    for bounding in [Bounding::Clip, Bounding::Project] {
        for method in [Method::Lbfgs, Method::ConjugateGradients, Method::Steepest] {
            for constraint in [Constraint::Equals(1.25), Constraint::AtMost(1.25)] {
                let state = solve(
                    &mut problem,
                    &Settings { lower_bound: Some(-0.5), bounding, method, ..tight(&[constraint]) },
                );
                assert_optimum(&state, &[0.6, 0.8, -0.5], &[2.0]);
                assert_eq!(state.control()[2], -0.5);
            }
        }
    }
}

#[test]
fn an_unreachable_level_ends_at_the_nearest_value() {
    let settings = tight(&[Constraint::Equals(1.0), Constraint::Equals(2.0)]);
    let state = solve(&mut sphere(&[[0.0, 0.0, 1.0]]), &settings);
    assert_eq!(state.stop_reason(&settings), Some(StopReason::Unreachable));
    assert!(state.latest().violation < state.history()[0].violation);
}

#[test]
fn a_blow_up_only_shortens_the_step() {
    let mut problem = Sphere { blows_up_beyond: 7.5, ..sphere(&[]) };
    assert_optimum(&solve(&mut problem, &tight(&[Constraint::AtMost(7.25)])), &[1.5, 2.0, 1.0], &[0.5]);
}

#[test]
fn rescaling_is_exact_and_projection_drifts_slowly() {
    let rescale =
        Settings { enforcement: Enforcement::Rescale { degree: 2.0 }, ..tight(&[Constraint::Equals(7.25)]) };
    assert_optimum(&solve(&mut sphere(&[]), &rescale), &[1.5, 2.0, 1.0], &[0.5]);
    let project = Settings {
        enforcement: Enforcement::Project,
        max_iterations: 5,
        ..tight(&[Constraint::Equals(0.29)])
    };
    let violation = solve(&mut sphere(&[]), &project).latest().violation;
    assert!(violation > 4e-3 && violation <= 5e-3, "{violation}");
}

#[test]
fn a_mismatched_problem_is_refused() {
    assert!(matches!(State::start(&mut sphere(&[]), &tight(&[]), vec![1.0; 3]), Err(Error::Input(_))));
}

#[test]
fn the_kappa_test_tells_right_from_wrong() {
    struct Wrong(Sphere);
    impl Problem for Wrong {
        fn evaluate(&mut self, x: &[f64]) -> Result<Values> {
            self.0.evaluate(x)
        }
        fn differentiate(&mut self, x: &[f64]) -> Result<Derivatives> {
            self.0.differentiate(&[x[0], x[1], x[2] + 0.013])
        }
        fn riesz(&self, derivative: &Derivative) -> Gradient {
            self.0.riesz(derivative)
        }
    }
    let errors = |problem: &mut dyn Problem| -> Vec<f64> {
        kappa_test(problem, &[1.0, 0.5, 0.2], &[0.3, 0.1, 0.7])
            .unwrap()
            .iter()
            .map(KappaTest::smallest_error)
            .collect()
    };
    assert!(errors(&mut sphere(&[])).iter().all(|&error| error < 1e-6));
    assert!(errors(&mut Wrong(sphere(&[]))).iter().all(|&error| error > 1e-4));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn the_projected_gradient_is_tangent_in_a_stiff_metric(x in prop::array::uniform3(0.1..2.0_f64), stiffness in 0.0..10.0_f64) {
        let mut problem = Sphere { metric: vec![1.0, 10_f64.powf(stiffness), 16.0 * 10_f64.powf(stiffness)], ..sphere(&[[1.0, -2.0, 0.5]]) };
        let derivatives = problem.differentiate(&x).unwrap();
        let gradient = Tangent::new(&problem, &derivatives, vec![0, 1], Vec::new()).gradient(&problem, &derivatives.objective.0);
        for normal in &derivatives.constraints {
            prop_assert!(normal.along(&gradient).abs() <= 1e-9 * dot(&gradient, &gradient).sqrt());
        }
        prop_assert!(derivatives.objective.along(&gradient) >= 0.0);
    }

    #[test]
    fn the_root_search_crosses_a_rough_function(root in -1.0..1.0_f64, phase in 0.0..6.0_f64) {
        let function = |x: f64| x - root + 0.05 * (200.0 * x + phase).sin();
        let mut search = RootSearch::new([-4.0, 4.0], 1.0 + 10.0 * phase.cos());
        let mut position = 0.0;
        for _ in 0..40 {
            if function(position).abs() < 1e-10 {
                break;
            }
            search.record(position, Some(function(position)));
            position = search.propose().unwrap();
        }
        assert_close(1.0 + function(position), 1.0, 1e-10);
    }
}
