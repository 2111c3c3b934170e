use crate::support::*;

#[test]
fn check_reproduces_an_independent_implementation() {
    let expected = [
        0.00018279122231107752,
        -0.00012459193834880408,
        33.957690123858214,
        -0.8093695760647,
        35.815367538090484,
    ];
    let desk = Desk::new(SMALL);
    for backend in backends() {
        for (precision, tolerance) in [("f64", 1e-8), ("f32", 2e-3)] {
            let check = desk.json(&format!("check case.toml --backend {backend} --precision {precision}"));
            assert_eq!((&check["backend"], &check["precision"]), (&(*backend).into(), &precision.into()));
            checked_values(&check)
                .into_iter()
                .zip(expected)
                .for_each(|(found, expected)| assert_close(found, expected, tolerance));
        }
    }
}

#[test]
fn the_continuous_adjoints_plateau_falls_with_the_time_step() {
    let desk = Desk::new(SMALL);
    let plateau = |dt: f64| {
        let check =
            desk.json(&format!("check case.toml --set optimizer.adjoint=continuous --set les.dt={dt}"));
        number(&check["objective"]["kappa"][6]["error"])
    };
    assert!(plateau(0.02) < plateau(0.1) / 5.0);
    desk.run("check case.toml --set optimizer.adjoint=continuous --set check.tolerance=1e-12")
        .expect(1, &["check.tolerance"]);
}

#[test]
fn a_run_lowers_the_objective_and_writes_everything() {
    let desk = Desk::new(TINY);
    for backend in backends() {
        let summary = desk.json(&format!("run case.toml --out run --overwrite --backend {backend}"));
        assert!(
            ratio(&summary["objective"]) < 0.9 && summary["stop_reason"] == "max_iterations",
            "{summary}"
        );
        assert!(desk.column("run/history.csv", "violation").iter().all(|&violation| violation <= 1e-9));
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&desk.read("run/summary.json")).unwrap(),
            summary
        );

        // The series hold what J and the constraint were made of.
        let mean = |values: Vec<f64>| (values.iter().sum::<f64>() - 0.5 * (values[0] + values[20])) / 20.0;
        assert_close(
            mean(desk.column("run/series.csv", "enstrophy")),
            mean(desk.column("run/series.csv", "target_enstrophy")),
            1e-9,
        );
        let [s, phi, nu] = ["s", "phi", "nu"].map(|name| desk.column("run/control.csv", name)[7]);
        assert_close(nu, ((std::f64::consts::TAU / 5.0).powi(3) * s.sqrt() + 0.01) * phi, 1e-14);
        for figure in ["history", "closure", "vorticity", "series", "spectrum", "fluxes"] {
            assert!(
                desk.read(&format!("run/figures/{figure}.svg")).contains("</svg>")
                    && desk.path(&format!("run/figures/{figure}.png")).exists()
            );
        }
    }
}

#[test]
fn the_written_configuration_and_control_repeat_the_run() {
    let desk = Desk::new(TINY);
    let summary = desk.json("run case.toml --out first");
    desk.json("run first/config.toml --out second --cache elsewhere");
    assert_eq!(desk.read("first/control.csv"), desk.read("second/control.csv"));
    let objective = number(&summary["objective"]["final"]);
    assert_close(
        desk.json("simulate case.toml --control first/control.csv --out replay")["misfit"].clone(),
        objective,
        1e-12,
    );
    assert_close(
        desk.json("check case.toml --set control.initial={file='first/control.csv'}")["objective"]["value"]
            .clone(),
        objective,
        1e-12,
    );
    desk.run("simulate case.toml --control first/control.csv --out other --set les.cutoff=4")
        .expect(2, &["les.cutoff"]);

    desk.json("simulate case.toml --control first/control.csv --out long --set dns.seed=9 --set simulate={duration=5,dns=false}");
    assert_eq!(desk.column("long/series.csv", "enstrophy").len(), 101);
    desk.json("report first long --out both");
    assert!(desk.read("both/figures/series.svg").contains("long: LES"));
    desk.run("report first long --out first").expect(2, &["holds a run"]);
}

