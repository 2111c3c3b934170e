//! Functions in a configuration: a number, an expression, or a `{ file = … }` table.

use tangentflow_formula::Expression;
use toml::Value;

use super::reader::{Reader, Sign};
use super::sources::TableSource;
use crate::error::refuse;
use crate::io::field::{FieldSource, Purpose};
use crate::io::table::{Curve, Table};
use crate::numeric::{largest_magnitude, root_mean_square, spread};
use crate::{Error, Monitor, Result, limits};

/// Fractions of a spacing that no periodic function shares with its samples.
pub const IRRATIONAL: [f64; 2] = [0.618_033_988_749_895, 0.754_877_666_246_693];
/// A profile is not resolved if its samples miss this share of its range, in the root mean square.
const UNRESOLVED: f64 = 0.1;

#[derive(Clone, Debug)]
pub enum Definition<Source> {
    Expression(Expression),
    File(Source),
}

/// A function, with the key that errors name.
#[derive(Clone, Debug)]
pub struct Function<Source> {
    pub key: String,
    pub definition: Definition<Source>,
}

/// A function of one variable.
pub type Profile = Function<TableSource>;
/// A function of x and y.
pub type Field = Function<FieldSource>;

impl Reader {
    fn function<Source>(
        &mut self,
        key: &str,
        variables: &[&str],
        source: impl FnOnce(&mut Self, &str) -> Result<Source>,
    ) -> Result<Function<Source>> {
        let expected = format!("a number, an expression in {}, or {{ file = … }}", variables.join(" and "));
        let definition = match self.value(key, &expected)? {
            Value::String(text) => Definition::Expression(
                Expression::parse(text, variables).map_err(|error| self.error(key, error))?,
            ),
            Value::Integer(_) | Value::Float(_) => {
                Definition::Expression(Expression::constant(self.number(key, Sign::Any)?))
            }
            Value::Table(_) => Definition::File(source(self, key)?),
            _ => return Err(self.mismatch(key, &expected)),
        };
        Ok(Function { key: self.document.describe(key), definition })
    }

    pub fn profile(&mut self, key: &str, variable: &str) -> Result<Profile> {
        self.function(key, &[variable], |reader, key| reader.table_source(key, variable == "x"))
    }

    pub fn field(&mut self, key: &str, purpose: Purpose) -> Result<Field> {
        self.function(key, &["x", "y"], |reader, key| reader.field_source(key, purpose))
    }

    /// A function of x, y and t.
    pub fn forcing(&mut self, key: &str) -> Result<Field> {
        self.function(key, &["x", "y", "t"], |reader, key| reader.field_source(key, Purpose::Forcing))
    }

    /// One for each layer, or one file that holds them all.
    pub fn state(&mut self, key: &str) -> Result<Vec<Field>> {
        if self.document.get(key).is_some_and(Value::is_table) {
            return Ok(vec![self.field(key, Purpose::State)?]);
        }
        let keys = self.layer_keys(key)?;
        let layer = |key: &String| {
            let mut field = self.field(key, Purpose::State)?;
            if let Definition::File(source) = &mut field.definition {
                source.layers = 1;
            }
            Ok(field)
        };
        keys.iter().map(layer).collect()
    }
}

pub fn is_usable(value: f64) -> bool {
    value.abs() < limits::MAGNITUDE
}

/// Places between the `points`, at no simple fraction of their spacing, and the broken line through
/// the `values` there.
fn between(points: &[f64], values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let intervals = points.len() - 1;
    let count = if intervals == 0 { 0 } else { (4 * intervals).clamp(1000, 100_000) };
    let sample = |index: usize| {
        let place =
            (index as f64 + (0.1 + index as f64 * IRRATIONAL[0]).fract()) * intervals as f64 / count as f64;
        let first = (place as usize).min(intervals - 1);
        let line = |list: &[f64]| list[first] + (place - first as f64) * (list[first + 1] - list[first]);
        (line(points), line(values))
    };
    (0..count).map(sample).unzip()
}

impl Profile {
    /// The rows of its table, if it is one.
    pub fn curve(&self, monitor: &dyn Monitor) -> Result<Option<Curve>> {
        let Definition::File(source) = &self.definition else { return Ok(None) };
        let TableSource { file, request } = source;
        let table = Table::read(file, &request.names(), request.sheet.as_deref())
            .map_err(|error| error.about(&self.key))?;
        let (curve, description) = table.curve(request, monitor).map_err(|error| self.about(error))?;
        monitor.note(&format!("read {}: {description}", file.display()));
        Ok(Some(curve))
    }

    fn about(&self, error: Error) -> Error {
        match &self.definition {
            Definition::File(source) => error.about(source.file.display()).about(&self.key),
            Definition::Expression(_) => error.about(&self.key),
        }
    }

    /// The values at the increasing `points`. Warns if they miss much of what lies between them.
    pub fn at(&self, points: &[f64], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let (curve, mut stack) = (self.curve(monitor)?, Vec::new());
        let mut sample = |points: &[f64]| match (&self.definition, &curve) {
            (Definition::Expression(expression), _) => {
                Ok(points.iter().map(|&point| expression.evaluate(&[point], &mut stack)).collect())
            }
            (_, curve) => curve
                .as_ref()
                .map_or(Ok(Vec::new()), |curve| curve.at(points))
                .map_err(|error| self.about(error)),
        };
        let values: Vec<f64> = sample(points)?;
        let (between, interpolated) = between(points, &values);
        let exact: Vec<f64> = if between.is_empty() { Vec::new() } else { sample(&between)? };
        let missed = root_mean_square(exact.iter().zip(&interpolated).map(|(exact, line)| exact - line));
        if missed > UNRESOLVED * spread(&exact) + 1e-9 * largest_magnitude(&exact) {
            monitor.warn(&format!(
                "{} is not resolved by the {} points at which it is sampled: between them it differs from what is used by {missed:.2e} rms; use more points",
                self.key,
                points.len()
            ));
        }
        match values.iter().position(|&value| !is_usable(value)) {
            Some(index) => refuse!(
                "{}: the value at {} is {:e}; give a function that is finite there",
                self.key,
                points[index],
                values[index]
            ),
            None => Ok(values),
        }
    }
}
