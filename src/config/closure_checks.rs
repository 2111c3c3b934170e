//! Refuses a closure problem whose keys are each sound, but do not go together.

use super::closure::{ClosureConfig, DnsConfig, SUBGRID_KEY, Start, TargetConfig};
use super::optimizer::{ConstraintConfig, Level, OptimizerConfig};
use super::reader::Reader;
use super::score::ScoreConfig;
use super::{formula, terms};
use crate::error::refuse;
use crate::optimize::Enforcement;
use crate::{Adjoint, Result};

/// Some mistakes and limits only show when a formula is compiled, and that must not wait for the DNS.
pub fn compile_formulas(reader: &mut Reader, config: &ClosureConfig) -> Result<()> {
    let baselines =
        config.score.iter().flat_map(|score| &score.given).map(|given| (given.key.as_str(), &given.terms));
    let own_key = if reader.has(formula::KEY) { formula::KEY } else { terms::FILE_KEY };
    for (key, terms) in
        baselines.chain([(own_key, &config.terms)]).filter(|(_, terms)| terms.written.is_some())
    {
        config
            .bare_les(config.with_terms(terms).provisional_model())
            .program()
            .map_err(|error| reader.error(key, error))?;
    }
    let has_stored = reader.has(terms::FILE_KEY)
        || config.score.iter().flat_map(|score| &score.given).any(|given| given.name == "run");
    if reader.has(terms::TRANSFER_KEY) && !has_stored {
        reader
            .warnings
            .push(format!("{} has no effect, since no closure is read from a file", terms::TRANSFER_KEY));
    }
    Ok(())
}

/// Refuses keys that contradict each other.
pub fn require_support(reader: &Reader, config: &ClosureConfig, optimizer: &OptimizerConfig) -> Result<()> {
    if let Some(ScoreConfig { seed: Some(seed), members, .. }) = config.score {
        // In a decaying flow, each member takes a seed.
        let scored = if config.is_unforced() { members as u64 } else { 1 };
        let TargetConfig::Dns(DnsConfig { start, spin_up, realisations, .. }) = &config.target else {
            return Err(reader.error(
                "score.seed",
                "the reference is the rest of your series, not a DNS; remove this key",
            ));
        };
        reader.require(
            !matches!(start, Start::Seed(own) if seed < *own + *realisations as u64 && *own < seed + scored),
            "score.seed",
            "this would repeat the flow that training saw; choose another than dns.seed, and than the seeds after it that dns.realisations takes",
        )?;
        reader.require(
            *spin_up > 0,
            "score.seed",
            "a random field needs time to develop; set dns.spin_up, or remove this key",
        )?;
    }
    reader.require(
        config.simulate.with_dns || !config.simulate.with_subgrid,
        SUBGRID_KEY,
        "this comes from the DNS; remove simulate.dns = false, or this key",
    )?;
    let windows: usize = config.windows.counts.iter().sum();
    reader.require(
        !matches!(&config.target, TargetConfig::Dns(dns) if dns.realisations > windows),
        "dns.realisations",
        format!("each needs a window, and there are {windows}; lower it, or raise windows.training"),
    )?;
    reader.require(
        config.correction.rounds == 0
            || (optimizer.enforcement == Enforcement::Retract && optimizer.constraints.iter().any(ConstraintConfig::follows_target)),
        "correction",
        "this moves the levels of retracted constraints with equals = \"target\"; add one, or remove the section",
    )?;
    Ok(())
}

/// Refuses what the closure's terms cannot be trained for.
pub fn require_trainable(reader: &Reader, config: &ClosureConfig, optimizer: &OptimizerConfig) -> Result<()> {
    let complaint =
        "it has nothing to learn; give it a parameter that is not fixed, or use `simulate` or `score`";
    reader.require(!config.provisional_model().parts().is_empty(), formula::KEY, complaint)?;
    let is_papers = config.terms.is_eddy_viscosity_alone() && config.compared_every().unwrap_or(1) == 1;
    reader.require(
        is_papers || optimizer.adjoint == Adjoint::Discrete,
        "optimizer.adjoint",
        "the continuous adjoint covers the eddy viscosity alone, compared at every step; use \"discrete\"",
    )?;
    reader.require(
        optimizer.adjoint == Adjoint::Discrete || config.truncation.sponge.is_none(),
        "optimizer.adjoint",
        "the continuous adjoint has no sponge; use \"discrete\"",
    )?;
    let is_rescaled =
        matches!(optimizer.enforcement, Enforcement::Rescale { .. }) && !optimizer.constraints.is_empty();
    reader.require(!is_rescaled, "optimizer.enforcement", "\"rescale\" needs a constraint that is homogeneous in the control, and the LES is nonlinear in φ; use \"retract\" or \"project\"")?;
    if let Some(constraint) = optimizer.constraints.iter().find(|constraint| matches!(constraint.level, Level::Number(level) if level <= 0.0 && constraint.relation != "at_least")) {
        refuse!("{}: the {} is always positive; give a positive level", constraint.key, constraint.quantity);
    }
    let equalities =
        optimizer.constraints.iter().filter(|constraint| constraint.relation == "equals").count();
    let freedom: usize = config.provisional_model().parts().iter().map(|part| part.term.freedom()).sum();
    reader.require(
        equalities <= freedom,
        "constraint",
        format!("there are {equalities} equalities, and the closure has the freedom to meet only {freedom}; use fewer, give a term more points, or add a term"),
    )
}
