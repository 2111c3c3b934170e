//! No job loses a file of the user's.

use crate::support::*;

#[test]
fn the_users_configuration_survives_every_job_in_its_folder() {
    let desk = Desk::new("");
    let own = format!("# My notes.\n{TINY}");
    desk.write("config.toml", &own);
    desk.write("notes.txt", "mine");
    for job in ["check", "simulate", "run", "check"] {
        desk.json(&format!("{job} config.toml --out . --overwrite"));
        assert_eq!((desk.read("config.toml"), desk.read("notes.txt")), (own.clone(), "mine".into()));
        assert_eq!(desk.path("config.filled.toml").exists(), job != "check");
        assert_eq!(desk.path("history.csv").exists(), job == "run");
    }
}

#[test]
fn a_file_that_we_did_not_write_is_never_replaced() {
    for name in ["series.csv", "summary.json", "report.html", "history.csv", "figures/flux.svg"] {
        let desk = Desk::shipped("heat-2b");
        std::fs::create_dir(desk.path("figures")).unwrap();
        desk.write(name, "mine");
        desk.run("run case.toml --out . --overwrite --set optimizer.max_iterations=1")
            .expect(2, &[name, "did not write"]);
        assert_eq!(desk.read(name), "mine");
    }
    let desk = Desk::shipped("heat-2b");
    desk.json("simulate case.toml --out made");
    desk.write("report.html", "mine");
    desk.run("report made --out .").expect(2, &["report.html", "did not write"]);
}

#[test]
fn inputs_and_edits_are_kept() {
    let desk = Desk::shipped("heat-2b");
    desk.json("simulate case.toml --out run");
    let (series, data) = (
        desk.read("run/series.csv"),
        "--set target.temperature={file='run/series.csv',time='t',column='temperature'}",
    );
    desk.run(&format!("run case.toml --out run --overwrite {data}")).expect(2, &["series.csv", "also reads"]);
    desk.write("run/control.csv", "edited");
    desk.run(&format!("check case.toml --out run --overwrite {data} --set control.initial=t"))
        .expect(0, &["a copy is kept"]);
    let kept = std::fs::read_dir(desk.path("run/kept")).unwrap().next().unwrap().unwrap().path();
    assert_eq!(
        (desk.read("run/series.csv"), std::fs::read_to_string(kept).unwrap()),
        (series, "edited".into())
    );
}

#[test]
fn a_warm_start_from_the_folders_own_control_resumes() {
    for desk in [Desk::new(TINY), Desk::shipped("heat-2b")] {
        let run = |extra: &str, iterations: usize| {
            desk.json(&format!("run {extra} --set optimizer.max_iterations={iterations}"))
        };
        run("case.toml --out run", 2);
        let warm = "case.toml --set control.initial={file='run/control.csv'}";
        run(&format!("{warm} --out whole"), 4);
        run(&format!("{warm} --out run --overwrite"), 2);
        run(&format!("{warm} --out run --resume"), 3);
        run("run/config.toml --out run --resume", 4);
        assert_eq!(desk.read("run/history.csv"), desk.read("whole/history.csv"));
    }
}

#[test]
fn the_configuration_of_a_simulation_repeats_it() {
    for desk in [Desk::new(TINY), Desk::shipped("heat-2b")] {
        desk.json("run case.toml --out run --set optimizer.max_iterations=2");
        let first = desk.json("simulate case.toml --control run/control.csv --out first");
        std::fs::remove_dir_all(desk.path("run")).unwrap();
        assert_close(
            desk.json("simulate first/config.toml --out second")["misfit"].clone(),
            number(&first["misfit"]),
            1e-10,
        );
    }
}

#[test]
fn a_job_never_replaces_the_run_that_it_reads() {
    let desk = Desk::new(TINY);
    desk.json("run case.toml --out run --set optimizer.max_iterations=1");
    for job in ["score", "simulate"] {
        for flag in ["", "--overwrite"] {
            let outcome = desk.run(&format!("{job} case.toml --control run --out run {flag}"));
            assert!(!outcome.expect(2, &["choose another --out"]).stderr.contains("--overwrite"));
        }
    }
    assert!(desk.path("run/history.csv").exists() && desk.path("run/optimizer.state").exists());
}
