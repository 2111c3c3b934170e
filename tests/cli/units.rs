//! No result depends on the units.

use crate::support::*;

/// The control and the history of J, in the units of scale 1.
fn assert_scale_free(configuration: impl Fn(f64) -> String, control_power: i32, tolerance: f64) {
    let run = |scale: f64| {
        let desk = Desk::new(&configuration(scale));
        let summary = desk.json("run case.toml --out run");
        for constraint in summary["constraints"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|one| one["quantity"] != "final_temperature")
        {
            assert_close(constraint["value"].clone(), number(&constraint["target"]), 1e-9);
        }
        let phi = desk.column("run/control.csv", "phi");
        (ratio(&summary["objective"]), phi[phi.len() / 3] / scale.powi(control_power))
    };
    let (gain, phi) = run(1.0);
    assert!((gain - 1.0).abs() > 0.05);
    for (scaled_gain, scaled_phi) in [1e-8, 1e8].map(run) {
        assert_close(scaled_gain, gain, tolerance);
        assert_close(scaled_phi, phi, tolerance);
    }
}

#[test]
fn a_rod_is_solved_alike_at_any_scale() {
    for (guess, constraints) in [
        ("18*sin(pi*t/2)*exp(-4*t)", "{ quantity = 'energy', equals = 'initial' }"),
        (
            "0",
            "{ quantity = 'energy', equals = 'target' }, { quantity = 'final_temperature', equals = 'initial' }",
        ),
    ] {
        let configuration = |scale: f64| {
            format!(
                r#"problem = "heat"
                rod = {{ duration = 1, dx = 0.05, dt = 0.01, initial = "{scale:e}*10*cos(pi*x)" }}
                target = {{ flux = "{scale:e}*exp(-4)*t*(18 - 1000*cos(15*pi*t/2))" }}
                control = {{ initial = "{scale:e}*{guess}" }}
                constraint = [{constraints}]
                optimizer = {{ max_iterations = 6 }}"#
            )
        };
        assert_scale_free(configuration, 1, 1e-5);
    }
}

#[test]
fn a_closure_is_learned_alike_in_any_unit_of_time() {
    let configuration = |rate: f64| {
        format!(
            r#"problem = "closure"
            flow = {{ viscosity = "4e-3*{rate:e}", drag = "0.02*{rate:e}", forcing = "0.5*{rate:e}^2*cos(3*y)", duration = "2/{rate:e}" }}
            dns = {{ grid = 48, dt = "0.025/{rate:e}", initial = "{rate:e}*(2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1) + sin(2*x + 4*y))" }}
            les = {{ grid = 16, dt = "0.05/{rate:e}", cutoff = 5 }}
            control = {{ points = 32, nu0 = "0.01*{rate:e}" }}
            constraint = [{{ quantity = "enstrophy", equals = "target" }}]
            optimizer = {{ max_iterations = 3 }}"#
        )
    };
    assert_scale_free(configuration, 0, 1e-4);
    Desk::new(&configuration(1e-8))
        .run("check case.toml --set control.nu0=0.01")
        .expect(0, &["control.nu0", "units"]);
}

#[test]
fn sobolev_lengths_may_be_given_in_units_of_s() {
    let desk = Desk::new(SMALL);
    let objective = |keys: &str| {
        desk.json(&format!("run case.toml --out run --overwrite --set optimizer.max_iterations=2 {keys}"))["objective"].clone()
    };
    assert_eq!(objective("--set control.sobolev=[12,12] --set control.sobolev_unit=s"), objective(""));
}

#[test]
fn no_baseline_depends_on_the_units() {
    let horizons = |length: f64, time: f64| {
        let radius = length / std::f64::consts::TAU;
        let desk = Desk::new(&format!(
            r#"problem = "closure"
            flow = {{ length = {length}, viscosity = {}, drag = {}, forcing = "{}*cos(3*y/{radius})", duration = {time} }}
            dns = {{ grid = 32, dt = {step}, amplitude = {} }}
            les = {{ grid = 16, dt = {step}, cutoff = 5 }}
            closure = {{ terms = ["spectral"] }}
            windows = {{ training = 2 }}
            score = {{ duration = {}, reference = {}, lead = {}, members = 1 }}"#,
            4e-3 * radius * radius / time,
            0.02 / time,
            0.5 / (time * time),
            3.0 / time,
            4.0 * time,
            25.0 * time,
            6.0 * time,
            step = 0.05 * time,
        ));
        let card = desk.json("score case.toml")["scorecard"].clone();
        let rows = card["closures"].as_array().unwrap().iter();
        rows.map(|row| number(&row["horizon"]["low"]) / time).collect::<Vec<f64>>()
    };
    for (found, expected) in horizons(0.1, 1.0 / 64.0).into_iter().zip(horizons(std::f64::consts::TAU, 1.0)) {
        assert_close(found, expected, 1e-3);
    }
}
