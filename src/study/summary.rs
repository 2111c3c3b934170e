//! summary.json.

use serde::Serialize;

use super::scorecard::{Failure, Scorecard};
use crate::Precision;
use crate::config::Config;
use crate::engine::Engine;
use crate::optimize::{Settings, Solves, StopReason};
use crate::report::Sheet;

/// The version of summary.json and of the other JSON that jobs print.
pub const FORMAT: u32 = 1;

/// What was solved, and with what.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Provenance {
    /// The version of this layout.
    pub format: u32,
    /// tangentflow's version.
    pub version: &'static str,
    /// "closure" or "heat".
    pub problem: &'static str,
    /// "cpu" or "gpu".
    pub backend: &'static str,
    /// The adapter's name, or the CPU's instruction set.
    pub device: String,
    /// That of the solvers.
    pub precision: Precision,
}

/// A value at the initial guess, and at the control that the run returns.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct BeforeAndAfter {
    /// At the initial guess.
    pub initial: f64,
    /// At the returned control.
    pub r#final: f64,
}

/// J on windows that enter no derivative. Infinite (null in JSON) after a blow-up.
pub type HeldOut = BeforeAndAfter;

/// A constraint at the returned control.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ConstraintSummary {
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
    /// "equals", "at_most" or "at_least".
    pub relation: &'static str,
    /// The level.
    pub target: f64,
    /// The quantity.
    pub value: f64,
    /// Relative to the level.
    pub violation: f64,
    /// μ in ∇J + Σ μᵢ∇cᵢ = 0, after an optimisation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multiplier: Option<f64>,
}

/// How `[correction]` moved the constraints' levels.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CorrectionSummary {
    /// The iterate that each correction started from.
    pub from_iterations: Vec<usize>,
    /// Each constraint's level before any correction.
    pub uncorrected_levels: Vec<f64>,
    /// The largest change of a level, relative to that.
    pub largest_move: f64,
}

/// The range of one term's coefficient. closure.json holds the whole term.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TermSummary {
    /// As in `closure.terms`, or "formula".
    pub name: &'static str,
    /// For a formula, the name of this parameter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameter: Option<String>,
    /// Its least value.
    pub min: f64,
    /// Its greatest value.
    pub max: f64,
}

/// How an eddy viscosity was used.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ClosureSummary {
    /// φ is constant beyond this s.
    pub s_max: f64,
    /// The largest s in the LES: for a run, on the training windows.
    pub largest_s: f64,
    /// The share of the sampled grid points at which s exceeded `s_max`.
    pub s_max_exceeded: f64,
    /// The constant φ of the calibrated Leith closure, where it was needed.
    pub leith_phi: Option<f64>,
}

/// The closure beside the true subgrid forcing, at states of the filtered target.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct APrioriSummary {
    /// The number of those states.
    pub states: usize,
    /// For each layer. Not a number (null in JSON) if either is zero.
    pub correlation: Vec<f64>,
}

/// How well one sensor's data are fitted.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SensorSummary {
    /// Its place in the rod.
    pub position: f64,
    /// The standard deviation of its noise, if that is known.
    pub noise: Option<f64>,
    /// Whether the noise was estimated from the data.
    pub noise_is_estimated: bool,
    /// The root mean square of the model's temperature less the data.
    pub misfit: f64,
}

/// A closure left to itself for many windows.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct FreeRun {
    /// Whether it ran to the end, and neither blew up nor died away.
    pub stable: bool,
    /// Which of those it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// The time for which it ran.
    pub duration: f64,
    /// The objective over the run; for a vorticity objective, the palinstrophy's misfit.
    pub misfit: f64,
    /// Its mean enstrophy over the target's, less one.
    pub enstrophy_error: f64,
    /// The `spectrum` objective over the run.
    pub spectrum_misfit: f64,
}

/// One closure on flow that training never saw.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// "learned", "leith", "smagorinsky", "dynamic_leith" or "none".
    pub closure: &'static str,
    /// The calibrated φ.
    pub constant: Option<f64>,
    /// For a closure with a constant, whether any constant gave the target's mean enstrophy. If
    /// none did, `constant` is the nearest.
    pub calibrated: Option<bool>,
    /// J on the test windows. Infinite (null in JSON) after a blow-up.
    pub misfit: f64,
    /// The mean enstrophy there over the target's, less one.
    pub enstrophy_error: f64,
    /// The run after the last window.
    pub free_run: Option<FreeRun>,
}

