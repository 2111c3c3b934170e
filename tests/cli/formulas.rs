//! Closures that are written as formulas, in every job.

use serde_json::{Value, json};

use crate::support::*;

const BANDS: &str = "--set constraint=[{quantity='energy',band=[1,3],equals='target'},{quantity='enstrophy',band=[6,8],equals='target'}] \
    --set objective={quantity='vorticity',every=0.2}";

/// The eddy viscosity and the gradient model, written out.
const TERMS: &str = r#"
[closure]
terms = ["spectral"]
spectral = { initial = "0.2*q - 0.01" }
parameters = { level = { initial = 0.001, fixed = true }, ripple = 0.0, c = 0.9 }
formula = """
s = dx(omega)^2 + dy(omega)^2
sigma = min(s/400, 1)
nu = (eta^3*sqrt(s) + 0.01)*(level*(1 + 0.5*cos(pi*sigma)) + ripple*cos(3*pi*sigma))
flux_x = nu*dx(omega) - c*delta^2/12*(dx(u)*dx(omega) + dy(u)*dy(omega))
flux_y = nu*dy(omega) - c*delta^2/12*(dx(v)*dx(omega) + dy(v)*dy(omega))
dx(flux_x) + dy(flux_y)
"""
[check]
spectral = "0.05 - 0.03*q"
parameters = { ripple = 0.001, c = 0.3 }
"#;

const NESTED: &str = r#"
[closure]
formula = """
anticipated = outer(advect(inner(advect(omega))))
psi = inverse_lap(omega)
strain = sqrt((dx(u) - dy(v))^2 + (dx(v) + dy(u))^2)
loss = -lap(1e-4*shape(strain)*strain*lap(omega))
back = -share*lap(omega)*mean(psi*loss)/mean(psi*lap(omega))
anticipated + loss + back - zonal(omega)
"""
[closure.parameters]
share = { initial = 0.7, min = 0, max = 1.2 }
inner = { kind = "kernel", initial = "0.01 + 0.04*q" }
outer = { kind = "kernel", initial = "1 - 0.3*q", points = 8 }
zonal = { kind = "kernel", of = ["qx", "qy"], initial = "0.05*qx + 0.01*qy" }
shape = { kind = "curve", range = [0, 20], initial = "1 + 0.2*s" }
[check.parameters]
share = 0.3
inner = "0.02 - 0.01*q"
outer = "0.5*q"
zonal = "0.01 - 0.02*qx + 0.03*qy"
shape = "0.4 - 0.1*s"
"#;

/// A `case` with other sections in place of its own `control` and `check`.
pub fn with_closure(case: &str, sections: &str) -> Desk {
    let kept: Vec<&str> =
        case.lines().filter(|line| !line.starts_with("control") && !line.starts_with("check")).collect();
    Desk::new(&(kept.join("\n") + "\n" + sections))
}

#[test]
fn check_reproduces_an_independent_implementation_of_formulas() {
    let cases = [
        (
            TERMS,
            "--set les.filter=gaussian",
            [
                0.0049977575752946975,
                0.0036297471912852906,
                3.0748980178337564,
                -0.2874323742782212,
                -0.0716695586336544,
            ],
        ),
        (
            NESTED,
            "--set flow.beta=0.8 --set flow.duration=1.6",
            [
                0.003045773068545553,
                0.0012343476767633136,
                4.688436566208831,
                -0.0679888449321737,
                -0.45954587535152536,
            ],
        ),
    ];
    for (sections, keys, expected) in cases {
        let desk = with_closure(SMALL, sections);
        for backend in backends() {
            for (precision, tolerance) in [("f64", 1e-8), ("f32", 2e-3)] {
                let check = desk.json(&format!(
                    "check case.toml {BANDS} {keys} --backend {backend} --precision {precision}"
                ));
                let found = checked_values(&check)
                    .into_iter()
                    .take(4)
                    .chain([number(&check["constraints"][1]["derivative"])]);
                found.zip(expected).for_each(|(found, expected)| assert_close(found, expected, tolerance));
            }
        }
    }
}

const TRAINING: &str = "--set objective={quantity='vorticity',every=0.25} --set windows.training=6";

