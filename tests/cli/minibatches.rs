//! Training on minibatches.

use std::process::Stdio;

use crate::support::*;

pub const ADAM: &str = "--set windows.training=32 --set objective={quantity='vorticity',every=0.25} --set constraint.bands=[3,4,5] \
    --set control={} --set closure={formula='anticipated_vorticity',terms=['spectral']} --set optimizer={method='auto',steps=400,batch=4}";

#[test]
fn minibatches_reach_the_full_batchs_optimum_on_the_manifold() {
    let desk = Desk::new(TINY);
    let adam = desk.json(&format!("run case.toml {ADAM} --out adam"));
    let lbfgs = desk.json(&format!("run case.toml {ADAM} --set optimizer={{max_iterations=15}} --out lbfgs"));
    assert!(adam["iterations"] == 1 && desk.column("adam/history.csv", "violation")[1] <= 1e-9, "{adam}");
    assert_close(adam["objective"]["final"].clone(), number(&lbfgs["objective"]["final"]), 0.03);
    let polished =
        desk.json(&format!("run case.toml {ADAM} --set optimizer.max_iterations=3 --out adam --resume"));
    assert!(number(&polished["objective"]["final"]) < number(&adam["objective"]["final"]));
}

#[test]
fn a_killed_run_resumes_among_its_minibatches_to_the_same_bits() {
    let (desk, run) =
        (Desk::new(TINY), format!("run case.toml {ADAM} --set optimizer.steps=600 --set constraint=[]"));
    desk.json(&format!("{run} --out whole"));
    let mut job = desk
        .program(BINARY, &format!("{run} --out killed"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    // The state first grows when it takes in Adam's.
    let size = || desk.path("killed/optimizer.state").metadata().map_or(0, |metadata| metadata.len());
    let mut first = 0;
    while size() <= first || first == 0 {
        first = if first == 0 { size() } else { first };
        assert!(job.try_wait().unwrap().is_none(), "the run ended before it could be killed");
    }
    job.kill().and_then(|()| job.wait()).unwrap();
    let resumed =
        desk.run(&format!("{run} --out killed --resume --threads 1")).expect(0, &["minibatch 600/600"]);
    assert!(!resumed.stderr.contains("minibatch 1/600"));
    assert_eq!(desk.read("killed/closure.json"), desk.read("whole/closure.json"));
    desk.run(&format!("{run} --out killed --resume --set optimizer.seed=2")).expect(2, &["optimizer.seed"]);
}

#[test]
fn keys_for_minibatches_need_minibatches() {
    let desk = Desk::new(TINY);
    desk.run("run case.toml --out run --set optimizer={method='auto',steps=5}")
        .expect(2, &["optimizer.steps", "32 windows"]);
    desk.run("run case.toml --out run --set optimizer={method='adam',enforcement='project'}")
        .expect(2, &["optimizer.enforcement"]);
    Desk::shipped("heat-2b")
        .run("run case.toml --out run --set optimizer.method=adam")
        .expect(2, &["no windows"]);
}