#[test]
fn several_constraints_hold_at_once() {
    let desk = Desk::new(TINY);
    let run = |second: &str| {
        let summary = desk.json(&format!("run case.toml --out run --overwrite --set constraint=[{{quantity='enstrophy',equals='target'}},{{{second}}}]"));
        assert!(desk.column("run/history.csv", "violation")[1..].iter().all(|&violation| violation <= 1e-8));
        assert_eq!(summary["iterations"], 4);
        summary["constraints"][1].clone()
    };
    assert_close(
        run("quantity='palinstrophy',equals='initial'")["violation"].as_f64().unwrap() + 1.0,
        1.0,
        1e-8,
    );
    // Of the two inequalities at one level, the objective pushes against exactly one.
    let [upper, lower] =
        ["at_most", "at_least"].map(|relation| run(&format!("quantity='palinstrophy',{relation}='initial'")));
    let (active, inactive) = if number(&upper["multiplier"]) > 0.0 { (upper, lower) } else { (lower, upper) };
    assert_close(active["value"].clone(), number(&active["target"]), 1e-8);
    assert!(active["multiplier"] != 0.0 && inactive["multiplier"] == 0.0, "{active} {inactive}");
    assert!((number(&inactive["value"]) / number(&inactive["target"]) - 1.0).abs() > 1e-5);
}

#[test]
fn a_wide_search_holds_its_constraints_and_descends() {
    let desk = Desk::new(TINY);
    for extra in [
        "",
        "--set constraint=[{quantity='enstrophy',equals='target'},{quantity='energy',at_most='initial'}]",
    ] {
        desk.json(&format!("run case.toml --out run --overwrite --set flow.duration=15 --set optimizer.line_search=wide {extra}"));
        let [objective, violation] =
            ["objective", "violation"].map(|name| desk.column("run/history.csv", name));
        assert!(violation[1..].iter().all(|&violation| violation <= 1e-9), "{violation:?}");
        assert!(objective.len() == 5 && objective[1..].is_sorted_by(|a, b| a > b), "{objective:?}");
    }
}

#[test]
fn a_dissipative_closure_stays_dissipative_and_an_unreachable_level_is_reported() {
    let desk = Desk::new(TINY);
    let summary = desk.json("run case.toml --out run --set control.min=0 --set optimizer.max_iterations=8");
    assert!(
        desk.column("run/control.csv", "nu").iter().all(|&nu| nu >= 0.0)
            && ratio(&summary["objective"]) < 1.0
    );
    desk.run("run case.toml --out far --set control.min=0 --set constraint.equals=1000")
        .expect(1, &["unreachable", "nearest value reached"]);
    assert!(desk.read("far/summary.json").contains("\"unreachable\""));
}

#[test]
fn single_precision_says_what_it_reached() {
    let summary = Desk::new(TINY).json("run case.toml --out run --precision f32");
    assert_eq!(summary["constraint_tolerance"], 1e-5);
    assert!(number(&summary["constraints"][0]["violation"]) <= 1e-5 && ratio(&summary["objective"]) < 0.9);
}

#[test]
fn an_ensemble_is_the_mean_of_its_windows() {
    let desk = Desk::new(TINY);
    let check = |extra: &str| {
        desk.json(&format!("check case.toml --set control.initial=1e-3 --set control.s_max=300 {extra}"))
    };
    let ensemble = check("--set windows={training=2,gap=0.5}");
    let [first, second] = ["", "--set dns.spin_up=16.5"].map(|extra| checked_values(&check(extra)));
    assert!(kappa_errors(&ensemble).iter().all(|&error| error < 1e-5));
    for (index, found) in checked_values(&ensemble).into_iter().enumerate() {
        assert_close(found, 0.5 * (first[index] + second[index]), 1e-12);
    }
    assert_eq!(checked_values(&check("--set windows={training=1,validation=2,test=1}")), first);
}

