use std::process::{Child, Stdio};
use std::time::Duration;

use crate::support::*;

fn spawn(desk: &Desk, arguments: &str) -> Child {
    desk.program(BINARY, arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn rows(desk: &Desk, run: &str) -> usize {
    std::fs::read_to_string(desk.path(&format!("{run}/history.csv"))).map_or(0, |text| text.lines().count())
}

/// Waits until `ready`, or until the job has ended by itself.
fn wait_for(job: &mut Child, ready: impl Fn() -> bool) {
    while !ready() && job.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_as_if_it_had_not_been() {
    let (desk, mut random) = (Desk::new(TINY), fastrand::Rng::with_seed(7));
    for backend in backends() {
        let run = format!(
            "run case.toml --backend {backend} --set windows={{training=2,validation=1}} --set optimizer.max_iterations=8"
        );
        desk.json(&format!("{run} --out whole --overwrite --threads 1"));
        let resume = format!("{run} --out {backend} --cache cache-{backend} --resume --threads 3");
        // First during the DNS, then at random moments of later and later iterations.
        let mut killed = 0;
        for round in 0..5 {
            let mut job = spawn(&desk, &resume);
            wait_for(&mut job, || {
                if round == 0 {
                    desk.path(&format!("cache-{backend}")).exists()
                } else {
                    rows(&desk, backend) >= 2 * round
                }
            });
            std::thread::sleep(Duration::from_micros(random.u64(0..8000)));
            killed += usize::from(!job.kill().and_then(|()| job.wait()).unwrap().success());
        }
        assert!(killed >= 3, "only {killed} of the jobs were alive when they were killed");
        desk.json(&resume);
        for file in ["control.csv", "history.csv", "series.csv"] {
            assert_eq!(
                desk.read(&format!("{backend}/{file}")),
                desk.read(&format!("whole/{file}")),
                "{backend} {file}"
            );
        }
    }
}

#[cfg(unix)]
#[test]
fn a_signal_during_the_dns_saves_it() {
    use std::io::{BufRead, BufReader};

    let desk = Desk::new(TINY);
    let run = "run case.toml --set dns.spin_up=1500";
    let mut job =
        desk.program(BINARY, &format!("{run} --out stopped")).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(job.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.starts_with("DNS ")));
    desk.run("run case.toml --out stopped").expect(2, &["another tangentflow"]);
    Outcome::of(desk.program("sh", "-c").arg(format!("kill -TERM {}", job.id()))).expect(0, &[]);
    assert!(lines.any(|line| line.contains("--resume")));
    assert_eq!(job.wait().unwrap().code(), Some(130));

    let steps_left = |outcome: Outcome| {
        outcome
            .expect(0, &[])
            .stderr
            .split("the DNS has ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    assert!(
        steps_left(desk.run(&format!("{run} --out stopped --resume")))
            < steps_left(desk.run(&format!("{run} --out whole --cache other")))
    );
    assert_eq!(desk.read("stopped/control.csv"), desk.read("whole/control.csv"));
}

#[test]
fn only_the_same_problem_resumes_and_nothing_is_overwritten_unasked() {
    let desk = Desk::new(TINY);
    desk.json("run case.toml --out run --set optimizer.max_iterations=2");
    let before = desk.read("run/control.csv");
    desk.run("run case.toml --out run").expect(2, &["--resume", "--overwrite"]);
    desk.run("simulate case.toml --out run").expect(2, &["--overwrite"]);
    desk.run("run case.toml --out run --resume --set flow.drag=0.03")
        .expect(2, &["flow.drag was 0.02 and is now 0.03"]);
    desk.run("run case.toml --out run --resume --precision f32").expect(2, &["f64"]);
    desk.run("run case.toml --out run --overwrite --set control.initial=-5").expect(1, &["blew up"]);
    assert_eq!(desk.read("run/control.csv"), before);

    std::fs::remove_dir_all(desk.path("cache")).unwrap();
    assert_eq!(
        desk.json("run run/config.toml --out run --resume --set optimizer.max_iterations=4")["iterations"],
        4
    );
    desk.json("run case.toml --out whole");
    assert_eq!(desk.read("run/control.csv"), desk.read("whole/control.csv"));

    desk.write("run/optimizer.state", "tangentflow store 1\ndamaged");
    desk.run("run case.toml --out run --resume").expect(2, &["optimizer.state is corrupt"]);
    assert_eq!(desk.read("run/control.csv"), desk.read("whole/control.csv"));
}

#[test]
fn the_cache_follows_what_the_target_depends_on_and_survives_damage() {
    let desk = Desk::new(TINY);
    let expected = desk.json("check case.toml");
    let recomputes = |extra: &str| {
        desk.run(&format!("check case.toml {extra}")).expect(0, &[]).stderr.contains("the DNS has")
    };
    assert!(!recomputes("--set control.initial=1e-3"));
    for change in [
        "dns.seed=4",
        "flow.beta=1",
        "flow.viscosity=5e-3",
        "flow.forcing=cos(3*x)",
        "les.cutoff=4",
        "dns.dt=0.0125",
    ] {
        assert!(recomputes(&format!("--set {change}")), "{change}");
    }
    for entry in std::fs::read_dir(desk.path("cache")).unwrap().map(Result::unwrap) {
        let mut bytes = std::fs::read(entry.path()).unwrap();
        bytes[200] ^= 1;
        std::fs::write(entry.path(), bytes).unwrap();
    }
    let outcome = desk.run("check case.toml --json").expect(0, &["is corrupt"]);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap(), expected);
    desk.run("check case.toml --cache case.toml/cache").expect(0, &["not being cached"]);
}

#[cfg(unix)]
#[test]
fn a_failed_write_loses_no_earlier_result() {
    let desk = Desk::shipped("heat-2b");
    // The state grows with each iteration, until it passes the limit on a file's size.
    let script =
        "trap '' XFSZ; ulimit -f 200; exec \"$0\" run case.toml --out run --set optimizer.max_iterations=20";
    Outcome::of(desk.program("sh", "-c").args([script, BINARY])).expect(1, &["cannot write", "--resume"]);
    assert!(rows(&desk, "run") > 2);
    desk.json("run case.toml --out run --resume --set optimizer.max_iterations=20");
    desk.json("run case.toml --out whole --set optimizer.max_iterations=20");
    assert_eq!(desk.read("run/control.csv"), desk.read("whole/control.csv"));
}

#[test]
fn an_extended_run_leaves_no_summary_of_its_earlier_end() {
    let desk = Desk::shipped("heat-2b");
    desk.json("run case.toml --out run --set optimizer.max_iterations=2");
    let mut job = spawn(
        &desk,
        "run case.toml --out run --resume --set optimizer.max_iterations=100000 --set optimizer.tolerance=0",
    );
    wait_for(&mut job, || rows(&desk, "run") > 5);
    assert!(!job.kill().and_then(|()| job.wait()).unwrap().success());
    for stale in ["summary.json", "report.html", "series.csv", "figures/flux.png"] {
        assert!(!desk.path("run").join(stale).exists(), "{stale}");
    }
    assert_eq!(
        desk.json("run case.toml --out run --resume --set optimizer.max_iterations=60")["iterations"],
        60
    );
}

#[cfg(unix)]
#[test]
fn the_history_grows_in_place() {
    use std::io::Read;

    let desk = Desk::shipped("heat-2b");
    let mut job = spawn(&desk, "run case.toml --out run");
    wait_for(&mut job, || rows(&desk, "run") > 1);
    let (mut file, mut followed) =
        (std::fs::File::open(desk.path("run/history.csv")).unwrap(), String::new());
    assert!(job.wait().unwrap().success());
    file.read_to_string(&mut followed).unwrap();
    assert_eq!(followed, desk.read("run/history.csv"));
}

#[test]
fn a_level_is_the_same_on_whichever_backend_resumes() {
    let desk = Desk::shipped("heat-2b");
    let level = |backend: &str, iterations: usize| {
        let run = format!(
            "run case.toml --out run --resume --precision f32 --backend {backend} --set optimizer.max_iterations={iterations}"
        );
        desk.json(&run)["constraints"][0]["target"].clone()
    };
    assert_eq!(level("cpu", 1), level(backends().last().unwrap(), 2));
}

#[cfg(unix)]
#[test]
fn an_ignored_signal_stays_ignored() {
    let desk = Desk::shipped("heat-2b");
    let script = "trap '' HUP INT; exec \"$0\" run case.toml --out run -q";
    let mut job = desk.program("sh", "-c").args([script, BINARY]).stdout(Stdio::null()).spawn().unwrap();
    wait_for(&mut job, || rows(&desk, "run") > 1);
    Outcome::of(desk.program("sh", "-c").arg(format!("kill -HUP {0}; kill -INT {0}", job.id())))
        .expect(0, &[]);
    assert!(job.wait().unwrap().success());
}

#[test]
fn the_cache_drops_an_oversized_entry_alone_and_what_a_kill_left() {
    let desk = Desk::new(TINY);
    desk.json("check case.toml");
    let before = desk.json("cache");
    desk.json(&format!("cache cap {}", before["bytes"]));
    desk.run("check case.toml --set dns={grid=192,dt=0.025}").expect(0, &["exceeds the cache's cap"]);
    assert_eq!(desk.json("cache")["bytes"], before["bytes"]);

    desk.write("cache/.partial-abc123", "tangentflow store 2\n");
    let in_use = std::fs::File::create(desk.path("cache/.partial-def456")).unwrap();
    in_use.lock().unwrap();
    assert!(desk.run("cache").stdout.contains(".partial-abc123"));
    desk.json("cache clear");
    assert!(!desk.path("cache/.partial-abc123").exists() && desk.path("cache/.partial-def456").exists());
}
