//! closure.json: a learned closure, with all that is needed to use it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::closure::model::{ClosureModel, Part};
use crate::closure::physics::Filter;
use crate::closure::terms::Kind;
use crate::closure::terms::term::Names;
use crate::error::refuse;
use crate::io::{text, unreadable};
use crate::{Error, Result, limits};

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
#[serde(deny_unknown_fields)]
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
        model: &ClosureModel,
        control: &[f64],
        length: f64,
        filter: Filter,
        bounds: impl Iterator<Item = [Option<f64>; 2]>,
    ) -> Self {
        let term = |(part, [min, max]): (&Part, [Option<f64>; 2])| {
            let names = part.term.names();
            let limits: String = [("least", min), ("most", max)]
                .into_iter()
                .filter_map(|(side, bound)| {
                    Some(format!("; {} is clipped to at {side} {}", names.symbol[0], bound?))
                })
                .collect();
            let stored = StoredTerm {
                equation: format!("{}{limits}", names.equation),
                constants: names
                    .constants
                    .iter()
                    .map(|name| name.to_string())
                    .zip(part.term.constants())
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
        if value["terms"].as_object().is_none_or(|terms| terms.is_empty()) {
            refuse!("{} is not a closure; name a run's {CLOSURE_FILE}", path.display())
        }
        let mend = |complaint: String| Error::Input(format!("{}: {complaint}; mend it", path.display()));
        let mut file: Self = serde_json::from_value(value).map_err(|error| mend(error.to_string()))?;
        for (written, term) in std::mem::take(&mut file.terms) {
            let name = written.trim().to_lowercase().replace([' ', '-'], "_");
            let Some(kind) = Kind::all().find(|kind| kind.names().name == name) else {
                let known: Vec<&str> = Kind::all().map(|kind| kind.names().name).collect();
                return Err(mend(format!("`{written}` is none of the terms {}", known.join(", "))));
            };
            if let Some(need) = term.unmet_need(kind.names()) {
                return Err(mend(format!("`{written}` needs {need}")));
            }
            if file.terms.insert(name, term).is_some() {
                return Err(mend(format!("`{written}` is there twice")));
            }
        }
        Ok(file)
    }
}

impl StoredTerm {
    fn unmet_need(&self, names: Names) -> Option<String> {
        let most = if names.variable.is_some() { limits::CONTROL_POINTS } else { 1 };
        let is_finite = |value: &f64| value.abs() < limits::MAGNITUDE;
        let has_constant = |name: &&str| {
            self.constants
                .get(*name)
                .is_some_and(|value| is_finite(value) && (*value > 0.0 || (*name == "nu0" && *value == 0.0)))
        };
        let needs = [
            ((1..=most).contains(&self.points.len()), format!("from 1 to {most} `points`")),
            (
                self.points.is_sorted_by(|a, b| a < b)
                    && self.points.iter().all(|point| (0.0..1e6).contains(point)),
                "`points` that rise from zero or more".into(),
            ),
            (
                self.values.len() == self.points.len() && self.values.iter().all(is_finite),
                "a finite value for each of its `points`".into(),
            ),
            (self.min.zip(self.max).is_none_or(|(min, max)| min <= max), "min ≤ max".into()),
            (
                self.constants.len() == names.constants.len() && names.constants.iter().all(has_constant),
                format!("the positive `constants` {:?}, and no others", names.constants),
            ),
        ];
        needs.into_iter().find(|(is_met, _)| !is_met).map(|(_, need)| need)
    }
}
