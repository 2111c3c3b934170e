//! Layers, sponges, topography and forcing that moves.

use serde_json::Value;

use crate::support::*;

/// Two layers in SI units with pyqg's sponge and its aliasing. An independent JAX implementation gives its values.
pub const LAYERS: &str = r#"
problem = "closure"
objective = { quantity = "vorticity", every = "day" }
constraint = [
    { quantity = "energy", layer = 1, band = [1, 4], equals = "target" },
    { quantity = "enstrophy", layer = 2, band = [5, 10], equals = "target" },
    { quantity = "potential_enstrophy", layer = 1, equals = "target" },
]
check.parameters = { smagorinsky = [0.002, -0.003], share = 0.3, coupling = 0.2, boost = ["0.05 - 0.03*q", "0.04*q"] }
les = { grid = 32, cutoff = 10, modes = 15, dt = "4*hour", sponge = "23.6*max(k*spacing - 0.65*pi, 0)^4/3600" }

[flow]
length = 1e6
viscosity = 0
depths = [500, 2000]
deformation_radius = 4e4
mean_flow = [0.05, 0.0]
beta = 1.5e-11
drag = 5.787e-7
duration = "10*day"

[dns]
grid = 64
modes = 31
dt = 7200
sponge = "23.6*max(k*spacing - 0.65*pi, 0)^4/3600"
initial = [
    "1e-5*(sin(4e-6*pi*x + 0.3)*cos(6e-6*pi*y) + cos(2e-6*pi*(5*x - y) + 1) + 0.6*sin(2e-6*pi*(2*x + 9*y)))",
    "2e-6*(cos(2e-6*pi*(3*x + 2*y) - 0.4) + 0.7*sin(2e-6*pi*(7*x - 4*y)))",
]

[closure]
formula = """
psi = inverse_lap(omega)
nu = smagorinsky*spacing^2*sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dx(v) + dy(u))^2)
loss = -lap(nu*spacing^2*lap(omega))
back = -share*lap(omega)*depth_mean(mean(psi*loss))/depth_mean(mean(psi*lap(omega)))
loss + back + boost(advect(pv)) - 1e-7*coupling*(pv - upper(pv))
"""

[closure.parameters]
smagorinsky = 0.007
share = [1.2, 0.9]
coupling = 0.1
boost = { kind = "kernel", initial = ["0.1*q", "0.02 + 0.05*q"] }
"#;

/// One layer with a deformation radius, a mean flow, topography and forcing that moves. Likewise.
const DRIVEN: &str = r#"
problem = "closure"
les = { grid = 32, dt = 0.02, cutoff = 8, filter = "gaussian" }
objective = { quantity = "vorticity", every = 0.2 }
constraint = [{ quantity = "enstrophy", band = [4, 8], equals = "target" }]
check = { spectral = "0.05 - 0.03*q", parameters = { c = 0.3 } }

[flow]
viscosity = 2e-3
drag = 0.02
beta = 1.5
deformation_radius = 0.7
mean_flow = 0.2
topography = "0.8*cos(2*x + y) + 0.3*sin(11*x)"
forcing = "0.5*cos(4*y + pi*sin(1.4*t)) - 0.5*cos(4*x + pi*sin(1.5*t))"
duration = 1.6

[dns]
grid = 64
dt = 0.01
initial = "3*sin(x + 0.3)*cos(2*y) + 2*cos(3*x - y + 1) + sin(2*x + 5*y) + 0.5*cos(7*x + 2*y - 0.4)"

[closure]
terms = ["spectral"]
spectral = { initial = "0.2*q" }
formula = "c*delta^2/12*(jacobian(u, dy(pv)) - jacobian(v, dx(pv)))"
parameters = { c = 0.9 }
"#;

fn assert_values(case: &str, expected: &[f64]) {
    let desk = Desk::new(case);
    for (backend, precision, tolerance) in
        backends().iter().map(|&backend| (backend, "f64", 1e-8)).chain([("cpu", "f32", 2e-3)])
    {
        let check = desk.json(&format!("check case.toml --backend {backend} --precision {precision}"));
        let tests = std::iter::once(&check["objective"]).chain(check["constraints"].as_array().unwrap());
        let found: Vec<&Value> = tests
            .flat_map(|test| ["value", "derivative", "target"].map(|key| test.get(key)))
            .flatten()
            .collect();
        assert_eq!(found.len(), expected.len());
        found
            .into_iter()
            .zip(expected)
            .for_each(|(found, &expected)| assert_close(found.clone(), expected, tolerance));
    }
}

#[test]
fn two_layers_match_an_independent_implementation() {
    let expected = [
        0.00964800759384185,
        0.0005815672234251807,
        9645275197.316633,
        127233706.72286372,
        10029808403.786955,
        0.39226852984083105,
        0.03536217500832536,
        0.36261753736360913,
        42.00349933755589,
        0.24567704314430824,
        40.96100066422797,
    ];
    assert_values(LAYERS, &expected);
}