#[test]
fn a_formula_is_trained_resumed_stored_and_shown() {
    let desk = with_closure(TINY, NESTED);
    let case = format!("case.toml {TRAINING} --set closure.parameters.inner.min=0");
    let summary = desk.json(&format!("run {case} --out run"));
    let [objective, violation] = ["objective", "violation"].map(|name| desk.column("run/history.csv", name));
    assert!(
        objective[4] < objective[1] && violation[1..].iter().all(|&violation| violation <= 1e-9),
        "{summary}"
    );
    assert!(summary["terms"][1]["parameter"] == "inner" && number(&summary["terms"][1]["min"]) >= 0.0);
    assert!(desk.read("run/report.html").contains("<pre>anticipated = outer("));
    assert!(
        ["inner", "outer", "zonal", "shape"]
            .iter()
            .all(|name| desk.path(&format!("run/figures/parameter_{name}.png")).exists())
    );

    desk.json(&format!("run {case} --out halves --set optimizer.max_iterations=2"));
    desk.run(&format!("run {case} --out halves --resume --set closure.parameters.share=0.5"))
        .expect(2, &["closure.parameters.share"]);
    desk.json("run halves/config.toml --out halves --resume --set optimizer.max_iterations=4");
    assert_eq!(desk.read("halves/closure.json"), desk.read("run/closure.json"));

    // Another configuration, which has the paper's closure, takes the stored one in its place.
    desk.write("plain.toml", TINY);
    let again = desk.json(&format!("check plain.toml {TRAINING} --set control={{}} --set closure.file=run"));
    assert_close(again["objective"]["value"].clone(), objective[4], 1e-10);
    let misfit = |config: &str, control: &str| {
        desk.json(&format!("simulate {config} --control {control} --out replay --overwrite"))["misfit"]
            .clone()
    };
    let expected = misfit(&format!("plain.toml {TRAINING}"), "run");
    assert!(expected == misfit(&case, "run/closure.json") && expected == misfit(&case, "run/control.csv"));
    assert_eq!(desk.read("replay/closure.json"), desk.read("run/closure.json"));
    assert_eq!(desk.json("simulate replay/config.toml --out again")["misfit"], expected);

    desk.json(&format!("run plain.toml {TRAINING} --set control={{}} --set closure={{file='run',parameters.outer.fixed=true}} --out frozen"));
    let [before, after] = ["run", "frozen"].map(|run| {
        serde_json::from_str::<Value>(&desk.read(&format!("{run}/closure.json"))).unwrap()["parameters"]
            .clone()
    });
    assert!(
        before["outer"]["values"] == after["outer"]["values"]
            && before["inner"]["values"] != after["inner"]["values"]
    );
}

#[test]
fn training_does_not_depend_on_the_scale_of_a_parameter() {
    let objectives = [1.0, 1048576.0].map(|scale| {
        let closure = format!(
            "[closure]\nformula = 'outer(advect(inner(advect(omega))))/{scale} - nu*{scale}*lap(lap(omega))'\n\
             parameters = {{ nu = '1e-4/{scale}', inner = {{ kind = 'kernel', initial = 0 }}, outer = {{ kind = 'kernel', initial = 1 }} }}"
        );
        let summary = with_closure(TINY, &closure).json(&format!("run case.toml {TRAINING} --set constraint=[] --out run"));
        assert!(ratio(&summary["objective"]) < 0.9, "{summary}");
        number(&summary["objective"]["final"])
    });
    assert_close(objectives[1], objectives[0], 1e-6);
}

#[test]
fn every_shipped_closure_can_be_printed_and_has_exact_derivatives() {
    let desk = Desk::new(SMALL);
    let names = desk.json("closures");
    assert_eq!(
        names.as_array().unwrap().len(),
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/closures")).unwrap().count()
    );
    let ocean = "--set flow={length=1e6,viscosity=0,duration=36000,depths=[500,2000],deformation_radius=15e3} --set les={grid=64,cutoff=21,dt=3600} \
        --set dns={grid=96,dt=3600,seed=1,amplitude=1e-5} --set objective.quantity=vorticity";
    for name in names.as_array().unwrap().iter().map(|name| name.as_str().unwrap()) {
        let keys = if name == "ross_symbolic" {
            ocean
        } else {
            "--set flow.duration=0.4 --set objective.quantity=vorticity"
        };
        let printed = with_closure(SMALL, &desk.run(&format!("closures {name}")).expect(0, &[]).stdout);
        let by_text = printed.json(&format!("check case.toml {keys} --set constraint=[]"));
        let by_name = printed
            .json(&format!("check case.toml {keys} --set constraint=[] --set closure={{formula='{name}'}}"));
        assert!(by_text["objective"] == by_name["objective"] && kappa_errors(&by_text)[0] < 1e-5, "{name}");
    }
}

