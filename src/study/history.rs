//! The record of a run: what it saves after every iteration, history.csv, and their figure.

use serde::{Deserialize, Serialize};

use super::prepare::Prepared;
use super::summary::CorrectionSummary;
use crate::closure::flows::ENOUGH_WINDOWS;
use crate::config::optimizer::Level;
use crate::config::{Config, Identity};
use crate::error::refuse;
use crate::io::csv_out::Columns;
use crate::numeric::percent;
use crate::optimize::minibatch::Adam;
use crate::optimize::{Enforcement, Iterate, Settings, State, StopReason, Values};
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::{Monitor, Result};

/// An iterate on the validation windows.
#[derive(Clone, Serialize, Deserialize)]
pub struct Validation {
    pub values: Values,
    violation: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct History {
    pub state: State,
    /// One for each iterate, if there are validation windows.
    pub validations: Vec<Validation>,
    /// In a run without constraints, the quantity that the paper constrains over its level there.
    unconstrained: Vec<f64>,
    /// The iterate to return, and its control.
    pub best: usize,
    pub best_control: Vec<f64>,
    pub seconds: f64,
    /// The part of that time which the iterations took.
    #[serde(default)]
    pub optimizer_seconds: Option<f64>,
    /// The constraints' levels, which another backend would round differently.
    #[serde(default)]
    levels: Vec<f64>,
    /// How often they have been corrected.
    #[serde(default)]
    pub corrections: usize,
    /// The iterate that each correction started from.
    #[serde(default)]
    corrected: Vec<usize>,
    /// The keys of `[correction]` and `[optimizer]` under which the first was made.
    #[serde(default)]
    correction_keys: Identity,
    /// While the first iteration is training on minibatches.
    #[serde(default)]
    pub adam: Option<Adam>,
    /// Whether the state's derivatives come from only some of the windows.
    #[serde(default)]
    is_rough: bool,
}

impl History {
    pub fn new(state: State, config: &Config, prepared: &mut Prepared) -> Result<Self> {
        let mut history = Self {
            state,
            validations: Vec::new(),
            unconstrained: Vec::new(),
            best: 0,
            best_control: Vec::new(),
            seconds: 0.0,
            optimizer_seconds: None,
            adam: None,
            is_rough: false,
            corrections: 0,
            corrected: Vec::new(),
            correction_keys: Identity::new(),
            levels: prepared.settings.constraints.iter().map(|constraint| constraint.level()).collect(),
        };
        history.record(config, prepared).map(|()| history)
    }

    /// Each constraint's level, as far as the run has fixed it.
    pub fn levels(&self, config: &Config) -> Vec<Option<f64>> {
        let at_start = config.optimizer.constraints.iter().zip(&self.state.history()[0].values.constraints);
        at_start
            .enumerate()
            .map(|(index, (named, &value))| {
                self.levels.get(index).copied().or((named.level == Level::Initial).then_some(value))
            })
            .collect()
    }

    pub fn stop_reason(&self, config: &Config, prepared: &Prepared) -> Option<StopReason> {
        let iterates = self.state.history();
        let is_within_noise =
            is_feasible(&prepared.settings, self.state.latest()) && prepared.case.is_within_noise(iterates);
        let has_stalled = self.state.iterations() - self.best >= config.optimizer.patience;
        is_within_noise
            .then_some(StopReason::Discrepancy)
            .or(self.state.stop_reason(&prepared.settings))
            .or(has_stalled.then_some(StopReason::ValidationStalled))
    }

    /// Makes one iteration, and returns whether it found a new iterate.
    pub fn step(&mut self, Prepared { case, settings, .. }: &mut Prepared) -> Result<bool> {
        if self.is_rough {
            self.state.renew_derivatives(case.problem(), settings)?;
            self.is_rough = false;
        }
        self.state.step(case.problem(), settings)
    }

    /// Adds an iterate: the `control`, retracted on all the windows. Each constraint has an adjoint in each window, which
    /// would cost more than the minibatches did. So the normals come from a few, unless those lead nowhere.
    pub fn restore_after_minibatches(&mut self, prepared: &mut Prepared, control: &[f64]) -> Result<()> {
        let mut rough = self.state.clone();
        prepared.thinned(Some(ENOUGH_WINDOWS), |problem, settings| {
            rough.restore_from(problem, settings, control)
        })?;
        self.is_rough = is_feasible(&prepared.settings, rough.latest());
        if self.is_rough {
            self.state = rough;
            return Ok(());
        }
        self.state.restore_from(prepared.case.problem(), &prepared.settings, rough.control())
    }

