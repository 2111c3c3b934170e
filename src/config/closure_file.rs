//! closure.json: a learned closure, with all that is needed to use it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::closure::model::{Model, Part};
use crate::closure::physics::Filter;
use crate::error::refuse;
use crate::io::{text, unreadable};
use crate::{Result, limits};

pub const CLOSURE_FILE: &str = "closure.json";
const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClosureFile {
    format: u32,
    #[serde(default)]
    description: String,
    pub length: f64,
    pub filter: Filter,
    /// By name.
    pub terms: BTreeMap<String, StoredTerm>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredTerm {
    #[serde(default)]
    equation: String,
    pub constants: BTreeMap<String, f64>,
    /// The coefficient's name and that of its argument.
    #[serde(default)]
    coefficient: String,
    #[serde(default)]
    variable: Option<String>,
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    /// The bounds that the user set.
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl ClosureFile {
    /// `bounds` are the user's, for each term.
    pub fn new(
        model: &Model,
        control: &[f64],
        length: f64,
        filter: Filter,
        bounds: impl Iterator<Item = [Option<f64>; 2]>,
    ) -> Self {
        let term = |(part, [min, max]): (&Part, [Option<f64>; 2])| {
            let names = part.term.names();
            let stored = StoredTerm {
                equation: names.equation.into(),
                constants: part
                    .term
                    .constants()
                    .into_iter()
                    .map(|(name, value)| (name.into(), value))
                    .collect(),
                coefficient: names.symbol[0].into(),
                variable: names.variable.map(String::from),
                points: part.term.points().to_vec(),
                values: part.values(control),
                min,
                max,
            };
            (names.name.into(), stored)
        };
        Self {
            format: FORMAT,
            description: "A closure learned by tangentflow. Add each term's equation to d(omega)/dt on a periodic box of this length, and keep the modes with |k| length/(2 pi) <= cutoff.".into(),
            length,
            filter,
            terms: model.parts().iter().zip(bounds).map(term).collect(),
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let value: serde_json::Value = serde_json::from_str(&text::read(path, limits::CONFIGURATION_BYTES)?)
            .map_err(|error| unreadable(path, error))?;
        if value["format"].as_u64().is_some_and(|format| format > FORMAT.into()) {
            refuse!("{} was written by a newer tangentflow; upgrade", path.display());
        }
        let Ok(file) = serde_json::from_value::<Self>(value) else {
            refuse!("{} is not a closure; name a run's {CLOSURE_FILE}", path.display())
        };
        let is_sound = |term: &StoredTerm| {
            (1..=limits::CONTROL_POINTS).contains(&term.points.len())
                && term.values.len() == term.points.len()
                && term.points.is_sorted_by(|a, b| a < b)
                && term
                    .values
                    .iter()
                    .chain(term.constants.values())
                    .all(|value| value.abs() < limits::MAGNITUDE)
                && term.min.zip(term.max).is_none_or(|(min, max)| min <= max)
        };
        match file.terms.iter().find(|(_, term)| !is_sound(term)) {
            Some((name, _)) => refuse!(
                "{}: `{name}` needs rising `points`, a finite value for each, and min ≤ max; mend it",
                path.display()
            ),
            None => Ok(file),
        }
    }
}
