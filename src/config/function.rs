//! Functions in a configuration: a number, an expression, or a `{ file = … }` table.

use std::f64::consts::TAU;
use std::path::PathBuf;

use ndarray::Array2;
use rayon::prelude::*;
use toml::Value;

use super::expression::Expression;
use super::reader::{Reader, Sign};
use crate::error::refuse;
use crate::io::field::FieldSource;
use crate::io::table::Table;
use crate::{Monitor, Result, limits};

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

#[derive(Clone, Debug)]
pub struct TableSource {
    pub file: PathBuf,
    abscissa: Option<String>,
    column: Option<String>,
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
        source: fn(&mut Self, &str) -> Result<Source>,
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
        self.function(key, &[variable], |reader, key| {
            reader.allow(key, &["file", "time", "position", "column"])?;
            let files = reader.paths(&format!("{key}.file"))?;
            reader.require(files.len() == 1, key, "several files match; name one")?;
            let mut name = |part: &str| reader.optional(&format!("{key}.{part}"), Self::text);
            Ok(TableSource {
                file: files[0].clone(),
                abscissa: name("time")?.or(name("position")?),
                column: name("column")?,
            })
        })
    }

    pub fn field(&mut self, key: &str) -> Result<Field> {
        self.function(key, &["x", "y"], Self::field_source)
    }

    pub fn field_source(&mut self, key: &str) -> Result<FieldSource> {
        self.allow(key, &["file", "variable", "axes", "index"])?;
        let axes_key = format!("{key}.axes");
        let axes = self
            .optional(&axes_key, Self::text)?
            .map(|axes| axes.to_lowercase().replace([' ', ',', '(', ')', '[', ']'], ""));
        if !axes.as_deref().is_none_or(|axes| ["xy", "yx"].contains(&axes.replacen('t', "", 1).as_str())) {
            return Err(
                self.mismatch(&axes_key, "the order of the indices, such as \"xy\", \"yx\" or \"txy\"")
            );
        }
        Ok(FieldSource {
            files: self.paths(&format!("{key}.file"))?,
            variable: self.optional(&format!("{key}.variable"), Self::text)?,
            index: self.optional(&format!("{key}.index"), |reader, key| {
                reader.integer(key, i32::MIN.into()..=i32::MAX.into())
            })?,
            axes,
        })
    }
}

fn is_usable(value: f64) -> bool {
    value.abs() < limits::MAGNITUDE
}

impl Profile {
    /// A `control.csv` that was named on the command line.
    pub fn of_control_file(file: PathBuf) -> Self {
        Self {
            key: "--control".into(),
            definition: Definition::File(TableSource { file, abscissa: None, column: None }),
        }
    }

    /// The values at the increasing `points`.
    pub fn at(&self, points: &[f64], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let values: Vec<f64> = match &self.definition {
            Definition::Expression(expression) => {
                points.iter().map(|&point| expression.evaluate(&[point], &mut Vec::new())).collect()
            }
            Definition::File(source) => {
                let names: Vec<&str> =
                    source.abscissa.iter().chain(&source.column).map(String::as_str).collect();
                let table = Table::read(&source.file, &names).map_err(|error| error.about(&self.key))?;
                let read = || {
                    table
                        .curve(table.pair(source.abscissa.as_deref(), source.column.as_deref())?, monitor)?
                        .at(points)
                };
                read().map_err(|error| error.about(source.file.display()).about(&self.key))?
            }
        };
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

impl Field {
    /// Indexed `[y, x]`: an expression on this `grid`, or a file on its own.
    pub fn values(&self, grid: usize, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let expression = match &self.definition {
            Definition::Expression(expression) => expression,
            Definition::File(source) => return source.read(monitor).map_err(|error| error.about(&self.key)),
        };
        let coordinate = |index: usize| TAU * index as f64 / grid as f64;
        let value = |stack: &mut Vec<f64>, point: usize| {
            expression.evaluate(&[coordinate(point % grid), coordinate(point / grid)], stack)
        };
        let values: Vec<f64> = (0..grid * grid).into_par_iter().map_init(Vec::new, value).collect();
        if let Some(point) = values.iter().position(|&value| !is_usable(value)) {
            let (x, y) = (coordinate(point % grid), coordinate(point / grid));
            refuse!(
                "{}: the value at x = {x:.4}, y = {y:.4} is {:e}; give a function that is finite there",
                self.key,
                values[point]
            );
        }
        Ok(Array2::from_shape_fn((grid, grid), |(row, column)| values[row * grid + column]))
    }
}
