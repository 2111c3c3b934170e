//! Noisy data, from one sensor or several.

use crate::support::*;

const SLAB: &str = r#"
problem = "heat"
rod = { domain = [0, 0.04], conductivity = 0.5, heat_capacity = 2e6, duration = 6000, dx = 0.001, dt = 20 }
control = { quantity = "heat_flux" }
"#;
const FLUX: &str = "1000*exp(-((t-2500)/800)^2)";

/// Writes the temperature at `position` with Gaussian noise, and returns the keys of that sensor.
fn measure(desk: &Desk, position: f64, noise: f64, seed: u64) -> String {
    desk.json(&format!("simulate case.toml --out true --overwrite --set target={{flux=0,position={position}}} --set control.initial={FLUX}"));
    let mut random = fastrand::Rng::with_seed(seed);
    let rows =
        desk.column("true/series.csv", "t").into_iter().zip(desk.column("true/series.csv", "temperature"));
    let row = |(t, value): (f64, f64)| {
        format!("{t},{}\n", value + noise * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0))
    };
    desk.write(&format!("{position}.csv"), format!("time,sensor\n{}", rows.map(row).collect::<String>()));
    format!("position={position},temperature={{file='{position}.csv'}}")
}

fn flux_error(desk: &Desk) -> f64 {
    let [found, truth] = ["run", "true"].map(|run| desk.column(&format!("{run}/control.csv"), "phi"));
    let squares = |(error, norm): (f64, f64), (found, truth): (f64, f64)| {
        (error + (found - truth).powi(2), norm + truth * truth)
    };
    let (error, norm) = found.into_iter().zip(truth).fold((0.0, 0.0), squares);
    (error / norm).sqrt()
}

#[test]
fn the_fit_stops_at_the_noise_whether_it_is_given_or_estimated() {
    let desk = Desk::new(SLAB);
    for seed in 1..=4 {
        let sensor = measure(&desk, 0.02, 0.1, seed);
        for noise in ["'auto'", "0.1"] {
            let summary = desk.json(&format!(
                "run case.toml --out run --overwrite --set target={{{sensor},noise={noise}}}"
            ));
            assert!(
                flux_error(&desk) < 0.1 && summary["stop_reason"] == "discrepancy",
                "{} {summary}",
                flux_error(&desk)
            );
            assert_close(summary["sensors"][0]["noise"].clone(), 0.1, 0.2);
            assert_close(summary["sensors"][0]["misfit"].clone(), 0.1, 0.2);
        }
    }
    desk.run("run case.toml --out run --overwrite --set target={position=0.02,temperature={file='0.02.csv'},noise=0.03}")
        .expect(0, &["did not fall to the noise"]);
}

#[test]
fn sensors_are_weighted_by_their_noise() {
    let desk = Desk::new(SLAB);
    let [poor, good] = [(0.005, 5.0), (0.0125, 0.02)]
        .map(|(position, noise)| measure(&desk, position, noise, (1e4 * position) as u64));
    for backend in backends() {
        let sensors = format!("--set target.sensors=[{{{poor}}},{{{good},noise=0.02}}] --backend {backend}");
        assert!(kappa_errors(&desk.json(&format!("check case.toml {sensors}")))[0] < 1e-6);
        let summary = desk.json(&format!("run case.toml --out run --overwrite {sensors}"));
        assert!(flux_error(&desk) < 0.03, "{}", flux_error(&desk));
        assert_close(summary["sensors"][0]["misfit"].clone(), 5.0, 0.15);
        assert_close(summary["sensors"][1]["misfit"].clone(), 0.02, 0.25);
        assert_eq!(desk.column("run/series.csv", "temperature_2").len(), 301);
    }
    desk.run(&format!("check case.toml --set target.sensors=[{{{good}}}] --set target.position=0"))
        .expect(2, &["for each sensor"]);
}
