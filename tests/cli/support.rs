use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_tangentflow");

/// A smooth closure problem whose values an independent JAX implementation gives.
pub const SMALL: &str = r#"
problem = "closure"
flow = { viscosity = 2e-3, drag = 5e-3, forcing = "0.25*(cos(4*x) + cos(4*y))", duration = 2.0 }
les = { grid = 32, dt = 0.02, cutoff = 8 }
control = { initial = "0.001*(1 + 0.5*cos(pi*sigma))", s_max = 400.0, sobolev = [0.03, 0.03] }
constraint = [{ quantity = "enstrophy", equals = "target" }]
check = { direction = "0.001*cos(3*pi*sigma)" }

[dns]
grid = 64
dt = 0.01
initial = "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1) + 0.8*sin(2*x + 5*y) + 0.5*cos(7*x + 2*y - 0.4)"
"#;

/// A turbulent one that is as cheap as can be.
pub const TINY: &str = r#"
problem = "closure"
flow = { viscosity = 4e-3, drag = 0.02, forcing = "0.5*(cos(3*x) + cos(3*y))", duration = 1.0 }
dns = { grid = 48, dt = 0.025, seed = 3, spin_up = 15.0 }
les = { grid = 16, dt = 0.05, cutoff = 5 }
control = { points = 32 }
constraint = [{ quantity = "enstrophy", equals = "target" }]
optimizer = { max_iterations = 4 }
"#;

/// A scratch folder with its own cache, holding `case.toml`.
pub struct Desk(tempfile::TempDir);

pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn backends() -> &'static [&'static str] {
    if std::env::var_os("TANGENTFLOW_SKIP_GPU_TESTS").is_some() { &["cpu"] } else { &["cpu", "gpu"] }
}

#[track_caller]
pub fn assert_close(found: impl Into<Value>, expected: f64, tolerance: f64) {
    let found = number(&found.into());
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

pub fn ratio(objective: &Value) -> f64 {
    number(&objective["final"]) / number(&objective["initial"])
}

/// J and its derivative, then the first constraint's value, derivative and target.
pub fn checked_values(check: &Value) -> [f64; 5] {
    let (objective, constraint) = (&check["objective"], &check["constraints"][0]);
    [
        &objective["value"],
        &objective["derivative"],
        &constraint["value"],
        &constraint["derivative"],
        &constraint["target"],
    ]
    .map(number)
}

/// The least |1 − κ| of J and of each constraint.
pub fn kappa_errors(check: &Value) -> Vec<f64> {
    let tests = std::iter::once(&check["objective"]).chain(check["constraints"].as_array().unwrap());
    tests
        .map(|test| {
            test["kappa"]
                .as_array()
                .unwrap()
                .iter()
                .map(|kappa| number(&kappa["error"]))
                .fold(f64::INFINITY, f64::min)
        })
        .collect()
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    pub fn expect(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert!(phrases.iter().all(|phrase| self.stderr.contains(phrase)), "{phrases:?} in {}", self.stderr);
        self
    }
}

impl Desk {
    pub fn new(config: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("case.toml", config);
        desk
    }

    pub fn shipped(name: &str) -> Self {
        Self::new(
            &std::fs::read_to_string(
                Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("configs/{name}.toml")),
            )
            .unwrap(),
        )
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split at spaces.
    pub fn program(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("TANGENTFLOW_CACHE", self.path("cache"));
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.program(BINARY, arguments))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).expect(0, &[]).stdout).unwrap()
    }

    #[track_caller]
    pub fn column(&self, file: &str, name: &str) -> Vec<f64> {
        let mut reader = csv::Reader::from_path(self.path(file)).unwrap();
        let index = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
        reader.records().map(|record| record.unwrap()[index].parse().unwrap()).collect()
    }
}
