//! closure.json: a learned closure, with all that is needed to use it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use tangentflow_formula::Stratification;

use super::formula::Resolution;
use super::stored_parameter::StoredParameter;
use crate::closure::model::{ClosureModel, Part, WrittenClosure};
use crate::closure::physics::Filter;
use crate::closure::system::Sponge;
use crate::closure::terms::Kind;
use crate::closure::terms::parameter::Definition;
use crate::closure::terms::term::Names;
use crate::error::refuse;
use crate::io::{text, unreadable};
use crate::{Error, Result, limits};

pub const CLOSURE_FILE: &str = "closure.json";
/// A closure is written in the earliest format that holds it: 2 has formulas, and 3 networks, layers and sponges.
const FORMAT: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClosureFile {
    format: u32,
    #[serde(default)]
    description: String,
    pub length: f64,
    pub filter: Filter,
    /// By name.
    #[serde(default)]
    pub terms: BTreeMap<String, StoredTerm>,
    /// That on which a formula was learned.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grid: Option<usize>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub stratification: Stratification,
    /// The radius of the modes that the LES evolved, if that was not the cutoff.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modes: Option<usize>,
    /// The rate of any sponge at |m| = 1, 2 and so on, for a host model to compare with its own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    sponge: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    formula: Option<String>,
    /// In the order of the control. With two layers, each is a list of two.
    #[serde(default, skip_serializing_if = "serde_json::Map::is_empty")]
    parameters: serde_json::Map<String, serde_json::Value>,
    /// Those two, once the file has been read.
    #[serde(skip)]
    pub written: Option<WrittenClosure>,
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

fn is_default(stratification: &Stratification) -> bool {
    *stratification == Stratification::default()
}

impl ClosureFile {
    /// `bounds` are those of the model's terms.
    pub fn new(
        model: &ClosureModel,
        control: &[f64],
        bounds: impl Iterator<Item = [Option<f64>; 2]>,
        Resolution { length, grid, modes, filter }: Resolution,
        stratification: Stratification,
        sponge: Option<&Sponge>,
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
        let parameter = |definition: &Definition| {
            let learned = model.parts().iter().find(|part| {
                part.parameter().is_some_and(|own| own.definition.label() == definition.label())
            });
            let values = learned.map_or_else(|| definition.initial.clone(), |part| part.values(control));
            serde_json::json!(StoredParameter::new(definition, values))
        };
        let copies = |copies: &[Definition]| match copies {
            [only] => (only.name.clone(), parameter(only)),
            _ => (copies[0].name.clone(), copies.iter().map(parameter).collect()),
        };
        let is_plain = model.networks().is_empty()
            && is_default(&stratification)
            && modes == filter.cutoff
            && sponge.is_none();
        let (written, added) =
            (model.written(), if model.written().is_some() { " and the formula's last line" } else { "" });
        Self {
            format: if is_plain { 1 + u32::from(written.is_some()) } else { FORMAT },
            description: format!(
                "A closure learned by tangentflow. Add each term's equation{added} to d({})/dt on a periodic box of this length, and keep the modes with |k| length/(2 pi) <= {}.",
                if is_default(&stratification) { "omega" } else { "pv" },
                if modes == filter.cutoff { "cutoff" } else { "modes" }
            ),
            grid: (written.is_some() || !is_plain).then_some(grid),
            stratification,
            modes: (modes != filter.cutoff).then_some(modes),
            sponge: sponge
                .iter()
                .flat_map(|sponge| {
                    (1..=modes)
                        .map(|magnitude| sponge.rate(magnitude as f64, grid, length).min(limits::MAGNITUDE))
                })
                .collect(),
            formula: written.map(|written| written.formula.text().into()),
            parameters: written
                .iter()
                .flat_map(|written| written.parameters.chunk_by(|a, b| a.name == b.name))
                .map(copies)
                .collect(),
            written: None,
            length,
            filter,
            terms: model.parts().iter().zip(bounds).map(term).collect(),
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let value: serde_json::Value = serde_json::from_str(&text::read(path, limits::CLOSURE_BYTES)?)
            .map_err(|error| unreadable(path, error))?;
        if value["format"].as_u64().is_some_and(|format| format > FORMAT.into()) {
            refuse!("{} was written by a newer tangentflow; upgrade", path.display());
        }
        if value["terms"].as_object().is_none_or(|terms| terms.is_empty()) && !value["formula"].is_string() {
            refuse!("{} is not a closure; name a run's {CLOSURE_FILE}", path.display())
        }
        let mend = |complaint: String| Error::Input(format!("{}: {complaint}; mend it", path.display()));
        let mut file: Self = serde_json::from_value(value).map_err(|error| mend(error.to_string()))?;
        for (written, term) in std::mem::take(&mut file.terms) {
            let name = super::reader::plain_word(&written);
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
        let mut parameters = Vec::new();
        for (name, value) in &file.parameters {
            match (value.as_array().map(Vec::as_slice), file.stratification.layers()) {
                (None, 1) => parameters.push(StoredParameter::read(name, value).map_err(mend)?),
                (Some([upper, lower]), 2) => {
                    let [upper, lower] =
                        [upper, lower].map(|copy| StoredParameter::read(name, copy).map_err(mend));
                    let (upper, lower) = (upper?, lower?);
                    if upper.declaration().kind != lower.declaration().kind {
                        return Err(mend(format!("the two copies of `{name}` differ in kind")));
                    }
                    parameters.extend([
                        Definition { layer: Some(0), ..upper },
                        Definition { layer: Some(1), ..lower },
                    ]);
                }
                _ => return Err(mend(format!("`{name}` needs one copy for each layer"))),
            }
        }
        if file.parameters.len() > if file.formula.is_some() { limits::FORMULA_PARAMETERS } else { 0 } {
            return Err(mend(format!(
                "`parameters` need a `formula`, and the limit is {} of them",
                limits::FORMULA_PARAMETERS
            )));
        }
        let written = file.formula.as_ref().map(|text| WrittenClosure::parse(text, parameters)).transpose();
        let written = written.map_err(|error| error.about(path.display()))?;
        if let Some(written) = &written {
            for (Definition { name, network, .. }, inputs) in written.parameters.iter().zip(written.inputs())
            {
                if network.as_ref().is_some_and(|network| network.widths[0] != inputs) {
                    return Err(mend(format!(
                        "the first of the `widths` of `{name}` is not its number of inputs in the formula"
                    )));
                }
            }
        }
        Ok(Self { written, parameters: Default::default(), ..file })
    }

    /// Gives it the cutoff and the width of another `filter`. The lengths in its terms follow in proportion.
    pub fn transfer(&mut self, filter: Filter) {
        let ratios = [
            ("eta", self.filter.cutoff as f64 / filter.cutoff as f64),
            ("width", filter.width / self.filter.width),
        ];
        for (name, length) in self.terms.values_mut().flat_map(|term| &mut term.constants) {
            *length *= ratios.iter().find(|(known, _)| known == name).map_or(1.0, |(_, ratio)| *ratio);
        }
        self.filter = Filter { shape: self.filter.shape, ..filter };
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
