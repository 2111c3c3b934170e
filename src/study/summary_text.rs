//! The facts of summary.json, in words and tables.

use super::plain_text::{Facts, write_outcome};
use super::scorecard::{Failure, Scorecard};
use super::summary::{
    APrioriSummary, BeforeAndAfter, ClosureSummary, Comparison, ConstraintSummary, FlowSummary, Provenance,
    SensorSummary, Summary, TermSummary,
};
use crate::numeric::{largest_magnitude, listed, percent};
use crate::report::TextTable;

impl Provenance {
    pub(super) fn fact(&self) -> (String, String) {
        ("Problem".into(), format!("{}, on {} in {}", self.problem, self.device, self.precision))
    }
}

impl BeforeAndAfter {
    fn text(self) -> String {
        format!("{:.4e} → {:.4e} (ratio {:.3e})", self.initial, self.r#final, self.r#final / self.initial)
    }
}

impl ConstraintSummary {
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

impl std::fmt::Display for Summary {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_outcome(formatter, &self.verdict, &self.tables(), self.facts())
    }
}
