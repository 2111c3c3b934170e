//! Mistakes in formulas and in their parameters.

use crate::formulas::with_closure;
use crate::support::*;

#[test]
fn a_mistake_is_pointed_at_before_any_solve() {
    let nested = |count: usize| format!("c*{}omega{}", "advect(".repeat(count), ")".repeat(count));
    let (deep, long) = (nested(40), format!("c{}", " + u".repeat(5000)));
    let chained = format!("a = omega\n{}a", "a = a + k(a)\n".repeat(600));
    let cases: &[(&str, &str, &[&str])] = &[
        (
            "a = c*lap(omega)\nb = 2*a + advct(u)\nb",
            "c = 1",
            &["closure.formula", "line 2, column 11", "did you mean `advect`"],
        ),
        ("c*jacobian(u)", "c = 1", &["line 1, column 3", "takes 2 arguments, not 1"]),
        ("c*lap(omega)", "c = 1\nidle = 2", &["`idle` is unused", "line 1"]),
        ("c*lap(omega", "c = 1", &["line 1", "`)`"]),
        ("u = 2\nc*u", "c = 1", &["line 1, column 1", "a field of the flow"]),
        ("c*omega/(1 - 1)", "c = 1", &["line 1, column 8", "not finite"]),
        ("gaussian(omega, c)", "c = 1", &["must be a constant"]),
        ("c*omega*(omega > 0)", "c = 1", &["column 16", "`step(a - b)`"]),
        ("c*x*omega", "c = 1", &["every place and time"]),
        ("leith + c*omega", "c = 1", &["tangentflow closures leith"]),
        ("c*omega", "c = { initial = 2, max = 1, fixed = true }", &["beyond its own bounds"]),
        (&chained, "k = { kind = 'kernel', initial = 1 }", &["multiplied out"]),
        ("lieth", "", &["did you mean \"leith\""]),
        ("leith", "cc = 1", &["closure.parameters.cc", "unknown key"]),
        ("lap(omega)", "", &["nothing to learn"]),
        (&deep, "c = 1", &["rounds", "limits are"]),
        (&long, "c = 1", &["limit is 4000 operations"]),
        ("c*omega", "c = 1\n'a</pre>' = 1", &["a name is a letter"]),
        ("c*omega", "c = { min = 0 }", &["closure.parameters.c.initial", "missing"]),
        ("c*omega", "c = { initial = 1, points = 4 }", &["closure.parameters.c.points", "unknown key"]),
        ("c(omega)", "c = { kind = 'curve', initial = 1 }", &["closure.parameters.c.range"]),
        (
            "c(omega)",
            "c = { kind = 'kernel', initial = '1/q' }",
            &["closure.parameters.c.initial", "at q = 0"],
        ),
        ("c(omega)", "c = { kind = 'kernel', initial = 'qx' }", &["`qx` is not known"]),
        ("c(omega)", "c = { kind = 'spline', initial = 1 }", &["closure.parameters.c.kind"]),
        ("c*omega", "c = 1\n[check.parameters]\nd = 1", &["check.parameters.d", "unknown key"]),
        ("c*omega", "c = 1\n[score]\nbaselines = ['lap(w)']", &["score.baselines.0", "did you mean `omega`"]),
        (
            "c*omega",
            "c = 1\n[score]\nbaselines = [{ formula = 'lap(omega)', tuned = true }]",
            &["score.baselines.0.tuned"],
        ),
    ];
    for (formula, parameters, phrases) in cases {
        let desk = with_closure(
            TINY,
            &format!("[closure]\nformula = {formula:?}\n[closure.parameters]\n{parameters}"),
        );
        desk.run("run case.toml --out run").expect(2, phrases);
        assert!(!desk.path("cache").exists(), "{formula}");
    }
}

#[test]
fn a_blow_up_names_the_formula() {
    for formula in ["-c*lap(lap(lap(omega)))", "c*sqrt(omega)"] {
        let desk = with_closure(SMALL, &format!("[closure]\nformula = '{formula}'\nparameters.c = 1"));
        for job in ["run", "simulate"] {
            desk.run(&format!("{job} case.toml --out {job}")).expect(1, &["blew up", "closure.formula"]);
        }
    }
}

#[test]
fn a_parameter_that_cannot_move_is_named() {
    let desk = with_closure(TINY, "[closure]\nformula = 'c^2*lap(omega)'\nparameters.c = 0");
    desk.run("run case.toml --out run --set constraint=[]")
        .expect(0, &["closure.parameters.c", "cannot be learned"]);
}

#[test]
fn bounds_hold_for_a_stored_parameter() {
    let desk = with_closure(SMALL, "[closure]\nformula = 'c*lap(omega)'\nparameters.c = 0.01");
    let misfit = |keys: &str| {
        desk.json(&format!("simulate case.toml --set flow.duration=0.2 --overwrite {keys}"))["misfit"].clone()
    };
    let (free, expected) = (misfit("--out run"), misfit("--out other --set closure.parameters.c=0.002"));
    assert!(
        expected != free
            && expected == misfit("--out other --control run --set closure.parameters.c.max=0.002")
    );
}

#[test]
fn names_never_reach_a_shader_or_a_page_as_code() {
    let formula = "loop = fn(omega) # </pre><script>\nτ(loop)*workspace";
    let parameters = "fn = { kind = 'curve', range = [-1, 1], initial = 0 }\n'τ' = { kind = 'kernel', initial = 1 }\nworkspace = 1";
    let desk =
        with_closure(SMALL, &format!("[closure]\nformula = {formula:?}\n[closure.parameters]\n{parameters}"));
    for backend in backends() {
        desk.json(&format!(
            "simulate case.toml --set flow.duration=0.1 --out run --overwrite --backend {backend}"
        ));
        assert!(
            !desk.read("run/report.html").contains("<script>")
                && desk.path("run/figures/parameter_1.png").exists()
        );
    }
}

#[test]
fn an_edited_formula_is_honoured_or_refused() {
    let desk = with_closure(
        SMALL,
        "[closure]\nformula = 'damping(omega)'\nparameters.damping = { kind = 'kernel', initial = '-q' }",
    );
    let expected = desk.json("simulate case.toml --set flow.duration=0.2 --out run")["misfit"].clone();
    let edited = |key: &str, value: serde_json::Value| {
        let mut file: serde_json::Value = serde_json::from_str(&desk.read("run/closure.json")).unwrap();
        file["parameters"]["damping"]["points"] = serde_json::json!([0, 0.25, 2]);
        file["parameters"]["damping"]["values"] = serde_json::json!([0, -0.25, -2]);
        *file.pointer_mut(key).unwrap() = value;
        desk.write("edited.json", file.to_string());
        desk.run("simulate case.toml --set flow.duration=0.2 --control edited.json --out edited --overwrite --json")
    };
    let found: serde_json::Value =
        serde_json::from_str(&edited("/formula", "1*damping(omega)".into()).expect(0, &[]).stdout).unwrap();
    assert_close(found["misfit"].clone(), number(&expected), 1e-10);
    edited("/formula", "dampin(omega)".into()).expect(2, &["edited.json", "did you mean `damping`"]);
    edited("/parameters/damping/values", serde_json::json!([1, 2])).expect(2, &["3 finite `values`"]);
    edited("/parameters/damping/kind", "spline".into()).expect(2, &["`kind`"]);
    edited("/format", 4.into()).expect(2, &["newer"]);
}
