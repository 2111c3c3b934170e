//! Closures of several terms, and constraints on bands.

use serde_json::Value;

use crate::support::*;

const ALL_TERMS: &str =
    "--set closure={terms=['eddy_viscosity','spectral','gradient']} --set les.filter=gaussian";
const BANDS: &str = "--set constraint=[{quantity='enstrophy',bands='auto',equals='target'}]";
const WINDOWS: &str = "--set objective={quantity='vorticity',every=0.25} --set windows.training=8";

#[test]
fn check_reproduces_an_independent_implementation_of_every_term() {
    let terms = "closure={terms=['gradient','spectral','eddy_viscosity'],spectral={initial='0.2*q-0.01'},gradient={initial=0.9}}";
    let bands = "constraint=[{quantity='energy',band=[1,3],equals='target'},{quantity='enstrophy',band=[6,8],equals='target'}]";
    let rest = "--set les.filter=gaussian --set objective={quantity='vorticity',every=0.2} --set check.spectral=0.05-0.03*q --set check.gradient=0.3";
    let expected = [
        0.004997757575294703,
        0.0036297471912852927,
        3.0748980178337555,
        -0.28743237427822116,
        3.502004842768119,
    ];
    let desk = Desk::new(SMALL);
    for backend in backends() {
        for (precision, tolerance) in [("f64", 1e-8), ("f32", 2e-3)] {
            let check = desk.json(&format!("check case.toml --set {terms} --set {bands} {rest} --backend {backend} --precision {precision}"));
            checked_values(&check)
                .into_iter()
                .zip(expected)
                .for_each(|(found, expected)| assert_close(found, expected, tolerance));
            assert_close(check["constraints"][1]["derivative"].clone(), -0.07166955863365439, tolerance);
            assert_eq!(check["constraints"][1]["band"], serde_json::json!([6, 8]));
        }
    }
}

#[test]
fn every_band_is_held_and_the_closure_is_stored_whole() {
    let desk = Desk::new(TINY);
    for terms in ["--set closure.terms=spectral --set control={}", ALL_TERMS] {
        let case = format!("case.toml {terms} {BANDS} {WINDOWS}");
        let summary = desk.json(&format!("run {case} --out run --overwrite --set closure.spectral.min=-0.2"));
        assert_eq!(summary["constraints"].as_array().unwrap().len(), 5);
        let [objective, violation] =
            ["objective", "violation"].map(|name| desk.column("run/history.csv", name));
        assert!(
            violation[1..].iter().all(|&violation| violation <= 1e-9) && objective[4] < objective[1],
            "{summary}"
        );
        assert!(
            desk.column("run/history.csv", "enstrophy_in_shell_5").len() == 5
                && desk.path("run/figures/closure_spectral.png").exists()
        );

        let stored: Value = serde_json::from_str(&desk.read("run/closure.json")).unwrap();
        assert!(stored["filter"]["cutoff"] == 5 && stored["terms"]["spectral"]["min"] == -0.2);
        let again = desk.json(&format!("check {case} --set closure.file=run/closure.json"));
        assert_close(again["objective"]["value"].clone(), objective[4], 1e-10);
        let misfit = |config: &str, control: &str| {
            desk.json(&format!("simulate {config} --control {control} --out replay --overwrite"))["misfit"]
                .clone()
        };
        let plain =
            format!("case.toml {WINDOWS} --set les.filter={}", stored["filter"]["shape"].as_str().unwrap());
        let expected = misfit(&plain, "run");
        assert!(
            expected == misfit(&plain, "run/closure.json") && expected == misfit(&case, "run/control.csv")
        );
        assert_eq!(desk.json("simulate replay/config.toml --out again --overwrite")["misfit"], expected);
        desk.run("simulate case.toml --control run --out other --set les.filter=box")
            .expect(2, &["les.filter", "was learned with"]);
        desk.json(&format!("run {case} --set closure.file=run/closure.json --out run --overwrite --set optimizer.max_iterations=1"));
        desk.json(&format!("run {case} --set closure.file=run/closure.json --out run --resume --set optimizer.max_iterations=2"));
    }
}

