//! What a job found, in plain words.

use super::summary::Summary;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::config::{Config, ProblemConfig};
use crate::numeric::{brief, listed, percent, significant};

/// The flow and the closure. A rod needs no introduction.
pub fn introduction(config: &Config) -> Vec<String> {
    match &config.problem {
        ProblemConfig::Closure(closure) => vec![flow(closure), self::closure(closure)],
        ProblemConfig::Heat(_) => Vec::new(),
    }
}

fn flow(config: &ClosureConfig) -> String {
    let physics = &config.physics;
    let numbers = [
        ("a viscosity of", physics.viscosity),
        ("a drag of", physics.drag),
        ("β =", physics.beta),
        ("a deformation radius of", physics.stratification.deformation_radius.unwrap_or(0.0)),
    ];
    let features = [
        ("hyperviscosity", physics.hyperviscosity.0 > 0.0),
        ("topography", config.topography.is_some()),
        ("a mean flow", physics.mean_flow != [0.0; 2]),
        ("steady forcing", !config.forcing.is_uniform() && config.forcing.unsteady().is_none()),
        ("forcing that changes with time", config.forcing.unsteady().is_some()),
        ("random forcing", config.random_forcing.is_some()),
        ("no forcing", config.is_unforced()),
    ];
    let numbers = numbers
        .into_iter()
        .filter(|(_, value)| *value != 0.0)
        .map(|(name, value)| format!("{name} {}", brief(value)));
    let traits: Vec<String> =
        numbers.chain(features.into_iter().filter(|(_, has)| *has).map(|(name, _)| name.into())).collect();
    let truth = match &config.target {
        TargetConfig::Dns(dns) => format!("a DNS on {}² points", dns.grid),
        TargetConfig::Series { .. } => "your series".into(),
    };
    format!(
        "The flow has {}, with {}. The LES has {}² points, and should match {truth} up to wavenumber {}.",
        ["one layer", "two layers"][physics.layers() - 1],
        listed(&traits),
        config.grid,
        config.filter.cutoff
    )
}

fn closure(config: &ClosureConfig) -> String {
    let terms =
        config.terms.list.iter().map(|term| format!("the {} term", term.kind.names().name.replace('_', " ")));
    let parts: Vec<String> = terms.chain(config.terms.written.iter().map(|_| "a formula".into())).collect();
    match config.provisional_model().bounds().len() {
        _ if parts.is_empty() => "There is no closure.".into(),
        1 => format!("The closure is {}, with one value to learn.", listed(&parts)),
        values => format!("The closure is {}, with {values} values to learn.", listed(&parts)),
    }
}

fn training(summary: &Summary) -> String {
    let change = |[initial, last]: [f64; 2]| match last / initial {
        ratio if !ratio.is_finite() => "left it undefined".into(),
        ratio @ ..0.1 => format!("took it to {} of its first value", significant(ratio, 2)),
        ratio @ ..=1.0 => format!("lowered it by {}", percent(1.0 - ratio)),
        ratio => format!("raised it by {}", percent(ratio - 1.0)),
    };
    let unmet = summary
        .constraints
        .iter()
        .filter(|constraint| constraint.violation > summary.constraint_tolerance)
        .count();
    let constraints = match (summary.constraints.len(), unmet) {
        (0, _) => String::new(),
        (1, 0) => " The constraint holds.".into(),
        (1, _) => " The constraint does not hold.".into(),
        (all, 0) if summary.objective.r#final > summary.objective.initial => {
            format!(" That is the price of the {all} constraints, which now all hold.")
        }
        (all, 0) => format!(" All {all} constraints hold."),
        (all, _) => format!(" Only {} of the {all} constraints hold.", all - unmet),
    };
    let unseen = summary
        .test
        .map(|test| format!(" On the test windows, it {}.", change([test.initial, test.r#final])))
        .unwrap_or_default();
    format!(
        "J is the misfit to the target. Optimising {}.{unseen}{constraints}",
        change([summary.objective.initial, summary.objective.r#final])
    )
}

/// In paragraphs.
pub fn of_run(config: &Config, summary: &Summary) -> Vec<String> {
    let mut paragraphs = introduction(config);
    match paragraphs.last_mut() {
        Some(closure) => *closure += &format!(" {}", training(summary)),
        None => paragraphs.push(training(summary)),
    }
    match (&summary.scorecard, &config.problem) {
        (Some(scorecard), _) => paragraphs.extend(scorecard.verdict()),
        (None, ProblemConfig::Closure(_)) => paragraphs
            .push("The closure has no scores, so nothing here shows how it does in a long run.".into()),
        (None, ProblemConfig::Heat(_)) => {}
    }
    paragraphs
}
