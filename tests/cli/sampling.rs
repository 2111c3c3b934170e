//! Functions mean the same on any grid, or the job says that they cannot.

use crate::support::*;

#[test]
fn waves_beyond_a_grid_do_not_alias() {
    let desk = Desk::new(SMALL);
    let last = |extra: &str, warnings: &[&str]| {
        desk.run(&format!("simulate case.toml --out run --overwrite --set dns.grid=96 {extra}"))
            .expect(0, warnings);
        *desk.column("run/series.csv", "enstrophy").last().unwrap()
    };
    let unforced = last("--set flow.forcing=0", &[]);
    // On 32 points the first is cos 4x; on 32 and on 96 the second is.
    assert_close(last("--set flow.forcing=cos(28*x)", &[]), unforced, 1e-12);
    assert_close(
        last("--set flow.forcing=cos(100*x)", &["flow.forcing", "not resolved", "100 %"]),
        unforced,
        1e-12,
    );
    let plain = last("--set dns.initial=cos(x+2*y)", &[]);
    assert_close(
        last("--set dns.initial=cos(x+2*y)+cos(93*y)", &["dns.initial", "not resolved", "50 %"]),
        plain,
        1e-12,
    );
}

#[test]
fn what_cannot_be_sampled_is_warned_of() {
    let (closure, heat) = (Desk::new(SMALL), Desk::shipped("heat-2b"));
    for (desk, assignment, warning) in [
        (&closure, "flow.forcing=sin(2*pi*y)", "not periodic"),
        (&closure, "dns.initial=sin(x/2)*cos(y)+x", "not periodic"),
        (&closure, "control.initial=1e-3*(1+cos(900*sigma))", "not resolved"),
        (&heat, "target.flux=sin(2000*pi*t)", "not resolved"),
        (&heat, "rod.initial=cos(200*pi*x)", "not resolved"),
    ] {
        let simulate = |extra: &str| desk.run(&format!("simulate case.toml --out run --overwrite {extra}"));
        simulate(&format!("--set {assignment}")).expect(0, &[assignment.split('=').next().unwrap(), warning]);
        assert!(!simulate("").stderr.contains("warning"));
    }
}

#[test]
fn a_stored_closure_is_the_same_function_of_s_under_any_s_max() {
    let desk = Desk::new(SMALL);
    let objective = number(&desk.json("simulate case.toml --out run")["misfit"]);
    for job in [
        "simulate case.toml --out other --overwrite",
        "run case.toml --out other --overwrite --set optimizer.max_iterations=0",
    ] {
        let outcome = desk.json(&format!(
            "{job} --set control.initial={{file='run/control.csv'}} --set control.s_max=1500"
        ));
        assert_close(
            outcome["misfit"].as_f64().or(outcome["objective"]["initial"].as_f64()),
            objective,
            1e-4,
        );
    }
    desk.run("check case.toml --set control.initial={file='run/control.csv'} --set control.s_max=100")
        .expect(0, &["resampling it changes φ"]);
}
