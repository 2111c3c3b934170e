//! The scorecard, and the correction of a long-run bias.

use serde_json::Value;

use crate::support::*;

const TRAINING: &str = "--set control={} --set closure.terms=spectral --set objective.quantity=vorticity --set windows.training=40 \
    --set constraint.bands=[3,4,5] --set closure.spectral.min=-0.1";

fn row<'a>(card: &'a Value, name: &str) -> &'a Value {
    card["closures"].as_array().unwrap().iter().find(|row| row["closure"] == name).unwrap()
}

#[test]
fn a_dear_closure_meets_a_finer_grid_and_baselines_are_cached() {
    let desk = Desk::new(TINY);
    let case = "score case.toml --set control={} --set closure.formula=recommended \
        --set score={duration=100,forecasts=8,baselines=['tuned_hyperviscosity','finer_hyperviscosity']}";
    let card = desk.json(case)["scorecard"].clone();
    let [coarse, fine] = ["tuned_hyperviscosity", "finer_hyperviscosity"].map(|name| row(&card, name));
    assert!(
        !fine["label"].as_str().unwrap().contains("16²")
            && number(&fine["horizon"]["value"]) > number(&coarse["horizon"]["value"]),
        "{card}"
    );

    let entries = || {
        desk.json("cache")["files"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|file| file["name"].as_str().unwrap().starts_with("baseline-"))
            .count()
    };
    let other = "--set closure.parameters.stress={kind='kernel',initial=-0.01}";
    let again = desk.json(&format!("{case} {other}"))["scorecard"].clone();
    assert!(entries() == 2 && row(&again, "tuned_hyperviscosity")["distance"] == coarse["distance"]);
    desk.json(&format!("{case} --set score.members=2"));
    assert_eq!(entries(), 4);
}

#[test]
fn a_run_is_scored_beside_tuned_baselines_and_again_from_its_folder() {
    let desk = Desk::new(TINY);
    let case = format!("case.toml {TRAINING} --set score={{duration=300,forecasts=8}}");
    let card = desk.json(&format!("run {case} --out run"))["scorecard"].clone();
    assert_eq!(card["closures"].as_array().unwrap().len(), 8);
    for score in ["distance", "spectrum_error"] {
        let [own, leith, tuned] = ["learned", "leith", "tuned_leith"].map(|name| &row(&card, name)[score]);
        assert!(number(&own["low"]) <= number(&own["value"]) && number(&own["value"]) < number(&own["high"]));
        assert!(number(&tuned["value"]) <= number(&leith["high"]) && tuned["constant"].is_number(), "{card}");
        assert!(number(&card["noise_floor"][score]) > 0.0);
    }
    let [leith, tuned] = ["leith", "tuned_leith"].map(|name| &row(&card, name)["horizon"]);
    assert!(number(&tuned["value"]) >= number(&leith["low"]) && tuned["constant"].is_number(), "{card}");
    assert!(
        number(&row(&card, "learned")["spectrum_error"]["high"])
            < number(&row(&card, "leith")["spectrum_error"]["low"]),
        "{card}"
    );
    assert!(
        desk.read("run/report.html").contains("tuned jansen held")
            && desk.path("run/figures/score_distance.png").exists()
    );

    let again = desk.json(&format!("score {case} --control run --set score.baselines=[] --out scored"));
    assert_eq!(row(&again["scorecard"], "learned")["distance"], row(&card, "learned")["distance"]);
    let other =
        desk.json(&format!("score {case} --control run --set score.baselines=[] --set flow.viscosity=2e-3"));
    assert!(number(&other["scorecard"]["reference_means"][3]) > number(&card["reference_means"][3]));
}