    /// Calibrates the best iterate on long runs, and moves the levels that follow the target to its values. If that fails,
    /// nothing changes and there are no more corrections.
    pub fn correct(&mut self, config: &Config, prepared: &mut Prepared, monitor: &dyn Monitor) -> Result<()> {
        if self.corrections == 0 {
            self.correction_keys = config.keys_in(&["correction.", "optimizer."]);
        }
        let (mut settings, mut state) = (prepared.settings.clone(), self.state.clone());
        let named = &config.optimizer.constraints;
        let calibrated: Vec<usize> =
            (0..named.len()).filter(|&index| named[index].follows_target()).collect();
        let control = prepared.case.corrected(&self.best_control, &calibrated)?;
        let windows = self.is_rough.then_some(ENOUGH_WINDOWS);
        let has_moved = control.as_ref().is_some_and(|control| *control != self.best_control);
        if let Some(control) = control.as_ref().filter(|_| has_moved) {
            let values = prepared.case.problem().evaluate(control)?.constraints;
            calibrated
                .iter()
                .for_each(|&index| settings.constraints[index] = (named[index].with_level)(values[index]));
            prepared.thinned(windows, |problem, _| state.restore_from(problem, &settings, control))?;
        }
        let moved = settings.violation(&state.history()[self.best].values.constraints);
        if control.is_none() || state.stop_reason(&settings) == Some(StopReason::Unreachable) {
            let cause =
                if control.is_none() { "the free run blew up" } else { "the new levels cannot be met" };
            monitor.warn(&format!("correction {} was left out, since {cause}", self.corrections + 1));
            self.corrections = config.correction_rounds();
            return Ok(());
        }
        self.corrections += 1;
        monitor.note(&format!(
            "correction {}, of iterate {}, moved the levels by up to {}",
            self.corrections,
            self.best,
            percent(moved)
        ));
        if has_moved {
            self.corrected.push(self.best);
            self.levels = settings.constraints.iter().map(|constraint| constraint.level()).collect();
            (self.state, prepared.settings) = (state, settings);
            self.record(config, prepared)?;
            // Earlier iterates hold other levels.
            (self.best, self.best_control) = (self.state.iterations(), self.state.control().to_vec());
        }
        Ok(())
    }

    /// A correction that has been made cannot be changed or undone. More rounds can follow.
    pub fn require_same_corrections(&self, config: &Config, monitor: &dyn Monitor) -> Result<()> {
        const CURE: &str = "resume with the run's config.toml, or start another run";
        if config.correction_rounds() < self.corrections {
            refuse!(
                "correction.rounds: the run has made {} corrections, and this asks for {}; {CURE}",
                self.corrections,
                config.correction_rounds()
            );
        }
        let keys = config.keys_in(&["correction.", "optimizer."]);
        for (key, before) in self.correction_keys.iter().filter(|(key, _)| *key != "correction.rounds") {
            let Some(now) = keys.get(key).filter(|now| *now != before) else { continue };
            if key.starts_with("correction.") {
                refuse!("{key} was {before} when the levels were corrected, and is now {now}; {CURE}");
            }
            monitor.warn(&format!(
                "the levels were corrected while {key} was {before}, so a fresh run of this config.toml would correct another iterate"
            ));
        }
        Ok(())
    }

    /// How the levels were moved, if they were.
    pub fn correction(&self, config: &Config, prepared: &mut Prepared) -> Result<Option<CorrectionSummary>> {
        if self.corrections == 0 {
            return Ok(None);
        }
        let mut uncorrected_levels = self.levels.clone();
        let mut largest_move: f64 = 0.0;
        for (index, target) in prepared.case.targets()?.into_iter().enumerate() {
            if config.optimizer.constraints[index].follows_target() {
                largest_move = largest_move.max((self.levels[index] / target - 1.0).abs());
                uncorrected_levels[index] = target;
            }
        }
        let from_iterations = self.corrected.clone();
        Ok(Some(CorrectionSummary { from_iterations, uncorrected_levels, largest_move }))
    }

    /// Takes note of the state's newest iterate.
    pub fn record(&mut self, config: &Config, prepared: &mut Prepared) -> Result<()> {
        let Prepared { case, settings, .. } = prepared;
        if settings.constraints.is_empty() {
            self.unconstrained.push(case.usual_constraint(self.state.control())?);
        }
        let mut is_best = true;
        if let Some((values, targets)) = case.validate(self.state.control())? {
            // A level that follows the target follows these windows' own.
            let violation = |index: usize| {
                let named = &config.optimizer.constraints[index];
                let constraint = if named.level == Level::Target {
                    (named.with_level)(targets[index])
                } else {
                    settings.constraints[index]
                };
                constraint.violation(values.constraints[index])
            };
            let to_beat = self
                .validations
                .get(self.best)
                .filter(|_| is_feasible(settings, &self.state.history()[self.best]));
            is_best = to_beat.is_none_or(|best| values.objective < best.values.objective);
            self.validations.push(Validation {
                violation: (0..targets.len()).map(violation).fold(0.0, f64::max),
                values,
            });
        }
        if is_best {
            (self.best, self.best_control) = (self.state.iterations(), self.state.control().to_vec());
        }
        Ok(())
    }

