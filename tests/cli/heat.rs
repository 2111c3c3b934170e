use std::f64::consts::PI;

use crate::support::*;

/// From the exact cosine series, for the paper's Problems 1.B and 2.B.
const EXACT: [(&str, [f64; 5]); 2] = [
    ("0", [0.2829544, 0.2867846, 0.5305245, 0.5791666, 0.5305245]),
    ("10*cos(pi*x)", [0.2829544, 0.2867846, 1.7235223, 0.5615682, 1.7235223]),
];

fn largest_error(found: [f64; 5], exact: [f64; 5]) -> f64 {
    found.iter().zip(exact).map(|(found, exact)| (found / exact - 1.0).abs()).fold(0.0, f64::max)
}

#[test]
fn the_papers_values_are_reached_at_second_order() {
    let desk = Desk::shipped("heat-2b");
    for backend in backends() {
        for (initial, exact) in EXACT {
            let check = |extra: &str| {
                desk.json(&format!("check case.toml --backend {backend} --set rod.initial={initial} {extra}"))
            };
            let (fine, coarse) = (check(""), check("--set rod.dx=0.02 --set rod.dt=0.002"));
            let [fine_error, coarse_error] =
                [&fine, &coarse].map(|check| largest_error(checked_values(check), exact));
            assert!(fine_error < 3e-4 && kappa_errors(&fine).iter().all(|&error| error < 1e-6));
            assert_close((coarse_error / fine_error).log2(), 2.0, 0.02);
            assert!(largest_error(checked_values(&check("--precision f32")), exact) < 2e-3);
        }
    }
}

#[test]
fn a_shifted_and_stretched_rod_follows_the_similarity_law() {
    // Doubling the length quadruples the time and halves the gradient; J gains 4 and the energy 2.
    let desk = Desk::new(
        r#"problem = "heat"
        rod = { domain = [3, 5], duration = 4, dx = 0.02, dt = 0.004, initial = "10*cos(pi*(x - 3)/2)" }
        target = { flux = "exp(-4)*(t/4)*(18 - 1000*cos(15*pi*t/8))/2" }
        control = { initial = "9*sin(pi*t/8)*exp(-t)" }
        constraint = [{ quantity = "energy", equals = "initial" }]
        check = { direction = "t*exp((pi - 4)*t/4)/2" }"#,
    );
    let exact = std::array::from_fn(|index| EXACT[1].1[index] * if index < 2 { 4.0 } else { 2.0 });
    for backend in backends() {
        assert!(
            largest_error(checked_values(&desk.json(&format!("check case.toml --backend {backend}"))), exact)
                < 3e-4
        );
    }
}

#[test]
fn the_defaults_hold_the_constraint_at_every_iterate() {
    let desk = Desk::shipped("heat-2b");
    for (initial, _) in EXACT {
        let run = |extra: &str| {
            desk.json(&format!("run case.toml --out run --overwrite --set rod.initial={initial} {extra}"))
        };
        assert!(ratio(&run("")["objective"]) <= 1e-4);
        assert!(desk.column("run/history.csv", "violation").iter().all(|&violation| violation <= 1e-10));
        assert!(ratio(&run("--set constraint=[]")["objective"]) <= 1e-7);
    }
}

#[test]
fn the_papers_algorithm_does_as_well_as_its_authors_code() {
    for (name, authors, drift) in [
        ("paper-2a", 3.0e-5, None),
        ("paper-1b", 7.1e-3, Some(0.0..1e-13)),
        ("paper-2b", 3.0e-3, Some(0.01..0.1)),
    ] {
        let summary = Desk::shipped(name).json("run case.toml --out run");
        assert!(ratio(&summary["objective"]) <= 10.0 * authors, "{name}");
        assert!(
            drift.is_none_or(|drift| drift.contains(&number(&summary["constraints"][0]["violation"]))),
            "{summary}"
        );
    }
}

#[test]
fn convergence_does_not_depend_on_the_mesh() {
    let desk = Desk::shipped("heat-2b");
    let iterations = |extra: &str| {
        desk.json(&format!("run case.toml --out run --overwrite --set optimizer.max_iterations=32 {extra}"));
        let objective = desk.column("run/history.csv", "objective");
        objective.iter().position(|&value| value < 1e-3 * objective[0]).unwrap() as f64
    };
    assert_close(iterations("--set rod.dx=0.0025 --set rod.dt=0.00025"), iterations(""), 0.3);
}

#[test]
fn the_multiplier_is_the_price_of_the_level() {
    let desk = Desk::shipped("heat-2b");
    let run = |level: f64| {
        let constraint = format!("constraint=[{{quantity='final_temperature',equals={level}}}]");
        desk.json(&format!("run case.toml --out run --overwrite --set rod.dx=0.1 --set rod.dt=0.2 --set optimizer.tolerance=0 --set {constraint}"))
    };
    let slope = (number(&run(1.01)["objective"]["final"]) - number(&run(0.99)["objective"]["final"])) / 0.02;
    assert_close(run(1.0)["constraints"][0]["multiplier"].clone(), -slope, 1e-4);
}

