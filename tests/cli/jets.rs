//! The zonal-mean flow: in constraints, in scores and in the report.

use std::f64::consts::PI;

use crate::support::*;

#[test]
fn the_zonal_and_the_eddy_part_are_held_apart() {
    // One shell alone is a steady flow. Its zonal wave has four times the energy of the other.
    let desk = Desk::new(SMALL);
    let parts = "--set constraint=[{quantity='energy',part='zonal',equals='target'},{quantity='enstrophy',part='eddy',band=[1,4],equals='target'}]";
    let steady = "--set flow={viscosity=0,duration=0.2} --set dns.initial=2*cos(3*y)+sin(3*x)";
    for backend in backends() {
        let check = desk.json(&format!("check case.toml {parts} {steady} --backend {backend}"));
        assert_close(check["constraints"][0]["target"].clone(), 4.0 * PI * PI / 9.0, 1e-12);
        assert_close(check["constraints"][1]["target"].clone(), PI * PI, 1e-12);
        assert!(
            check["constraints"][1]["part"] == "eddy"
                && kappa_errors(&check)[1..].iter().all(|&error| error < 1e-5),
            "{check}"
        );
    }
    desk.run("check case.toml --set constraint.part=meridional").expect(2, &["zonal", "eddy"]);
}

#[test]
fn jets_are_counted_drawn_and_waited_for() {
    let desk = Desk::new(TINY);
    let jets = "--set flow={viscosity=1e-3,drag=0.001,beta=20,duration=1,random_forcing={rate=1e-4,shell=4}} --set dns={grid=24,dt=0.05,initial='2*cos(2*y)'} \
        --set control={} --set closure={formula='c*lap(omega)',parameters={c=1e-4}} --set constraint=[] --set optimizer.max_iterations=0";
    let score = "--set score={duration=40,reference=40,members=1,lead=2,baselines=['none']}";
    let outcome = desk
        .run(&format!("run case.toml {jets} {score} --out run --json"))
        .expect(0, &["too short to see them wander"]);
    let card = &serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap()["scorecard"];
    assert!(
        card["jets"]["count"] == 2
            && card["closures"][0]["jets"] == 2
            && number(&card["correlation_time"]) > 39.0,
        "{card}"
    );
    assert!(
        [&card["jets"], &card["closures"][1]]
            .iter()
            .all(|own| (0.98..1.0).contains(&number(&own["zonal_share"]["value"])))
    );
    assert!(
        ["Hovmöller", "Zonal share", "eastward jets is 2"]
            .iter()
            .all(|words| desk.read("run/report.html").contains(words))
    );
    desk.json(&format!("simulate case.toml {jets} --out simulated"));
    assert!(desk.path("simulated/figures/hovmoller.svg").exists());
}

#[test]
fn the_report_and_the_terminal_open_with_the_verdict() {
    let desk = Desk::new(TINY);
    let keys = "--set windows.training=4 --set score={duration=100,baselines=['tuned_leith','none']}";
    let printed = desk.run(&format!("run case.toml {keys} --out run")).expect(0, &[]).stdout;
    for text in [printed, desk.read("run/report.html")] {
        let order = [
            "The flow has one layer",
            "The closure is the eddy viscosity term",
            "best of 2 baselines",
            "Scores with",
            "What the scores mean",
            "The constant that gave",
            "multiplier",
        ];
        assert!(order.map(|words| text.find(words).expect(words)).is_sorted());
    }
    assert!(desk.read("run/figures/score_forecasts.svg").contains("threshold of 0.9"));
    assert!(
        desk.read("run/figures/score_spectrum.svg").contains("<polygon")
            && desk.read("run/figures/fluxes.svg").contains("DNS, subgrid")
    );

    let spoilt = "score case.toml --set control.initial=0.2 --set les.dt=0.025 --set score={duration=100,baselines=['tuned_leith']}";
    let verdict = desk.json(spoilt)["verdict"].to_string();
    assert!(verdict.contains("It loses in the horizon") && !verdict.contains("wins"), "{verdict}");
}
