//! Tests on other people's data, which docs/development.md names. `TANGENTFLOW_DATA` is their folder.

use crate::support::*;

fn data(name: &str) -> String {
    format!("{}/{name}", std::env::var("TANGENTFLOW_DATA").expect("set TANGENTFLOW_DATA"))
}

fn snapshot() -> Desk {
    Desk::new(&format!(
        r#"problem = "closure"
        flow = {{ viscosity = 5e-5, drag = 0.1, forcing = "-4*(cos(4*x) + cos(4*y))", duration = 0.5 }}
        dns = {{ grid = 256, dt = 0.00125, initial = {{ file = '{}', variable = "Omega", axes = "xy" }} }}
        les = {{ grid = 64, dt = 0.005, cutoff = 16 }}
        control = {{ initial = 0.001, s_max = 30000, sobolev = [0.03, 0.03] }}
        constraint = [{{ quantity = "enstrophy", equals = "target" }}]
        check = {{ direction = "0.001*cos(2*pi*sigma)" }}"#,
        data("py2d-vorticity-256.mat")
    ))
}

#[test]
#[ignore = "needs TANGENTFLOW_DATA"]
fn py2ds_snapshot_gives_the_reference_values_and_py2ds_own_flow() {
    let (desk, expected) = (
        snapshot(),
        [
            0.0007386477540701254,
            -0.003726249808770777,
            334.89445936038254,
            -10.442250542117604,
            339.58659338956636,
        ],
    );
    for backend in backends() {
        for (precision, tolerance) in [("f64", 1e-8), ("f32", 2e-3)] {
            let check = desk.json(&format!("check case.toml --backend {backend} --precision {precision}"));
            checked_values(&check)
                .into_iter()
                .zip(expected)
                .for_each(|(found, expected)| assert_close(found, expected, tolerance));
        }
        desk.json(&format!("simulate case.toml --out run --overwrite --backend {backend}"));
        for (column, halfway, end) in
            [("target_enstrophy", 337.237, 368.222), ("target_palinstrophy", 12007.5, 12008.0)]
        {
            let series = desk.column("run/series.csv", column);
            assert_close(series[50], halfway, 2e-4);
            assert_close(series[100], end, 2e-4);
        }
    }
}

#[test]
#[ignore = "needs TANGENTFLOW_DATA"]
fn a_measured_flux_is_recovered_from_a_measured_temperature() {
    let file = data("measured-slab.csv");
    let column = |name: &str| format!(r#"{{ file = '{file}', time = "Time", column = "{name}" }}"#);
    let desk = Desk::new(&format!(
        r#"problem = "heat"
        rod = {{ domain = [0, 0.01], conductivity = 13.5, heat_capacity = 3846500, duration = 4832, dx = 0.0002, dt = 1, initial = 21.1339, far_end = {{ transfer = 13.5, ambient = {} }} }}
        target = {{ position = 0.00445, temperature = {} }}
        control = {{ quantity = "heat_flux", sobolev = [20], ends = "free" }}
        optimizer = {{ max_iterations = 60 }}"#,
        column("T_amb"),
        column("Temperature")
    ));
    desk.json("run case.toml --out run");
    desk.json(&format!("simulate case.toml --out measured --set control.initial={{file='{file}',time='Time',column='HeatFlux'}}"));
    let distance = |a: &[f64], b: &[f64]| {
        (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
    };
    let [found, measured] = ["run", "measured"].map(|run| desk.column(&format!("{run}/control.csv"), "phi"));
    assert!(distance(&found, &measured) < 0.18 * distance(&measured, &[0.0; 4833]));
    assert!(
        distance(
            &desk.column("run/series.csv", "temperature"),
            &desk.column("run/series.csv", "target_temperature")
        ) < 0.05
    );
}
