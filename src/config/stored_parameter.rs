//! A parameter of a formula, as closure.json holds it.

use serde::{Deserialize, Serialize};
use tangentflow_formula::Declaration;

use super::function::is_usable;
use crate::closure::terms::parameter::{Definition, Form};
use crate::limits;
use crate::numeric::broken_line;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StoredParameter {
    kind: String,
    /// The names of its arguments.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    of: Vec<String>,
    /// Along each of those. A curve's first and last are the ends of its range.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    points: Vec<f64>,
    values: Vec<f64>,
    min: Option<f64>,
    max: Option<f64>,
    #[serde(default)]
    fixed: bool,
}

impl StoredParameter {
    pub fn new(definition: &Definition, values: Vec<f64>) -> Self {
        let (form, [min, max]) = (definition.form, definition.bounds);
        Self {
            kind: form.kind().into(),
            of: form.variables().iter().map(|&name| name.into()).collect(),
            points: if form == Form::Number { Vec::new() } else { definition.axis.clone() },
            values,
            min,
            max,
            fixed: definition.is_fixed,
        }
    }

    /// The error says what is wrong with the `value`.
    pub fn read(name: &str, value: &serde_json::Value) -> Result<Definition, String> {
        Declaration::objection(name).map_or(Ok(()), Err)?;
        let stored = Self::deserialize(value).map_err(|error| format!("`{name}`: {error}"))?;
        stored.definition(name).map_err(|need| format!("`{name}` needs {need}"))
    }

    fn definition(self, name: &str) -> Result<Definition, String> {
        let Self { kind, of, points, values, min, max, fixed } = self;
        let range = [points.first(), points.last()].map(|end| end.copied().unwrap_or_default());
        let forms = [Form::Number, Form::Kernel, Form::AnisotropicKernel, Form::Curve(range)];
        let form = forms.into_iter().find(|form| form.kind() == kind && form.variables() == of);
        let form = form.ok_or(
            "the `kind` \"number\", \"kernel\" `of` [\"q\"] or [\"qx\", \"qy\"], or \"curve\" `of` [\"s\"]",
        )?;
        let count = points.len().saturating_pow(of.len() as u32);
        let needs = [
            (
                if form == Form::Number { points.is_empty() } else { points.len() > 1 },
                "two or more `points`, or for a number none".into(),
            ),
            (
                points.is_sorted_by(|a, b| a < b) && points.iter().all(|&point| is_usable(point)),
                "`points` that rise".into(),
            ),
            (count <= limits::CONTROL_POINTS, format!("at most {} values", limits::CONTROL_POINTS)),
            (
                values.len() == count && values.iter().all(|&value| is_usable(value)),
                format!("{count} finite `values`"),
            ),
            (min.zip(max).is_none_or(|(min, max)| min <= max), "min ≤ max".into()),
        ];
        needs.into_iter().try_for_each(|(is_met, need)| if is_met { Ok(()) } else { Err(need) })?;
        let (axis, initial) = match form {
            Form::Number => (vec![0.0], values),
            // A curve is the polynomial through its own points, wherever the file's stand.
            Form::Curve(_) => {
                let axis = form.axis(count, 2, 1);
                let is_same = axis
                    .iter()
                    .zip(&points)
                    .all(|(own, given)| (own - given).abs() <= 1e-12 * (range[1] - range[0]));
                let initial = if is_same {
                    values
                } else {
                    axis.iter().map(|&point| broken_line(&points, &values, point)).collect()
                };
                (axis, initial)
            }
            _ => (points, values),
        };
        Ok(Definition { name: name.to_lowercase(), form, axis, initial, bounds: [min, max], is_fixed: fixed })
    }
}