#[test]
fn a_perfect_model_is_within_the_noise_and_cannot_be_told_from_its_twin() {
    // The LES is the DNS itself.
    let perfect =
        "--set dns={grid=16,dt=0.05,seed=3,spin_up=15} --set control.initial=0 --set flow.viscosity=0.01";
    let desk = Desk::new(TINY);
    let (mut covered, mut undecided) = (0, 0);
    for seed in 8..14 {
        let keys = format!("--set score={{duration=1000,lead=2,seed={seed},baselines=['none']}}");
        let card = &desk.json(&format!("score case.toml {perfect} {keys}"))["scorecard"];
        assert_eq!(row(card, "learned")["horizon"]["value"], card["lead"]);
        for closure in ["learned", "none"].map(|name| row(card, name)) {
            covered +=
                ["distance", "spectrum_error"].iter().filter(|score| closure[score]["low"] == 0.0).count();
        }
        undecided +=
            card["undecided"].as_array().unwrap().iter().filter(|one| one["score"] == "distance").count();
    }
    // One interval in twenty is meant to miss, and a run's two scores tend to miss together.
    assert!(covered >= 20 && undecided >= 5, "{covered} of 24 reach zero, {undecided} of 6 are undecided");
    let short =
        desk.run(&format!("score case.toml {perfect} --set score={{duration=16,lead=1,baselines=['none']}}"));
    assert!(short.expect(0, &["correlation time", "score.duration"]).stdout.contains("Too short to rank"));
}

#[test]
fn an_unstable_closure_has_no_climate() {
    let scoring = Desk::new(TINY)
        .json("score case.toml --set control.initial=-0.01 --set score={duration=100,baselines=[]}");
    let own = row(&scoring["scorecard"], "learned");
    assert!(own["stable"] == false && own["distance"].is_null());
}

#[test]
fn scores_that_cannot_be_had_are_refused() {
    let desk = Desk::new(TINY);
    for (assignment, phrase) in [
        ("score.seed=3", "training saw"),
        ("score.split=5", "from 1 to 4"),
        ("score.baselines=['magic']", "tuned_leith"),
        ("score={duration=10,lead=9}", "four forecasts"),
        ("correction.rounds=1 --set constraint=[]", "equals = \"target\""),
    ] {
        desk.run(&format!("score case.toml --set {assignment}")).expect(2, &[phrase]);
    }
    Desk::shipped("heat-2b").run("score case.toml").expect(2, &["only closures"]);
}

#[test]
fn corrections_move_the_levels_and_survive_a_resume() {
    let desk = Desk::new(TINY);
    let run = |out: &str, rounds: usize| {
        desk.json(&format!(
            "run case.toml {TRAINING} --out {out} --resume --set correction={{rounds={rounds},duration=400}}"
        ))
    };
    let [plain, once, twice] = [0, 1, 2].map(|rounds| run("run", rounds));
    assert!(
        plain["constraints"][0]["target"] != once["constraints"][0]["target"] && twice["best_iteration"] == 6
    );
    assert!(desk.column("run/history.csv", "violation")[1..].iter().all(|&violation| violation <= 1e-9));
    run("whole", 2);
    assert_eq!(desk.read("run/closure.json"), desk.read("whole/closure.json"));

    assert!(plain["correction"].is_null() && number(&twice["correction"]["largest_move"]) > 0.0);
    assert_eq!(twice["correction"]["uncorrected_levels"][0], plain["constraints"][0]["target"]);
    assert!(desk.read("run/report.html").contains("were moved from the target"));
    let before = desk.read("run/config.toml");
    for (change, phrase) in [
        ("", "has made 2 corrections"),
        ("--set correction={rounds=1,duration=400}", "has made 2 corrections"),
        ("--set correction={rounds=2,duration=300}", "correction.duration was 400"),
    ] {
        desk.run(&format!("run case.toml {TRAINING} --out run --resume {change}")).expect(2, &[phrase]);
    }
    assert_eq!(desk.read("run/config.toml"), before);
}

#[test]
fn one_window_is_warned_of() {
    let desk = Desk::new(TINY);
    let run = "run case.toml --out run --overwrite --set optimizer.max_iterations=0";
    desk.run(run).expect(0, &["likely to overfit"]);
    assert!(!desk.run(&format!("{run} --set windows.training=2")).stderr.contains("overfit"));
}

