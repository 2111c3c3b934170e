//! A stored closure beside other keys, and after it has been edited.

use serde_json::{Value, json};

use crate::support::*;

const TERMS: &str = "--set closure={terms=['eddy_viscosity','spectral'],spectral={initial='0.2*q'}} \
    --set control={points=8,min=0,initial='1e-3*(1+sigma)',s_max=100}";

/// With a closure in `first`, and a configuration that says nothing of one.
fn with_closure() -> Desk {
    let desk = Desk::new(&TINY.replace("control = { points = 32 }", ""));
    desk.json(&format!("simulate case.toml --out first {TERMS}"));
    desk
}

fn closure(desk: &Desk, folder: &str) -> Value {
    serde_json::from_str(&desk.read(&format!("{folder}/closure.json"))).unwrap()
}

#[test]
fn each_key_beside_a_stored_closure_is_honoured_or_refused() {
    let desk = with_closure();
    let job = "simulate case.toml --out out --overwrite --set closure.file=first/closure.json";
    let terms = |keys: &str| {
        desk.json(&format!("{job} --set {keys}"));
        closure(&desk, "out")["terms"].clone()
    };
    let bounded = &terms("control.max=1")["eddy_viscosity"];
    assert!(bounded["min"] == 0.0 && bounded["max"] == 1.0);
    assert!(bounded["equation"].as_str().unwrap().ends_with("at least 0; phi is clipped to at most 1"));
    // φ stays the same function of s.
    let shorter = &terms("control={s_max=50,points=5}")["eddy_viscosity"];
    assert_eq!(shorter["constants"]["s_max"], 50.0);
    assert_close(shorter["values"][4].clone(), 1.5e-3, 1e-12);
    assert_eq!(terms("closure.spectral.points=3")["spectral"]["points"].as_array().unwrap().len(), 3);
    let added =
        terms("closure.terms=['eddy_viscosity','spectral','gradient'] --set closure.gradient.initial=0.3");
    assert!(
        added["gradient"]["values"][0] == 0.3
            && added["spectral"] == closure(&desk, "first")["terms"]["spectral"]
    );
    for (keys, phrase) in [
        ("control.nu0=0.5", "belongs to ν₀ = 0.01"),
        ("control.initial=1e-3", "keep one of the two"),
        ("closure.terms=spectral", "also holds \"eddy_viscosity\""),
        ("control.max=-1", "give both"),
        ("closure.gradient.initial=1", "add it to closure.terms"),
    ] {
        desk.run(&format!("{job} --set {keys}")).expect(2, &[phrase]);
    }
    desk.run("simulate case.toml --out other --control first --set control.s_max=7")
        .expect(0, &["gives way"]);
}

#[test]
fn an_edited_closure_is_read_as_it_is_written() {
    let desk = with_closure();
    let edited = |edit: &dyn Fn(&mut Value)| {
        let mut file = closure(&desk, "first");
        edit(&mut file["terms"]);
        desk.write("edited.json", file.to_string());
        desk.run("simulate case.toml --out out --overwrite --control edited.json --json")
    };
    let misfit = |outcome: Outcome| {
        number(&serde_json::from_str::<Value>(&outcome.expect(0, &[]).stdout).unwrap()["misfit"])
    };
    let unchanged = misfit(edited(&|_| {}));
    let renamed =
        edited(&|terms| terms["Spectral"] = terms.as_object_mut().unwrap().remove("spectral").unwrap());
    assert_eq!(misfit(renamed), unchanged);

    let points = json!([0.1, 0.75, 0.8, 0.85]);
    misfit(edited(&|terms| {
        terms["spectral"]["points"] = points.clone();
        terms["spectral"]["values"] = json!([0.0, 0.0, 0.5, 0.1]);
    }));
    assert_eq!(closure(&desk, "out")["terms"]["spectral"]["points"], points);

    // Without ν₀, twice η is eight times φ.
    let scaled = |width: f64, phi: f64| {
        misfit(edited(&|terms| {
            let term = &mut terms["eddy_viscosity"];
            term["constants"] = json!({ "eta": width, "nu0": 0.0, "s_max": 100.0 });
            term["values"] = json!(vec![phi; 8]);
        }))
    };
    assert_close(scaled(2.0, 1e-4), scaled(1.0, 8e-4), 1e-9);
    edited(&|terms| terms["spectral"]["minimum"] = json!(0)).expect(2, &["minimum"]);
    edited(&|terms| terms["spectral"]["constants"] = json!({ "c": 2 })).expect(2, &["no others"]);
}
