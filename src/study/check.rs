//! The κ-test job.

use std::path::Path;

use serde::Serialize;

use super::case::Scope;
use super::context::Context;
use super::directory::{Directory, Files, IfExists, name_of};
use super::hardware::open_engine;
use super::plain_text::{Facts, write_facts};
use super::prepare::{Prepared, set_up};
use super::summary::{Provenance, sheet_of};
use crate::config::Config;
use crate::config::optimizer::label;
use crate::io::atomic;
use crate::optimize::{KappaTest, kappa_test};
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::{Adjoint, Precision, Result};

/// The κ-test of one constrained quantity.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ConstraintCheck {
    /// As in the configuration.
    pub quantity: &'static str,
    /// The first and the last shell, for a constraint on a band.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub band: Option<[usize; 2]>,
    /// Counted from 1, if the flow has two.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layer: Option<usize>,
    /// "zonal" or "eddy", for a constraint on that part of the flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<&'static str>,

    /// The level.
    pub target: f64,
    /// The quantity, its derivative, and the errors.
    #[serde(flatten)]
    pub test: KappaTest,
}

/// The outcome of [`check`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// What was solved, and with what.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The test of J.
    pub objective: KappaTest,
    /// In the order of the configuration.
    pub constraints: Vec<ConstraintCheck>,
    /// A test passes if |1 − κ| falls to this for some ε.
    pub tolerance: f64,
    /// Whether all of them passed.
    pub passed: bool,
}

/// Tests the gradient and each normal at the initial control. With `out`, also draws the figure.
pub fn check(config: &Config, out: Option<&Path>, if_exists: IfExists, context: &Context) -> Result<Check> {
    let files = Files { outputs: &["check.json"], inputs: config.inputs() };
    let directory = out
        .filter(|_| context.team.rank() == 0)
        .map(|out| Directory::claim(out, if_exists, files, context.monitor))
        .transpose()?;
    let engine = open_engine(config, context)?;
    let setup = set_up(config, &engine, context, Scope::Training)?;
    let Prepared { mut case, settings, initial } =
        Prepared::new(config, setup.as_ref(), &engine, context, Scope::Training, None)?;
    let direction = case.check_direction(&settings, &initial)?;
    let mut tests = kappa_test(case.problem(), &initial, &direction).map_err(|error| match error {
        crate::Error::Input(_) if direction.iter().all(|&entry| entry == 0.0) => {
            error.about("check.direction")
        }
        _ => error,
    })?;

    // A one-sided difference is good to about the square root of the round-off.
    let is_exact = engine.precision == Precision::F64 && config.optimizer.adjoint == Adjoint::Discrete;
    let tolerance = config.optimizer.check_tolerance.unwrap_or(if is_exact { 1e-4 } else { 5e-2 });
    let passed = tests.iter().all(|test| test.smallest_error() <= tolerance);
    let objective = tests.remove(0);
    let levels = config.optimizer.constraints.iter().zip(&settings.constraints);
    let constraints = levels
        .zip(tests)
        .map(|((named, constraint), test)| ConstraintCheck {
            quantity: named.quantity,
            band: named.band,
            layer: named.layer,
            part: named.part,
            target: constraint.level(),
            test,
        })
        .collect();
    let check =
        Check { provenance: Provenance::new(config, &engine), objective, constraints, tolerance, passed };
    if let Some(directory) = directory {
        directory.clear()?;
        let mut sheet = sheet_of(name_of(&directory.path), config);
        (sheet.facts, sheet.figures) = (check.facts(), vec![check.figure()]);
        directory.publish(&sheet)?;
        atomic::write_json(&directory.output("check.json")?, &check)?;
    }
    Ok(check)
}

impl Check {
    fn tests(&self) -> impl Iterator<Item = (String, &KappaTest)> {
        let constraints = self.constraints.iter().map(|constraint| {
            (label(constraint.quantity, constraint.part, constraint.band, constraint.layer), &constraint.test)
        });
        std::iter::once(("J".to_string(), &self.objective)).chain(constraints)
    }

    fn facts(&self) -> Facts {
        let fact = |(name, test): (String, &KappaTest)| {
            let verdict = if test.smallest_error() <= self.tolerance { "pass" } else { "FAIL" };
            (
                name,
                format!(
                    "value {:.10e}, derivative {:.10e}, least |1 − κ| {:.1e}: {verdict}",
                    test.value,
                    test.derivative,
                    test.smallest_error()
                ),
            )
        };
        std::iter::once(self.provenance.fact()).chain(self.tests().map(fact)).collect()
    }

    fn figure(&self) -> Figure {
        let plot = |(name, test): (String, &KappaTest)| {
            let (epsilons, errors): (Vec<f64>, Vec<f64>) =
                test.kappa.iter().map(|kappa| (kappa.epsilon, kappa.error)).unzip();
            Plot::new(Axis::log("ε"), Axis::log(format!("|1 − κ| for {name}"))).line(
                "",
                Role::Own(0),
                epsilons,
                errors,
            )
        };
        Figure::new(
            "kappa",
            "Finite differences against the adjoint derivatives. A plateau is the derivative's own error.",
            self.tests().map(plot),
        )
    }
}

impl std::fmt::Display for Check {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_facts(formatter, self.facts())
    }
}
