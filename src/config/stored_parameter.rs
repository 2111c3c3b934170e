//! A parameter of a formula, as closure.json holds it.

use serde::{Deserialize, Serialize};
use tangentflow_formula::{Declaration, Normalisation};

use super::function::is_usable;
use crate::closure::network::{Activation, Network};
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
    /// A network's inputs, hidden units and outputs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    widths: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    activation: Option<Activation>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    normalisation: Option<Normalisation>,
    values: Vec<f64>,
    min: Option<f64>,
    max: Option<f64>,
    #[serde(default)]
    fixed: bool,
}

impl StoredParameter {
    pub fn new(definition: &Definition, values: Vec<f64>) -> Self {
        let (form, [min, max]) = (definition.form, definition.bounds);
        let network = definition.network.as_ref();
        Self {
            kind: form.kind().into(),
            of: form.variables().iter().filter(|_| network.is_none()).map(|&name| name.into()).collect(),
            points: if matches!(form, Form::Number | Form::Network) {
                Vec::new()
            } else {
                definition.axis.clone()
            },
            widths: network.map(|network| network.widths.clone()).unwrap_or_default(),
            activation: network.map(|network| network.activation),
            normalisation: network.map(|network| network.normalisation.clone()),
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
        let definition =
            if stored.kind == Form::Network.kind() { stored.network(name) } else { stored.definition(name) };
        definition.map_err(|need| format!("`{name}` needs {need}"))
    }

    fn network(self, name: &str) -> Result<Definition, String> {
        let Self { of, points, widths, activation, normalisation, values, min, max, fixed, .. } = self;
        let is_shaped = (3..=limits::NETWORK_DEPTH + 2).contains(&widths.len())
            && widths.iter().all(|width| (1..=limits::NETWORK_WIDTH).contains(width));
        let Some(activation) = activation.filter(|_| is_shaped && of.is_empty() && points.is_empty()) else {
            return Err(
                "an `activation` and the `widths` of three or more layers, and no `of` or `points`".into()
            );
        };
        let network = Network { widths, activation, normalisation: normalisation.unwrap_or_default() };
        let (Normalisation { inputs, outputs }, count) = (&network.normalisation, network.weights());
        let is_normalisation_whole = [0, network.widths[0]].contains(&inputs.len())
            && [0, network.last_layer().outputs].contains(&outputs.len())
            && inputs.iter().all(|&[mean, deviation]| mean.is_finite() && deviation.is_normal());
        let needs = [
            (count <= limits::NETWORK_WEIGHTS, format!("at most {} weights", limits::NETWORK_WEIGHTS)),
            (
                values.len() == count && values.iter().all(|&value| is_usable(value)),
                format!("{count} finite `values`"),
            ),
            (
                is_normalisation_whole,
                "a `normalisation` for each input and each output, with no deviation of zero".into(),
            ),
            (min.zip(max).is_none_or(|(min, max)| min <= max), "min ≤ max".into()),
        ];
        require_all(needs)?;
        let definition = Definition {
            bounds: [min, max],
            is_fixed: fixed,
            network: Some(network),
            ..Definition::number(&name.to_lowercase(), 0.0)
        };
        Ok(definition.with_weights(values))
    }

    fn definition(self, name: &str) -> Result<Definition, String> {
        let is_plain = self.widths.is_empty() && self.activation.is_none() && self.normalisation.is_none();
        let Self { kind, of, points, values, min, max, fixed, .. } = self;
        let range = [points.first(), points.last()].map(|end| end.copied().unwrap_or_default());
        let forms = [Form::Number, Form::Kernel, Form::AnisotropicKernel, Form::Curve(range)];
        let form = forms.into_iter().find(|form| form.kind() == kind && form.variables() == of && is_plain);
        let form = form.ok_or(
            "the `kind` \"number\", \"kernel\" `of` [\"q\"] or [\"qx\", \"qy\"], \"curve\" `of` [\"s\"], or \"network\", with only its own keys",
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
        require_all(needs)?;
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
        Ok(Definition {
            name: name.to_lowercase(),
            layer: None,
            form,
            axis,
            initial,
            bounds: [min, max],
            is_fixed: fixed,
            network: None,
        })
    }
}

/// The error is the first of the `needs` that is not met.
fn require_all(needs: impl IntoIterator<Item = (bool, String)>) -> Result<(), String> {
    needs.into_iter().try_for_each(|(is_met, need)| if is_met { Ok(()) } else { Err(need) })
}
