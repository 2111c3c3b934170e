//! The stated memory is what a job takes, and a job that cannot fit is refused.

use crate::support::*;

fn limited(desk: &Desk, mebibytes: f64, arguments: &str) -> Outcome {
    let script =
        format!("ulimit -v {:.0}; exec \"$0\" {arguments} --backend cpu --threads 2", 1024.0 * mebibytes);
    Outcome::of(desk.program("sh", "-c").args([&script, BINARY]))
}

/// In MiB: what the job states, and the last peak that the system reported for it.
fn stated_and_peak(desk: &Desk, arguments: &str) -> (f64, f64) {
    let mut command = desk.program(BINARY, &format!("{arguments} --backend cpu --threads 2"));
    let mut job =
        command.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let number_after =
        |text: &str, label: &str| text.split(label).nth(1)?.split_whitespace().next()?.parse::<f64>().ok();
    let mut peak = 0.0;
    while job.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", job.id())).unwrap_or_default();
        peak = number_after(&status, "VmHWM:").map_or(peak, |kibibytes| kibibytes / 1024.0);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let output = job.wait_with_output().unwrap();
    let messages = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && messages.contains("MiB"), "{messages}");
    (number_after(&messages, "about ").unwrap(), peak)
}

#[test]
fn the_stated_memory_is_near_the_peak() {
    let closure = "run case.toml --out run --set objective.quantity=vorticity --set les={grid=48,dt=0.025,cutoff=15} \
        --set flow.duration=5 --set windows={training=2,test=24,free_run=0} --set optimizer.max_iterations=1";
    let rod = "--out run --overwrite --set rod.dx=0.25 --set rod.dt=2e-6 --set optimizer.max_iterations=3";
    for (desk, arguments) in [
        (Desk::new(TINY), closure.to_string()),
        (Desk::shipped("heat-2b"), format!("simulate case.toml {rod}")),
        (Desk::shipped("heat-2b"), format!("check case.toml {rod}")),
        (Desk::shipped("heat-2b"), format!("run case.toml {rod}")),
    ] {
        let (stated, peak) = stated_and_peak(&desk, &arguments);
        assert!(peak < 1.3 * stated && stated < 1.6 * peak, "{arguments}: {stated} stated, {peak} used");
    }
}

#[test]
fn the_stated_memory_keeps_up_with_many_windows() {
    let arguments = "run case.toml --out run --set windows.training=400 --set constraint.bands=[3,5] \
        --set closure.terms=['spectral','eddy_viscosity'] --set optimizer.max_iterations=1";
    let (stated, peak) = stated_and_peak(&Desk::new(TINY), arguments);
    assert!(peak < 1.15 * stated && stated < 1.3 * peak, "{stated} stated, {peak} used");
}

#[test]
fn a_limit_on_the_process_is_honoured() {
    let (closure, heat) = (Desk::new(TINY), Desk::shipped("heat-2b"));
    let large = "--set objective.quantity=vorticity --set les.grid=192 --set les.cutoff=60 --set dns.grid=192 --set flow.duration=500";
    limited(&closure, 900.0, &format!("run case.toml --out run {large}"))
        .expect(2, &["of memory", "is available"]);
    limited(&heat, 900.0, "run case.toml --out run --set rod.dx=0.25 --set rod.dt=1e-7")
        .expect(2, &["of memory", "rod.dt"]);
    limited(&heat, 900.0, "simulate case.toml --out run --set rod.dx=0.25 --set rod.dt=1e-6").expect(0, &[]);
}