#[test]
fn a_bound_on_the_control_holds_together_with_several_constraints() {
    let desk = Desk::shipped("heat-2b");
    let constraints =
        "constraint=[{quantity='energy',at_most='initial'},{quantity='mean_temperature',equals=-0.5}]";
    let summary = desk.json(&format!(
        "run case.toml --out run --set control.min=-2 --set optimizer.max_iterations=30 --set {constraints}"
    ));
    let phi = desk.column("run/control.csv", "phi");
    assert!(phi.iter().all(|&phi| phi >= -2.0) && phi.contains(&-2.0));
    assert!(
        ratio(&summary["objective"]) < 0.3
            && desk.column("run/history.csv", "violation")[1..].iter().all(|&violation| violation <= 1e-10),
        "{summary}"
    );
}

/// The far end of a unit slab under the flux q = t, from its cosine series.
fn ramp_response(t: f64) -> f64 {
    let term = |n: i32| {
        f64::from(-1_i32).powi(n) * (1.0 - (-(f64::from(n) * PI).powi(2) * t).exp())
            / (f64::from(n) * PI).powi(4)
    };
    if t > 0.0 { 0.5 * t * t - t / 6.0 - 2.0 * (1..400).map(term).sum::<f64>() } else { 0.0 }
}

#[test]
fn becks_triangular_flux_is_recovered() {
    let temperature = |t: f64| ramp_response(t) - 2.0 * ramp_response(t - 0.6) + ramp_response(t - 1.2);
    assert_close(temperature(0.6), 0.099389, 1e-5);
    assert_close(temperature(1.2), 0.340665, 1e-5);
    let desk = Desk::new(
        r#"problem = "heat"
        rod = { duration = 1.5, dx = 0.01, dt = 0.003 }
        target = { temperature = { file = "sensor.csv", time = "Time", column = "Reading" } }
        control = { quantity = "heat_flux", sobolev = [0.1] }
        optimizer = { max_iterations = 12 }"#,
    );
    let uneven = (0..=700).map(|index| 1.51 * (f64::from(index) / 700.0).powf(1.2));
    desk.write(
        "sensor.csv",
        uneven.fold("Slab 1\r\nTime;Reading\r\n".to_string(), |text, t| {
            text + &format!("{t};{}\r\n", temperature(t)).replace('.', ",")
        }),
    );
    desk.json("run case.toml --out run");
    let (mut error, mut norm) = (0.0, 0.0);
    for (t, phi) in desk.column("run/control.csv", "t").into_iter().zip(desk.column("run/control.csv", "phi"))
    {
        let exact = t.min(1.2 - t).max(0.0);
        (error, norm) = (error + (phi - exact).powi(2), norm + exact * exact);
    }
    assert!((error / norm).sqrt() < 0.02, "{}", (error / norm).sqrt());
    desk.run("run case.toml --out longer --set rod.duration=1.8")
        .expect(2, &["sensor.csv", "the data cover [0, 1.51]"]);
}

#[test]
fn a_guess_beyond_a_bound_is_the_guess_at_that_bound() {
    let desk = Desk::shipped("heat-2b");
    let run = |guess: f64| {
        let bounded = format!(
            "--set constraint=[] --set control.min=0 --set control.max=0.5 --set control.initial={guess}"
        );
        assert!(
            ratio(
                &desk.json(&format!(
                    "run case.toml --out run --overwrite {bounded} --set optimizer.max_iterations=10"
                ))["objective"]
            ) < 0.9
        );
        desk.column("run/control.csv", "phi")
    };
    let phi = run(-1.0);
    assert!(phi == run(0.0) && phi.iter().all(|phi| (0.0..=0.5).contains(phi)) && phi.contains(&0.5));
    let misfit = |extra: &str| {
        desk.json(&format!("simulate case.toml --out run --overwrite {extra}"))["misfit"].clone()
    };
    assert_eq!(misfit("--set control.initial=-1 --set control.min=0"), misfit("--set control.initial=0"));
    desk.run("check case.toml --set control.min=1 --set control.max=0").expect(2, &["control.max", "below"]);
}

#[test]
fn a_level_is_reached_from_where_its_normal_vanishes() {
    let desk = Desk::shipped("heat-2b");
    for extra in ["", "--set control.min=0", "--set control.max=0"] {
        let summary = desk.json(&format!(
            "run case.toml --out run --overwrite --set rod.initial=0 --set control.initial=0 --set constraint.equals=target --set optimizer.max_iterations=3 {extra}"
        ));
        assert!(number(&summary["constraints"][0]["violation"]) <= 1e-11);
    }
}

#[test]
fn rescaling_leaves_fixed_ends_alone() {
    let desk = Desk::shipped("paper-1b");
    let summary =
        desk.json("run case.toml --out run --set control.initial=1+t --set optimizer.max_iterations=5");
    let phi = desk.column("run/control.csv", "phi");
    assert!((phi[0], phi[1000]) == (1.0, 2.0) && ratio(&summary["objective"]) < 0.99, "{summary}");
}
