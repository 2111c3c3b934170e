//! The sections that both problems share: `[optimizer]`, `[[constraint]]` and `[check]`.

use super::bands::{self, Band};
use super::reader::{Reader, Sign};
use crate::optimize::minibatch::Schedule;
use crate::optimize::{Constraint, Enforcement, LineSearch, Method};
use crate::{Adjoint, Result, limits};

type Relation = fn(f64) -> Constraint;

const RELATIONS: [(&str, Relation); 3] =
    [("equals", Constraint::Equals), ("at_most", Constraint::AtMost), ("at_least", Constraint::AtLeast)];

/// From so many training windows on, "auto" trains on minibatches.
const MANY_WINDOWS: usize = 32;
/// The parts of a flow: its mean along x, and the rest.
pub const ZONAL: &str = "zonal";
pub const EDDY: &str = "eddy";
const MINIBATCH_KEYS: [&str; 4] = ["steps", "batch", "rate", "seed"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    Number(f64),
    /// The quantity's value at the initial guess.
    Initial,
    /// Its value in the target.
    Target,
}

#[derive(Clone, Debug)]
pub struct ConstraintConfig {
    /// The key that sets the level, for errors.
    pub key: String,
    pub quantity: &'static str,
    pub band: Option<Band>,
    /// From 1, if the flow has several.
    pub layer: Option<usize>,
    pub part: Option<&'static str>,
    pub relation: &'static str,
    pub level: Level,
    pub with_level: Relation,
}

#[derive(Clone, Debug)]
pub struct OptimizerConfig {
    pub method: Method,
    /// If the first iteration trains on minibatches.
    pub minibatches: Option<Schedule>,
    /// The degree of a rescaling is the problem's to fill in.
    pub enforcement: Enforcement,
    pub adjoint: Adjoint,
    pub max_iterations: usize,
    pub tolerance: f64,
    pub gradient_tolerance: f64,
    /// Iterations without a better validation misfit before the run stops.
    pub patience: usize,
    /// `None` for "auto".
    pub line_search: Option<LineSearch>,
    pub constraint_tolerance: Option<f64>,
    pub constraints: Vec<ConstraintConfig>,
    pub check_tolerance: Option<f64>,
}

impl ConstraintConfig {
    pub fn follows_target(&self) -> bool {
        self.level == Level::Target && self.relation == "equals"
    }

    /// Its quantity in words.
    pub fn label(&self) -> String {
        label(self.quantity, self.part, self.band, self.layer)
    }
}

pub fn label(quantity: &str, part: Option<&str>, band: Option<Band>, layer: Option<usize>) -> String {
    let layer = layer.map(|layer| format!(" of layer {layer}")).unwrap_or_default();
    let band = band.map(|band| format!(" in {}", bands::text(band))).unwrap_or_default();
    part.map(|part| format!("{part} ")).unwrap_or_default() + &quantity.replace('_', " ") + &layer + &band
}

