//! Flows that have no climate.

use crate::support::*;

const DECAYING: &str = r#"
problem = "closure"
flow = { viscosity = 2e-3, duration = 2.0 }
dns = { grid = 48, dt = 0.025, amplitude = 4.0, spin_up = 1.0, realisations = 4 }
les = { grid = 24, dt = 0.025, cutoff = 7 }
windows = { training = 8 }
closure = { terms = ["spectral"] }
objective = { quantity = "vorticity", every = 0.25 }
constraint = [{ quantity = "enstrophy", bands = "auto", equals = "target" }]
optimizer = { max_iterations = 3 }
score = { duration = 24, reference = 24, members = 6, lead = 2, baselines = ["none"] }
"#;

#[test]
fn the_bands_can_be_held_and_new_realisations_are_scored() {
    let desk = Desk::new(DECAYING);
    let summary = desk.json("run case.toml --out run");
    let (card, rows) = (&summary["scorecard"], &summary["scorecard"]["closures"]);
    assert!(card["members"] == 6 && card["drift"].is_string(), "{card}");
    assert!(
        number(&rows[0]["enstrophy_error"]["high"]) < number(&rows[1]["enstrophy_error"]["low"]),
        "{card}"
    );
    assert!(desk.path("run/figures/score_decay.svg").exists());
    desk.run("check case.toml --set score.seed=0").expect(2, &["repeat the flow"]);
}

#[test]
fn an_extra_drag_gives_the_errors_of_its_exponential() {
    // So weak a flow is linear. Its enstrophy is then off by exp(−2ct), at each of 54 even times up to T = 4.05.
    let desk = Desk::new(DECAYING);
    let keys = "--set dns.amplitude=1e-6 --set closure={formula='-0.05*omega'} --set constraint=[]";
    let rows = &desk.json(&format!("score case.toml {keys}"))["scorecard"]["closures"];
    for score in ["energy_error", "enstrophy_error", "matched_spectrum_error"] {
        assert_close(rows[0][score]["value"].clone(), 0.405 * (55.0 * 109.0 / 6.0_f64).sqrt() / 54.0, 1e-4);
        assert!(number(&rows[1][score]["value"]) < 1e-4, "{rows}");
    }
}