#[test]
fn validation_chooses_the_iterate_and_test_windows_judge_it() {
    let desk = Desk::new(TINY);
    let case = "run case.toml --set control.nu0=0 --set windows={training=4,validation=2,test=2,gap=0.5}";
    let summary = desk.json(&format!("{case} --out run --set optimizer.max_iterations=8"));
    let validation = desk.column("run/history.csv", "validation_objective");
    let best = summary["best_iteration"].as_u64().unwrap() as usize;
    assert!(
        validation.iter().all(|&value| value >= validation[best])
            && summary["validation"]["final"] == validation[best]
    );
    assert_eq!(summary["objective"]["final"], desk.column("run/history.csv", "objective")[best]);

    let baselines = summary["baselines"].as_array().unwrap();
    assert_eq!(
        baselines.iter().map(|row| row["closure"].as_str().unwrap()).collect::<Vec<_>>(),
        ["learned", "leith", "smagorinsky", "dynamic_leith", "none"]
    );
    assert_eq!(baselines[0]["misfit"], summary["test"]["final"]);
    // The baseline is calibrated on its own, so the term is given the constant that it found.
    let constant =
        format!("--set control.initial={} --set optimizer.max_iterations=0", baselines[1]["constant"]);
    let leith = desk.json(&format!("{case} --out leith {constant}"));
    assert_close(baselines[1]["misfit"].clone(), number(&leith["test"]["initial"]), 1e-12);
    assert!(number(&baselines[4]["enstrophy_error"]) > number(&baselines[1]["enstrophy_error"]));
    assert!(baselines[1]["free_run"]["stable"] == true && baselines[1]["free_run"]["duration"] == 10.0);
    assert!(desk.read("run/report.html").contains("smagorinsky"));
}

#[test]
fn bench_and_devices_report_what_ran() {
    let desk = Desk::new(TINY);
    let timings = desk.json("bench case.toml --backend cpu");
    assert!(
        timings["backend"] == "cpu"
            && ["forward", "gradient", "dns"].iter().all(|key| number(&timings[key]) > 0.0)
    );
    assert_eq!(
        desk.json("bench --grids 16 --backend cpu --precision f32 --out speed")["rows"][0]["grid"],
        16
    );
    assert!(desk.path("speed/figures/speed.png").exists());
    assert!(backends().len() == 1 || desk.json("devices")["adapters"][0]["name"].is_string());
}

#[test]
fn the_baselines_do_not_depend_on_the_objective() {
    let desk = Desk::new(TINY);
    let errors = |objective: &str| {
        let extra = format!(
            "--set flow.duration=25 --set windows={{test=1,free_run=0}} --set objective.quantity={objective}"
        );
        let summary = desk
            .json(&format!("run case.toml --out run --overwrite --set optimizer.max_iterations=0 {extra}"));
        summary["baselines"]
            .as_array()
            .unwrap()
            .iter()
            .map(|row| number(&row["enstrophy_error"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(errors("palinstrophy"), errors("vorticity"));
}

#[test]
fn only_a_calibrated_closure_is_called_so() {
    let desk = Desk::new(TINY);
    let run = "run case.toml --out run --overwrite --set optimizer.max_iterations=0 --set constraint=[]";
    desk.json(&format!("{run} --set control.min=0.02"));
    let series = desk.read("run/figures/series.svg");
    assert!(series.contains("initial guess") && !series.contains("Leith"));
    // Every mode of this flow is resolved, and the coarser steps lose enstrophy with no closure at all.
    let resolved = "--set dns.grid=16 --set dns.dt=0.0125 --set les.dt=0.25 --set windows.test=1";
    let outcome = desk.run(&format!("{run} {resolved}")).expect(0, &["no positive Leith constant"]);
    assert!(outcome.stdout.contains("leith (not calibrated)"), "{}", outcome.stdout);
}

#[test]
fn a_free_run_is_computed_only_if_it_is_used() {
    let desk = Desk::new(TINY);
    let run = "run case.toml --out run --overwrite --set windows.training=2 --set dns.spin_up=0 --set optimizer.max_iterations=0";
    desk.run(run).expect(0, &["the DNS has 80 steps"]);
    assert_eq!(
        desk.json(&format!("{run} --set windows.free_run=3"))["baselines"][0]["free_run"]["duration"],
        3.0
    );
}

#[test]
fn a_smooth_problem_takes_few_solves_and_stops_for_a_stated_reason() {
    let desk = Desk::new(TINY);
    let run = |extra: &str| {
        desk.json(&format!("run case.toml --out run --overwrite --set objective.quantity=vorticity --set optimizer.max_iterations=200 {extra}"))
    };
    let summary = run("--set windows.training=8 --set optimizer.gradient_tolerance=0.05");
    assert!(
        summary["stop_reason"] == "converged" && number(&summary["relative_gradient"]) <= 0.05,
        "{summary}"
    );
    assert!(number(&summary["solves"]["forward"]) <= 8.0 * number(&summary["iterations"]), "{summary}");
    let summary = run("--set windows={training=2,validation=4} --set optimizer.patience=3");
    assert_eq!(summary["stop_reason"], "validation_stalled");
    assert_eq!(number(&summary["iterations"]), number(&summary["best_iteration"]) + 3.0);
}