/// One of several flows that share a closure.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FlowSummary {
    /// As in `[[extra_flow]]`, or "flow 1" for `[flow]` itself.
    pub name: String,
    /// J on its training windows.
    pub objective: f64,
    /// Each constrained quantity there over the target's, less one. Only their mean over the flows is held.
    pub errors: Vec<f64>,
    /// For an extra flow, if the configuration has `[score]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scorecard: Option<Scorecard>,
}

/// The outcome of [`run`](super::run).
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// What was solved, and with what.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The outcome in plain words, as paragraphs.
    pub verdict: Vec<String>,
    /// Why the iteration ended.
    pub stop_reason: StopReason,
    /// The iterations made.
    pub iterations: usize,
    /// The iterate that was returned: the best on the validation windows, or else the last.
    pub best_iteration: usize,
    /// J.
    pub objective: BeforeAndAfter,
    /// The projected gradient at the returned control, over that at the first feasible iterate. It is
    /// zero at an optimum. `None` if the returned control is not feasible.
    pub relative_gradient: Option<f64>,
    /// In the order of the configuration.
    pub constraints: Vec<ConstraintSummary>,
    /// The violation that counted as none.
    pub constraint_tolerance: f64,
    /// If `[correction]` has been applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub correction: Option<CorrectionSummary>,
    /// The optimiser's solves, each over all the training windows.
    pub solves: Solves,
    /// Wall time, summed over the sittings of a resumed run.
    pub seconds: f64,
    /// The part of that which the iterations took, without the target and the final comparisons.
    pub optimizer_seconds: f64,
    /// J on the validation windows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation: Option<HeldOut>,
    /// J on the test windows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<HeldOut>,
    /// For a closure with an eddy viscosity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closure: Option<ClosureSummary>,
    /// For the closure problem.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub terms: Vec<TermSummary>,
    /// For the closure problem, if the target has scales that the LES lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub a_priori: Option<APrioriSummary>,
    /// With test windows, the learned closure and the classical ones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub baselines: Vec<Comparison>,
    /// Each flow, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flows: Vec<FlowSummary>,
    /// For the heat problem.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sensors: Vec<SensorSummary>,
    /// If the configuration has `[score]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scorecard: Option<Scorecard>,
    /// Why there is none after all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scoring_error: Option<String>,
}

/// A report that so far shows only what a configuration says.
pub fn sheet_of(title: String, config: &Config) -> Sheet {
    let mut sheet = Sheet::new(title, config.to_toml());
    sheet.formula = config.formula().unwrap_or_default().trim().into();
    sheet
}

impl Provenance {
    pub(super) fn new(config: &Config, engine: &Engine) -> Self {
        let (problem, backend) = (config.problem_name(), engine.backend_name());
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            problem,
            backend,
            device: engine.device_name(),
            precision: engine.precision,
        }
    }
}

impl BeforeAndAfter {
    pub(super) fn new([initial, r#final]: [f64; 2]) -> Self {
        Self { initial, r#final }
    }
}

impl ConstraintSummary {
    /// Its quantity in words, with any band.
    pub fn label(&self) -> String {
        crate::config::optimizer::label(self.quantity, self.part, self.band, self.layer)
    }

    pub(super) fn list(
        config: &Config,
        settings: &Settings,
        values: &[f64],
        multipliers: &[f64],
    ) -> Vec<Self> {
        let describe = |index: usize| {
            let (named, constraint, value) =
                (&config.optimizer.constraints[index], settings.constraints[index], values[index]);
            let (target, violation, multiplier) =
                (constraint.level(), settings.violation_of(index, value), multipliers.get(index).copied());
            Self {
                quantity: named.quantity,
                band: named.band,
                layer: named.layer,
                part: named.part,
                relation: named.relation,
                target,
                value,
                violation,
                multiplier,
            }
        };
        (0..values.len()).map(describe).collect()
    }
}