#[test]
fn shipped_closures_agree_with_their_other_forms() {
    let desk = with_closure(SMALL, "");
    let misfit = |keys: &str| {
        number(
            &desk.json(&format!("simulate case.toml --set flow.duration=0.4 {keys} --out run --overwrite"))["misfit"],
        )
    };
    let gradient = misfit("--set closure={terms=['gradient'],gradient.initial=1}");
    for keys in ["gradient", "zanna_bolton", "gradient_fourth_order --set closure.parameters.c4=0"] {
        assert_close(misfit(&format!("--set closure.formula={keys}")), gradient, 1e-9);
    }
    assert_close(
        misfit("--set closure.formula=Leith"),
        misfit("--set control={initial=1e-3,nu0=0,s_max=1}"),
        1e-9,
    );
}

#[test]
fn a_name_a_formula_and_a_run_can_be_baselines() {
    let desk = with_closure(TINY, "[closure]\nformula = 'biharmonic_leith'");
    desk.json("run case.toml --set constraint=[] --set windows.training=2 --out earlier");
    let own = "{name='<b>mine</b>',formula='-nu*lap(lap(omega))',parameters.nu=1e-3,tuned=true}";
    let baselines = format!(
        "['earlier','biharmonic_leith','tuned_biharmonic_leith',{own},'-1e-3*lap(lap(omega))','dynamic_smagorinsky']"
    );
    let scoring = desk.json(&format!("score case.toml --control earlier --out scored --set score={{duration=100,forecasts=4,baselines={baselines}}}"));
    let rows = scoring["scorecard"]["closures"].as_array().unwrap();
    let column = |name: &str| Value::from_iter(rows.iter().map(|row| row[name].clone()));
    assert_eq!(
        column("closure"),
        json!([
            "learned",
            "dynamic_smagorinsky",
            "run",
            "biharmonic_leith",
            "tuned_biharmonic_leith",
            "formula",
            "formula"
        ])
    );
    assert!(
        rows[2]["label"] == "earlier"
            && rows[2]["horizon"] == rows[0]["horizon"]
            && rows[2]["distance"] == rows[0]["distance"]
    );
    for (tuned, given) in [(4, 3), (5, 6)] {
        assert!(number(&rows[tuned]["horizon"]["value"]) >= 0.999 * number(&rows[given]["horizon"]["value"]));
        assert!(
            rows[tuned]["horizon"]["constant"].is_number() && rows[given]["horizon"]["constant"].is_null()
        );
    }
    let page = desk.read("scored/report.html");
    assert!(
        page.contains("&lt;b&gt;mine")
            && !page.contains("<b>")
            && !desk.read("scored/figures/score_spectrum.svg").contains("<b>")
    );
    assert_eq!(
        desk.json("score scored/config.toml")["scorecard"]["closures"][5]["distance"],
        rows[5]["distance"]
    );
}

#[test]
fn a_closure_goes_to_another_cutoff_only_when_asked() {
    let desk = with_closure(
        SMALL,
        "[closure]\nterms = ['eddy_viscosity', 'gradient']\ngradient.initial = 0.5\nformula = 'biharmonic_leith'",
    );
    let (case, other) =
        ("case.toml --set control={initial=1e-3,s_max=400} --set flow.duration=0.4", "--set les.cutoff=10");
    desk.json(&format!("simulate {case} --out first"));
    desk.run(&format!("simulate {case} {other} --control first --out moved"))
        .expect(2, &["les.cutoff", "closure.transfer"]);
    let moved = desk
        .json(&format!("simulate {case} {other} --control first --set closure.transfer=true --out moved"));
    assert_close(
        moved["misfit"].clone(),
        number(&desk.json(&format!("simulate {case} {other} --out direct"))["misfit"]),
        1e-9,
    );
}