#[test]
fn a_driven_flow_matches_an_independent_implementation() {
    assert_values(
        DRIVEN,
        &[
            0.0028686286799542936,
            0.0014450492779810307,
            3.5084464425110107,
            -0.3404298236243488,
            3.8209638305195543,
        ],
    );
}

#[test]
fn every_window_and_forecast_feels_the_forcing_of_its_own_time() {
    // The LES is the DNS, so only a wrong clock could set them apart. The second wave appears late.
    let desk = Desk::new(TINY);
    let perfect = "--set flow.forcing=cos(3*x+t)+step(t-16.51)*sin(4*y-x) --set flow.viscosity=0.03 --set dns={grid=16,dt=0.05,spin_up=15} \
        --set control={} --set closure={formula='c*omega',parameters={c=0}} --set constraint=[] --set objective.quantity=vorticity \
        --set windows={training=3,test=1,gap=0.35} --set optimizer.max_iterations=0 --set score={duration=20,lead=4,forecasts=4,baselines=[]}";
    for backend in backends() {
        let summary = desk.json(&format!("run case.toml {perfect} --out {backend} --backend {backend}"));
        assert!(
            number(&summary["objective"]["final"]) < 1e-20 && number(&summary["test"]["final"]) < 1e-20,
            "{summary}"
        );
        assert!(number(&summary["baselines"][0]["free_run"]["misfit"]) < 1e-16, "{summary}");
        assert_eq!(summary["scorecard"]["closures"][0]["horizon"]["value"], summary["scorecard"]["lead"]);
    }
}

#[test]
fn a_layered_closure_is_trained_scored_and_stored_whole() {
    let desk = Desk::new(LAYERS);
    let keys = "--set dns.spin_up=2*year --set dns.dt=hour --set les.dt=2*hour --set flow.mean_flow=[0.03,0] --set flow.deformation_radius=3e4 --set windows.training=4 \
        --set constraint=[{quantity='energy',equals='target'}] --set check={} --set optimizer.max_iterations=4";
    let score = "--set score={duration='2*year',reference='2*year',lead='30*day',forecasts=4,baselines=['none','jansen_held_pyqg']}";
    let summary =
        desk.json(&format!("run case.toml {keys} {score} --set closure={{formula='ocean'}} --out run"));
    let layers: Vec<&Value> =
        summary["constraints"].as_array().unwrap().iter().map(|constraint| &constraint["layer"]).collect();
    assert!(layers == [1, 2] && ratio(&summary["objective"]) < 1.0, "{summary}");
    assert!(
        summary["terms"][0]["parameter"] == "boost_upper"
            && summary["terms"][1]["parameter"] == "boost_lower"
    );

    let rows = summary["scorecard"]["closures"].as_array().unwrap();
    for score in ["distributional_similarity", "spectral_similarity"] {
        assert!(
            rows[1][score]["value"] == 0.0
                && number(&rows[0][score]["value"]) < 1.0
                && summary["scorecard"]["noise_floor"][score].is_number()
        );
    }
    assert!(
        ["Horizon, days", "years", "Similarity"]
            .iter()
            .all(|word| desk.read("run/report.html").contains(word))
    );
    assert_eq!(desk.column("run/series.csv", "energy_lower").len(), 121);

    let again = desk.json(&format!("check case.toml {keys} --set closure={{file='run'}}"));
    assert_close(again["objective"]["value"].clone(), number(&summary["objective"]["final"]), 1e-10);
    let one_layer = "--set closure={file='run'} --set flow={length=1e6,viscosity=0,duration='day'} --set dns.initial=0 --set constraint=[] --set check={}";
    desk.run(&format!("check case.toml {one_layer}")).expect(2, &["learned with two layers"]);
}

#[test]
fn mistakes_about_layers_and_sponges_are_named() {
    let desk = Desk::new(TINY);
    for (keys, phrase) in [
        ("flow.depths=[1,2]", "flow.deformation_radius"),
        ("flow.depths=[1,2,3] --set flow.deformation_radius=1", "a list of 2 numbers"),
        ("flow.mean_flow=[1,0]", "the flow has one layer"),
        ("constraint.layer=2", "from 1 to 1"),
        ("dns.initial=['x','y']", "the flow has one layer"),
        ("les.modes=7", "set les.sponge"),
        ("les.modes=8 --set les.sponge=1", "from 1 to 7"),
        ("les.modes=4", "must be evolved"),
        ("dns.modes=4", "the DNS must resolve"),
        ("les.sponge=1-k", "zero or positive"),
        ("les.sponge=x", "k, q, spacing"),
        ("flow.topography=t", "`t` is not known"),
        ("flow.forcing=log(1-t)", "finite"),
        ("les.sponge=1 --set optimizer.adjoint=continuous", "no sponge"),
    ] {
        desk.run(&format!("check case.toml --set {keys}")).expect(2, &[phrase]);
    }
}