#[test]
fn a_correction_starts_from_the_validated_best() {
    let desk = Desk::new(TINY);
    let run = "run case.toml --set windows={training=2,validation=3} --set objective.quantity=vorticity \
        --set closure.terms=['eddy_viscosity','spectral'] --set optimizer.max_iterations=12";
    let plain = desk.json(&format!("{run} --out plain"));
    let [best, last] = ["best_iteration", "iterations"].map(|key| number(&plain[key]) as usize);
    assert!(best < last, "{plain}");
    let corrected = desk.json(&format!("{run} --out corrected --set correction={{rounds=1,duration=40}}"));
    assert_eq!(corrected["correction"]["from_iterations"], serde_json::json!([best]));
    let objectives = desk.column("corrected/history.csv", "objective");
    let distance = |iterate: usize| (objectives[last + 1] - objectives[iterate]).abs();
    assert!(distance(best) < distance(last), "{objectives:?}");
}

#[test]
fn constraints_that_cannot_be_trained_for_do_not_stop_a_score() {
    let desk = Desk::new(TINY);
    let keys = "--set control={} --set closure.terms=gradient --set constraint.bands=auto --set score={duration=100,baselines=[]}";
    desk.json(&format!("score case.toml {keys}"));
    desk.run(&format!("run case.toml --out run {keys}")).expect(2, &["freedom to meet only 1"]);
}

#[test]
fn an_untrained_closure_is_called_initial() {
    let desk = Desk::new(TINY);
    let outcome =
        desk.run("score case.toml --set score={duration=100,baselines=['leith']} --out out").expect(0, &[]);
    for text in [outcome.stdout, outcome.stderr, desk.read("out/report.html")] {
        assert!(
            text.contains("initial") && text.contains("--control RUN") && !text.contains("learned"),
            "{text}"
        );
    }
    let summary: Value = serde_json::from_str(&desk.read("out/summary.json")).unwrap();
    assert_eq!(row(&summary["scorecard"], "learned")["label"], "initial");
}

#[test]
fn scores_are_refused_before_the_first_solve_and_a_late_failure_leaves_the_report() {
    let desk = Desk::new(TINY);
    let early = desk.run("run case.toml --out run --set score={duration=10,lead=9}");
    assert!(!early.expect(2, &["four forecasts"]).stderr.contains("DNS"));
    let usual_lead = desk.run("run case.toml --out run --set score={duration=10}");
    assert!(!usual_lead.expect(2, &["four forecasts"]).stderr.contains("iteration"));

    // Only the reference starts from the random field, which is too strong for the time step.
    let keys =
        "--set dns.initial=cos(x+2*y) --set dns.amplitude=1e3 --set score={duration=100,seed=1,lead=2}";
    desk.run(&format!("run case.toml --out run {keys}")).expect(1, &["could not be scored", "blew up"]);
    assert!(
        desk.read("run/summary.json").contains("scoring_error")
            && desk.read("run/report.html").contains("No scores")
    );
}

#[test]
fn a_flow_that_decays_has_no_climate_and_a_dead_les_is_not_stable() {
    let desk = Desk::new(TINY);
    let score = "score case.toml --set score={duration=100,lead=2,baselines=['none']}";
    let outcome = desk.run(&format!("{score} --set flow.forcing=0 --json")).expect(0, &["not stationary"]);
    assert!(!outcome.stderr.contains("raise score.duration"));
    let card = &serde_json::from_str::<Value>(&outcome.stdout).unwrap()["scorecard"];
    assert!(row(card, "none")["distance"].is_null() && row(card, "none")["horizon"]["value"].is_number());
    assert!(card["drift"].is_string() && card["noise_floor"]["distance"].is_null());

    let damped = "--set control={} --set closure={terms='spectral',spectral={initial=20}}";
    let card = &desk.json(&format!("{score} {damped}"))["scorecard"];
    assert!(row(card, "learned")["stable"] == false && row(card, "learned")["failure"] == "died_away");
    assert!(card["drift"].is_null());
}