    fn column(&self, value: impl Fn(&Iterate) -> f64) -> Vec<f64> {
        self.state.history().iter().map(value).collect()
    }

    fn iterations(&self) -> impl Iterator<Item = f64> {
        (0..=self.state.iterations()).map(|iteration| iteration as f64)
    }

    /// The rows of history.csv from the `first` on.
    pub fn table(&self, config: &Config, first: usize) -> Columns {
        let column = |value: &dyn Fn(&Iterate) -> f64| {
            self.state.history()[first..].iter().map(value).collect::<Vec<f64>>()
        };
        let mut table = Columns::default()
            .with("iteration", self.iterations().skip(first))
            .with("objective", column(&|iterate| iterate.values.objective))
            .with("violation", column(&|iterate| iterate.violation))
            .with("step", column(&|iterate| iterate.step))
            .with("gradient_norm", column(&|iterate| iterate.gradient_norm))
            .with("forward_solves", column(&|iterate| iterate.solves.forward as f64))
            .with("adjoint_solves", column(&|iterate| iterate.solves.adjoint as f64));
        let names = constraint_names(config);
        for (index, name) in names.iter().enumerate() {
            table = table.with(name, column(&|iterate| iterate.values.constraints[index]));
            table = table.with(format!("{name}_multiplier"), column(&|iterate| iterate.multipliers[index]));
        }
        if names.is_empty() {
            table = table
                .with(format!("{}_ratio", config.usual_constraint()), self.unconstrained[first..].to_vec());
        }
        if !self.validations.is_empty() {
            let validations = || self.validations[first..].iter();
            table = table
                .with("validation_objective", validations().map(|validation| validation.values.objective))
                .with("validation_violation", validations().map(|validation| validation.violation));
            for (index, name) in names.iter().enumerate() {
                table = table.with(
                    format!("validation_{name}"),
                    validations().map(|validation| validation.values.constraints[index]),
                );
            }
        }
        table
    }

    pub fn figure(&self, config: &Config, prepared: &Prepared) -> Figure {
        let plot = |y: Axis| Plot::new(Axis::linear("iteration"), y);
        let relative = |values: Vec<f64>| values.iter().map(|value| value / values[0]).collect::<Vec<f64>>();
        let training = if self.validations.is_empty() { "" } else { "training" };
        let objective = plot(Axis::log("J / J₀"))
            .line(
                training,
                Role::Own(0),
                self.iterations(),
                relative(self.column(|iterate| iterate.values.objective)),
            )
            .line(
                "validation",
                Role::Own(1),
                self.iterations(),
                relative(self.validations.iter().map(|validation| validation.values.objective).collect()),
            );
        let level_plot = |name: &str, ratios: Vec<f64>| {
            plot(Axis::linear(format!("{} / level", name.replace('_', " ")))).line(
                "",
                Role::Own(0),
                self.iterations(),
                ratios,
            )
        };
        let has_band = |index: usize| config.optimizer.constraints[index].band.is_some();
        // Bands are too many for a panel each.
        let has_bands = (0..config.optimizer.constraints.len()).any(has_band);
        let violations = if has_bands { self.column(|iterate| iterate.violation) } else { Vec::new() };
        let bands =
            plot(Axis::log("largest violation")).line("", Role::Own(0), self.iterations(), violations);
        let mut panels = vec![objective, bands];
        for (index, (name, constraint)) in constraint_names(config)
            .iter()
            .zip(&prepared.settings.constraints)
            .enumerate()
            .filter(|(index, _)| !has_band(*index))
        {
            panels.push(level_plot(
                name,
                self.column(|iterate| iterate.values.constraints[index] / constraint.level()),
            ));
        }
        panels.push(level_plot(config.usual_constraint(), self.unconstrained.clone()));
        Figure::new("history", "The objective and the constrained quantities at each iteration.", panels)
    }
}

fn is_feasible(settings: &Settings, iterate: &Iterate) -> bool {
    settings.enforcement == Enforcement::Project || iterate.violation <= settings.constraint_tolerance
}

/// Each constraint's quantity with any band, numbered from the second time that it appears.
fn constraint_names(config: &Config) -> Vec<String> {
    let labels: Vec<String> =
        config.optimizer.constraints.iter().map(|constraint| constraint.label().replace(' ', "_")).collect();
    let name = |(index, label): (usize, &String)| match labels[..index]
        .iter()
        .filter(|&earlier| earlier == label)
        .count()
    {
        0 => label.clone(),
        earlier => format!("{label}_{}", earlier + 1),
    };
    labels.iter().enumerate().map(name).collect()
}
