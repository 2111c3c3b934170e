//! What a closure is trained on: several flows, windows that overlap, and a DNS in single precision.

use serde_json::Value;

use crate::support::*;

const KEYS: &str = "--set control={} --set closure={terms='spectral',spectral={initial='0.3*q^4'}} \
    --set objective={quantity='vorticity',every=0.25} --set windows.training=4";
const OTHER: &str = "viscosity=8e-3,forcing='0.2*cos(4*y)'";

#[test]
fn several_flows_are_pooled_as_documented() {
    let desk = Desk::new(TINY);
    let check = |keys: &str| desk.json(&format!("check case.toml {KEYS} --set check.spectral=0.1 {keys}"));
    let first = checked_values(&check(""));
    let second =
        checked_values(&check("--set flow.viscosity=8e-3 --set flow.forcing=0.2*cos(4*y) --set dns.seed=5"));
    let both = check(&format!("--set extra_flow=[{{{OTHER},dns={{seed=5}}}}]"));
    let weights = [1.0, 1.0, first[4] / second[4], first[4] / second[4], first[4] / second[4]];
    for (index, found) in checked_values(&both).into_iter().enumerate() {
        assert_close(found, 0.5 * (first[index] + weights[index] * second[index]), 1e-12);
    }
    assert!(kappa_errors(&both).iter().all(|&error| error < 1e-5));
}

#[test]
fn each_of_several_flows_is_reported_and_scored() {
    let desk = Desk::new(TINY);
    let run = format!(
        "run case.toml {KEYS} --set extra_flow=[{{name='<thick>',{OTHER}}}] --set optimizer={{method='adam',steps=30,batch=2}} \
        --set score={{duration=60,lead=5,baselines=['none']}} --out run"
    );
    let summary = desk.json(&run);
    let flows: &[Value] = summary["flows"].as_array().unwrap();
    assert_close(
        summary["objective"]["final"].clone(),
        0.5 * (number(&flows[0]["objective"]) + number(&flows[1]["objective"])),
        1e-9,
    );
    assert!((number(&flows[0]["errors"][0]) + number(&flows[1]["errors"][0])).abs() < 1e-8, "{summary}");
    assert_ne!(flows[1]["scorecard"]["reference_means"], summary["scorecard"]["reference_means"]);
    assert!(desk.read("run/report.html").contains("&lt;thick&gt;"));
    desk.json("run run/config.toml --out run --resume");
    desk.run(&format!("{run} --resume --set extra_flow.0.viscosity=9e-3"))
        .expect(2, &["extra_flow.0.viscosity"]);
}

#[test]
fn overlapping_windows_are_those_that_a_later_start_would_give() {
    let desk = Desk::new(TINY);
    let check = |keys: &str| {
        checked_values(&desk.json(&format!(
            "check case.toml {KEYS} --set constraint.band=[2,4] --set check.spectral=0.1 {keys}"
        )))
    };
    let overlapping = check("--set windows={training=3,overlap=0.75}");
    let alone = [15.0, 15.25, 15.5]
        .map(|start| check(&format!("--set windows.training=1 --set dns.spin_up={start}")));
    for (index, found) in overlapping.into_iter().enumerate() {
        assert_close(found, alone.iter().map(|values| values[index]).sum::<f64>() / 3.0, 1e-9);
    }
}

#[test]
fn a_dns_in_single_precision_gives_nearly_the_same_target() {
    let desk = Desk::new(SMALL);
    for backend in backends() {
        let [double, single] = ["same", "f32"].map(|precision| {
            desk.json(&format!("check case.toml --backend {backend} --set dns.precision={precision}"))
        });
        assert!(single["precision"] == "f64" && kappa_errors(&single)[1] < 1e-5);
        assert_ne!(checked_values(&single)[4], checked_values(&double)[4]);
        assert_close(checked_values(&single)[4], checked_values(&double)[4], 1e-5);
    }
}

#[test]
fn targets_that_make_no_sense_are_refused() {
    let desk = Desk::new(TINY);
    for (keys, phrase) in [
        ("windows={training=3,overlap=0.3}", "0.75 would do"),
        ("windows={training=3,overlap=1}", "0.75 would do"),
        ("windows={training=3,overlap=0.5,gap=1}", "keep one of the two"),
        ("extra_flow=[{name='same'}]", "the same as [flow]"),
        ("extra_flow=[{length=3}]", "unknown key"),
        ("extra_flow=[{dns={grid=12}}]", "extra_flow.0"),
        ("extra_flow=[{drag=1}] --set constraint.equals=3", "no level for several flows"),
        ("extra_flow=[{drag=1}] --set correction.rounds=1", "one flow"),
    ] {
        desk.run(&format!("check case.toml {KEYS} --set {keys}")).expect(2, &[phrase]);
    }
}
