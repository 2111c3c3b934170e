//! summary.json, and the same facts in words.

use serde::Serialize;

use super::scorecard::{Failure, Scorecard};
use crate::Precision;
use crate::config::Config;
use crate::engine::Engine;
use crate::numeric::{largest_magnitude, listed, percent};
use crate::optimize::{Settings, Solves, StopReason};
use crate::report::{Sheet, TextTable};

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

pub type Facts = Vec<(String, String)>;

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

    pub(super) fn fact(&self) -> (String, String) {
        ("Problem".into(), format!("{}, on {} in {}", self.problem, self.device, self.precision))
    }
}

impl BeforeAndAfter {
    pub(super) fn new([initial, r#final]: [f64; 2]) -> Self {
        Self { initial, r#final }
    }

    fn text(self) -> String {
        format!("{:.4e} → {:.4e} (ratio {:.3e})", self.initial, self.r#final, self.r#final / self.initial)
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

    pub(super) fn fact(&self) -> (String, String) {
        let multiplier =
            self.multiplier.map(|multiplier| format!(", multiplier {multiplier:.3e}")).unwrap_or_default();
        let label = format!("{} {}", self.label(), self.relation.replace('_', " "));
        (
            label,
            format!(
                "level {:.7e}, value {:.7e}, violation {:.1e}{multiplier}",
                self.target, self.value, self.violation
            ),
        )
    }
}

impl ClosureSummary {
    pub(super) fn fact(&self) -> (String, String) {
        (
            "s_max".into(),
            format!("{:.4e}, exceeded at {} of the points", self.s_max, percent(self.s_max_exceeded)),
        )
    }
}

impl APrioriSummary {
    pub(super) fn fact(&self) -> (String, String) {
        let each: Vec<String> = self
            .correlation
            .iter()
            .map(|value| if value.is_finite() { format!("{value:.2}") } else { "–".into() })
            .collect();
        (
            "A priori".into(),
            format!("the closure's correlation with the true subgrid forcing is {}", listed(&each)),
        )
    }
}

impl TermSummary {
    fn fact(&self) -> (String, String) {
        let range = if self.min == self.max { String::new() } else { format!(" to {:.3e}", self.max) };
        let label = self.parameter.as_ref().map_or_else(
            || format!("Term: {}", self.name.replace('_', " ")),
            |name| format!("Parameter: {name}"),
        );
        (label, format!("{:.3e}{range}", self.min))
    }
}

impl FlowSummary {
    /// The tables of the first flow's `scorecard`, and then those of the `flows`.
    pub(super) fn scored(scorecard: &Scorecard, flows: &[Self]) -> Vec<TextTable> {
        let mut tables = scorecard.tables();
        tables.insert(1, scorecard.legend());
        [tables, Self::tables(flows)].concat()
    }

    fn tables(flows: &[Self]) -> Vec<TextTable> {
        let row = |flow: &Self| {
            vec![
                flow.name.clone(),
                format!("{:.4e}", flow.objective),
                percent(largest_magnitude(&flow.errors)),
            ]
        };
        let header = ["Flow", "J", "Largest error of a constrained quantity"].map(String::from).to_vec();
        let overview = TextTable {
            heading: "Each flow on its training windows".into(),
            rows: std::iter::once(header).chain(flows.iter().map(row)).collect(),
        };
        let scores = flows.iter().flat_map(|flow| {
            let tables = flow.scorecard.iter().flat_map(Scorecard::tables);
            tables.map(|table| TextTable { heading: format!("{}. {}", flow.name, table.heading), ..table })
        });
        (!flows.is_empty()).then_some(overview).into_iter().chain(scores).collect()
    }
}

impl SensorSummary {
    fn fact(&self) -> (String, String) {
        let source = if self.noise_is_estimated { "estimated" } else { "given" };
        let noise = self.noise.map(|noise| format!(", noise {noise:.3e} ({source})")).unwrap_or_default();
        (format!("Sensor at {}", self.position), format!("rms misfit {:.3e}{noise}", self.misfit))
    }
}

impl Summary {
    pub(super) fn facts(&self) -> Facts {
        let reason = self.stop_reason.text();
        let returned = self
            .validation
            .map(|_| format!("; returned iterate {}", self.best_iteration))
            .unwrap_or_default();
        let mut facts = vec![
            self.provenance.fact(),
            ("Iterations".into(), format!("{}: {reason}{returned}", self.iterations)),
        ];
        for (label, objective) in
            [("J", Some(self.objective)), ("J, validation", self.validation), ("J, test", self.test)]
        {
            facts.extend(objective.map(|objective| (label.into(), objective.text())));
        }
        facts.extend(
            self.relative_gradient
                .map(|ratio| ("Gradient".into(), format!("{ratio:.1e} of the first, after projection"))),
        );
        if let Some(correction) = &self.correction {
            let moved = percent(correction.largest_move);
            facts.push((
                "Correction".into(),
                format!("the levels below were moved from the target's by up to {moved}"),
            ));
        }
        facts.extend(self.a_priori.as_ref().map(APrioriSummary::fact));
        facts.extend(self.scoring_error.clone().map(|error| ("No scores".into(), error)));
        facts.push((
            "Cost".into(),
            format!(
                "{} forward and {} adjoint solves in {:.1} s; the whole job took {:.1} s",
                self.solves.forward, self.solves.adjoint, self.optimizer_seconds, self.seconds
            ),
        ));
        facts.extend(
            self.sensors
                .iter()
                .map(SensorSummary::fact)
                .chain(self.closure.as_ref().map(ClosureSummary::fact)),
        );
        facts.extend(
            self.terms
                .iter()
                .map(TermSummary::fact)
                .chain(self.constraints.iter().map(ConstraintSummary::fact)),
        );
        facts
    }

    pub(super) fn tables(&self) -> Vec<TextTable> {
        let mut tables = self
            .scorecard
            .as_ref()
            .map_or_else(Vec::new, |scorecard| FlowSummary::scored(scorecard, &self.flows));
        tables.extend(self.comparison_table());
        tables
            .extend(self.scorecard.is_none().then(|| FlowSummary::tables(&self.flows)).into_iter().flatten());
        tables
    }

    fn comparison_table(&self) -> Option<TextTable> {
        let misfit = |misfit: f64| if misfit.is_finite() { format!("{misfit:.3e}") } else { "–".into() };
        let percent =
            |error: f64| if error.is_finite() { format!("{:+.1} %", 100.0 * error) } else { "–".into() };
        let row = |closure: &Comparison| {
            let mut cells = vec![
                closure.closure.replace('_', " ")
                    + if closure.calibrated == Some(false) { " (not calibrated)" } else { "" },
                misfit(closure.misfit),
                percent(closure.enstrophy_error),
            ];
            cells.extend(closure.free_run.iter().flat_map(|run| {
                [
                    run.failure.map_or("stable", Failure::text).into(),
                    misfit(run.misfit),
                    percent(run.enstrophy_error),
                    misfit(run.spectrum_misfit),
                ]
            }));
            cells
        };
        let header = [
            "Closure",
            "Test J",
            "Test enstrophy",
            "Free run",
            "Its misfit",
            "Its enstrophy",
            "Its spectrum",
        ]
        .map(String::from)
        .to_vec();
        let has_free_run = self.baselines.iter().any(|closure| closure.free_run.is_some());
        let header = header[..if has_free_run { 7 } else { 3 }].to_vec();
        let rows = std::iter::once(header).chain(self.baselines.iter().map(row)).collect();
        let caveat =
            if has_free_run { " (one short free run cannot rank the climates; [score] can)" } else { "" };
        (!self.baselines.is_empty())
            .then(|| TextTable { heading: format!("Results on the test windows{caveat}"), rows })
    }
}

/// Writes `rows` in aligned columns.
pub fn write_rows(formatter: &mut std::fmt::Formatter<'_>, rows: &[Vec<String>]) -> std::fmt::Result {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    for row in rows {
        let cells: Vec<String> =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column))).collect();
        writeln!(formatter, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

pub fn write_facts(formatter: &mut std::fmt::Formatter<'_>, facts: Facts) -> std::fmt::Result {
    write_rows(formatter, &facts.into_iter().map(|(label, value)| vec![label, value]).collect::<Vec<_>>())
}

impl std::fmt::Display for Summary {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_outcome(formatter, &self.verdict, &self.tables(), self.facts())
    }
}

/// In the order of the report.
pub fn write_outcome(
    formatter: &mut std::fmt::Formatter<'_>,
    verdict: &[String],
    tables: &[TextTable],
    facts: Facts,
) -> std::fmt::Result {
    verdict.iter().try_for_each(|paragraph| writeln!(formatter, "{paragraph}\n"))?;
    tables.iter().try_for_each(|table| write_table(formatter, table).and_then(|()| writeln!(formatter)))?;
    write_facts(formatter, facts)
}

pub fn write_table(formatter: &mut std::fmt::Formatter<'_>, table: &TextTable) -> std::fmt::Result {
    writeln!(formatter, "{}", table.heading).and_then(|()| write_rows(formatter, &table.rows))
}