impl Reader {
    /// Also returns the functional of each constraint, from among the problem's `quantities`. A problem
    /// with a `cutoff` has bands, and one with training `windows` can take them in minibatches.
    pub fn optimizer<F: Copy + PartialEq>(
        &mut self,
        quantities: &[(&'static str, F)],
        cutoff: Option<usize>,
        windows: Option<usize>,
        iterations: i64,
    ) -> Result<(OptimizerConfig, Vec<F>)> {
        let (constraints, functionals) = self.constraints(quantities, cutoff)?.into_iter().unzip();
        self.allow(
            "optimizer",
            &[
                &[
                    "method",
                    "enforcement",
                    "adjoint",
                    "line_search",
                    "max_iterations",
                    "tolerance",
                    "gradient_tolerance",
                    "patience",
                    "constraint_tolerance",
                ],
                &MINIBATCH_KEYS[..],
            ]
            .concat(),
        )?;
        for (key, word) in [
            ("method", "lbfgs"),
            ("enforcement", "retract"),
            ("adjoint", "discrete"),
            ("line_search", "auto"),
            ("constraint_tolerance", "auto"),
        ] {
            self.default(&format!("optimizer.{key}"), word);
        }
        // Each with whether minibatches come first, unless that depends on the problem.
        let methods = [
            ("lbfgs", (Method::Lbfgs, Some(false))),
            ("l_bfgs", (Method::Lbfgs, Some(false))),
            ("cg", (Method::ConjugateGradients, Some(false))),
            ("steepest", (Method::Steepest, Some(false))),
            ("adam", (Method::Lbfgs, Some(true))),
            ("auto", (Method::Lbfgs, None)),
        ];
        let (method, has_minibatches) = self.choice("optimizer.method", &methods)?;
        let is_retracted = self.is_word("optimizer.enforcement", "retract");
        let has_minibatches =
            has_minibatches.unwrap_or(is_retracted && windows.is_some_and(|windows| windows >= MANY_WINDOWS));
        self.require(
            !has_minibatches || windows.is_some(),
            "optimizer.method",
            "a rod has no windows to draw minibatches from; use \"lbfgs\"",
        )?;
        self.require(
            !has_minibatches || is_retracted,
            "optimizer.enforcement",
            "training on minibatches ends with a retraction; use \"retract\"",
        )?;
        let minibatches = self.minibatches(has_minibatches)?;
        let iterations = if has_minibatches { 1 } else { iterations };
        let enforcements = [
            ("retract", Enforcement::Retract),
            ("rescale", Enforcement::Rescale { degree: 0.0 }),
            ("project", Enforcement::Project),
        ];
        let is_automatic = self.is_word("optimizer.constraint_tolerance", "auto");
        let config = OptimizerConfig {
            method,
            minibatches,
            enforcement: self.choice("optimizer.enforcement", &enforcements)?,
            adjoint: self.choice(
                "optimizer.adjoint",
                &[("discrete", Adjoint::Discrete), ("continuous", Adjoint::Continuous)],
            )?,
            line_search: self.choice(
                "optimizer.line_search",
                &[("auto", None), ("local", Some(LineSearch::Local)), ("wide", Some(LineSearch::Wide))],
            )?,
            max_iterations: self
                .default("optimizer.max_iterations", iterations)
                .count("optimizer.max_iterations", 0..=limits::ITERATIONS)?,
            tolerance: self
                .default("optimizer.tolerance", 1e-9)
                .number("optimizer.tolerance", Sign::NotNegative)?,
            gradient_tolerance: self
                .default("optimizer.gradient_tolerance", 1e-8)
                .number("optimizer.gradient_tolerance", Sign::NotNegative)?,
            patience: self
                .default("optimizer.patience", 10)
                .count("optimizer.patience", 1..=limits::ITERATIONS)?,
            constraint_tolerance: (!is_automatic)
                .then(|| self.number("optimizer.constraint_tolerance", Sign::Positive))
                .transpose()?,
            check_tolerance: self
                .optional("check.tolerance", |reader, key| reader.number(key, Sign::Positive))?,
            constraints,
        };
        if matches!(config.enforcement, Enforcement::Rescale { .. }) {
            let is_single_equality =
                matches!(&config.constraints[..], [] | [ConstraintConfig { relation: "equals", .. }]);
            self.require(
                is_single_equality,
                "optimizer.enforcement",
                "\"rescale\" has one free factor, so it can hold only one equality; use \"retract\"",
            )?;
        }
        Ok((config, functionals))
    }

    fn minibatches(&mut self, are_used: bool) -> Result<Option<Schedule>> {
        let [steps, batch, rate, seed] = MINIBATCH_KEYS.map(|name| format!("optimizer.{name}"));
        if !are_used {
            let complaint = format!(
                "this is for minibatches; set optimizer.method = \"adam\", which \"auto\" takes from {MANY_WINDOWS} windows on, or remove the key"
            );
            return [steps, batch, rate, seed]
                .iter()
                .try_for_each(|key| self.require(!self.has(key), key, &complaint))
                .map(|()| None);
        }
        Ok(Some(Schedule {
            steps: self.default(&steps, 400).count(&steps, 1..=limits::ITERATIONS)?,
            batch: self.default(&batch, 4).count(&batch, 1..=limits::WINDOWS)?,
            rate: self.default(&rate, 0.4).number(&rate, Sign::Positive)?,
            seed: self.default(&seed, 1).integer(&seed, 0..=i64::MAX)? as u64,
        }))
    }

    /// `min` and `max` in a `section`.
    pub fn bounds(&mut self, section: &str) -> Result<[Option<f64>; 2]> {
        let mut bound = |name: &str| {
            self.optional(&format!("{section}.{name}"), |reader, key| reader.number(key, Sign::Any))
        };
        let (low, high) = (bound("min")?, bound("max")?);
        let is_ordered = low.zip(high).is_none_or(|(low, high)| low <= high);
        self.require(is_ordered, &format!("{section}.max"), format!("it is below {section}.min; raise it"))?;
        Ok([low, high])
    }

    fn constraints<F: Copy + PartialEq>(
        &mut self,
        quantities: &[(&'static str, F)],
        cutoff: Option<usize>,
    ) -> Result<Vec<(ConstraintConfig, F)>> {
        let mut constraints = Vec::new();
        for section in self.tables("constraint", limits::CONSTRAINTS)? {
            self.allow(
                &section,
                &["quantity", "equals", "at_most", "at_least", "band", "bands", "layer", "part"]
                    [..if cutoff.is_some() { 8 } else { 4 }],
            )?;
            let named =
                cutoff.map(|cutoff| bands::read(self, &section, cutoff)).transpose()?.unwrap_or_default();
            let bands: Vec<Option<Band>> =
                if named.is_empty() { vec![None] } else { named.into_iter().map(Some).collect() };
            let count = self.stratification.layers();
            let layer =
                self.optional(&format!("{section}.layer"), |reader, key| reader.count(key, 1..=count))?;
            let layers = (1..=count).filter(|&own| layer.is_none_or(|layer| layer == own));
            let places: Vec<_> = layers
                .flat_map(|layer| bands.iter().map(move |&band| (band, (count > 1).then_some(layer))))
                .collect();
            let part = self.optional(&format!("{section}.part"), |reader, key| {
                reader.choice(key, &[(ZONAL, ZONAL), (EDDY, EDDY)])
            })?;
            let functional = self.choice(&format!("{section}.quantity"), quantities)?;
            let given: Vec<_> = RELATIONS
                .into_iter()
                .filter(|(relation, _)| self.has(&format!("{section}.{relation}")))
                .collect();
            self.require(
                matches!(given[..], [_] | [("at_most", _), _]),
                &section,
                "give `equals`, or one or both of `at_most` and `at_least`",
            )?;
            for (relation, with_level) in given {
                let key = format!("{section}.{relation}");
                let level = match (self.is_word(&key, "initial"), self.is_word(&key, "target")) {
                    (true, _) => Level::Initial,
                    (_, true) => Level::Target,
                    _ => Level::Number(
                        self.number(&key, Sign::Any)
                            .map_err(|_| self.mismatch(&key, "a number, \"initial\" or \"target\""))?,
                    ),
                };
                let quantity = super::reader::name_of(quantities, functional);
                let key = self.document.describe(&key);
                let constraint = |&(band, layer): &(Option<Band>, Option<usize>)| ConstraintConfig {
                    layer,
                    part,
                    key: key.clone(),
                    quantity,
                    band,
                    relation,
                    level,
                    with_level,
                };
                constraints.extend(places.iter().map(|place| (constraint(place), functional)));
            }
        }
        let with_bands = constraints.iter().filter(|(constraint, _)| constraint.band.is_some()).count();
        self.require(
            with_bands <= limits::CONSTRAINTS,
            "constraint",
            format!("the limit is {} bands; use fewer", limits::CONSTRAINTS),
        )?;
        Ok(constraints)
    }
}