#[test]
fn a_box_of_another_size_holds_the_same_flow() {
    let run = |radius: f64| {
        let desk = Desk::new(TINY);
        let flow = format!(
            "--set flow.length={} --set flow.viscosity={} --set control.nu0={} --set flow.forcing=cos(3*y/{radius}) --set dns.spin_up=2",
            radius * std::f64::consts::TAU,
            4e-3 * radius * radius,
            0.01 * radius * radius
        );
        let summary = desk.json(&format!(
            "run case.toml --out run {ALL_TERMS} {WINDOWS} {flow} --set optimizer.max_iterations=2"
        ));
        let at_end = |name: &str| *desk.column("run/series.csv", name).last().unwrap();
        let (s_max, objective) =
            (number(&summary["closure"]["s_max"]), number(&summary["objective"]["final"]));
        [
            objective,
            s_max * radius * radius,
            at_end("energy") / radius.powi(4),
            at_end("target_enstrophy") / radius.powi(2),
        ]
    };
    run(1e5).into_iter().zip(run(1.0)).for_each(|(found, expected)| assert_close(found, expected, 1e-6));
}

#[test]
fn what_the_terms_cannot_do_is_refused_with_the_cure() {
    let desk = Desk::new(TINY);
    let band = |keys: &str| format!("constraint=[{{quantity='enstrophy',equals='target',{keys}}}]");
    for (assignments, phrase) in [
        ("closure.terms=['neural']".into(), "\"eddy_viscosity\", \"spectral\", \"gradient\""),
        ("closure.terms=[]".into(), "one or more"),
        ("closure.spectral.initial=q".into(), "add it to closure.terms"),
        ("closure.terms=['eddy_viscosity','gradient'] --set closure.gradient.points=4".into(), "unknown key"),
        (
            "closure.terms=['eddy_viscosity','spectral'] --set optimizer.adjoint=continuous".into(),
            "use \"discrete\"",
        ),
        ("optimizer.enforcement=rescale".into(), "nonlinear in φ"),
        ("objective.every=0.5".into(), "\"vorticity\""),
        ("objective={quantity='vorticity',every=0.3}".into(), "flow.duration"),
        (band("band=[4,2]"), "empty"),
        (band("band=[2,6]"), "les.cutoff"),
        (band("bands=[3,3,5]"), "rising order"),
        (band("band=[1,3]},{quantity='enstrophy',at_most=9,band=[3,4]"), "overlaps"),
        (band("band=[1,2]") + " --set constraint.quantity=palinstrophy", "only the energy and the enstrophy"),
        (band("bands='auto'") + " --set control={} --set closure.terms=gradient", "only 1"),
        (band("bands=[3,5]") + " --set dns.initial=cos(3*x)", "no enstrophy in shells 4 to 5"),
    ] {
        desk.run(&format!("check case.toml --set dns.spin_up=0 --set {assignments}")).expect(2, &[phrase]);
    }
}

#[test]
fn each_unreachable_level_has_a_short_line_with_its_key() {
    let keys = "--set constraint=[{quantity='enstrophy',bands='auto',equals=1e3}] --set control.min=0";
    let outcome = Desk::new(TINY).run(&format!("run case.toml --out run {keys}")).expect(1, &["unreachable"]);
    let lines: Vec<&str> =
        outcome.stderr.lines().filter(|line| line.contains("constraint.0.equals")).collect();
    assert!(lines.len() == 5 && lines.iter().all(|line| line.len() < 160), "{}", outcome.stderr);
    let summary = &outcome.stdout;
    assert!(summary.contains("the whole job took"), "{summary}");
}

#[test]
fn a_simulation_of_any_length_is_compared_at_the_objectives_times() {
    let desk = Desk::new(SMALL);
    let misfit = |every: f64, duration: f64| {
        let keys = format!(
            "--set objective={{quantity='vorticity',every={every}}} --set simulate.duration={duration}"
        );
        number(&desk.json(&format!("simulate case.toml --out out --overwrite {keys}"))["misfit"])
    };
    assert_close(misfit(0.4, 1.1), misfit(0.4, 0.8), 1e-12);
    assert_close(misfit(0.4, 0.2), misfit(0.2, 0.2), 1e-12);
}
