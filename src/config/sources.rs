//! The keys of a `{ file = … }` table.

use std::path::PathBuf;

use toml::Value;

use super::reader::{Reader, Sign};
use crate::Result;
use crate::io::calendar::{DateOrder, Stamp, seconds_in};
use crate::io::field::{FieldSource, Purpose, Quantity};
use crate::io::table::{Column, Request, Start};

#[derive(Clone, Debug)]
pub struct TableSource {
    pub file: PathBuf,
    pub request: Request,
}

impl Reader {
    /// One item, or a list of them.
    fn items<T>(&mut self, key: &str, read: impl Fn(&mut Self, &str) -> Result<T>) -> Result<Vec<T>> {
        match self.value(key, "")?.is_array() {
            true => (0..self.length(key)).map(|index| read(self, &format!("{key}.{index}"))).collect(),
            false => read(self, key).map(|item| vec![item]),
        }
    }

    fn column(&mut self, key: &str) -> Result<Column> {
        match self.value(key, "")? {
            Value::String(name) => Ok(Column::Name(name.clone())),
            _ => self
                .count(key, 1..=1_000_000)
                .map(Column::Number)
                .map_err(|_| self.mismatch(key, "a name in quotes, or a column's number from 1")),
        }
    }

    /// A number that marks a missing value, or else a word that does.
    fn mark(&mut self, key: &str) -> Result<std::result::Result<f64, String>> {
        match (self.number_within(key, Sign::Any, f64::MAX), self.value(key, "")?.as_str()) {
            (Err(_), Some(word)) => Ok(Err(word.trim().into())),
            (number, _) => number.map(Ok),
        }
    }

    fn start(&mut self, key: &str) -> Result<Start> {
        let value = self.value(key, "")?;
        match Stamp::parse(value.to_string().trim_matches(['"', '\''])) {
            _ if self.is_word(key, "first") => Ok(Start::First),
            Some(stamp) => Ok(Start::Stamp(stamp)),
            None => self
                .number(key, Sign::Any)
                .map(Start::Number)
                .map_err(|_| self.mismatch(key, "\"first\", a number, or a date and time")),
        }
    }

    fn time_unit(&mut self, key: &str) -> Result<f64> {
        let named = self.value(key, "")?.as_str().and_then(seconds_in);
        named
            .map_or_else(|| self.number(key, Sign::Positive), Ok)
            .map_err(|_| self.mismatch(key, "a unit such as \"s\" or \"days\", or its seconds"))
    }

    pub fn table_source(&mut self, key: &str, is_position: bool) -> Result<TableSource> {
        self.allow(
            key,
            &[
                "file",
                "time",
                "position",
                "column",
                "interval",
                "start",
                "missing",
                "date_order",
                "time_unit",
                "sheet",
            ],
        )?;
        let at = |name: &str| format!("{key}.{name}");
        let files = self.paths(&at("file"))?;
        self.require(files.len() == 1, key, "several files match; name one")?;
        let orders = [
            ("dmy", DateOrder::DayMonthYear),
            ("mdy", DateOrder::MonthDayYear),
            ("ymd", DateOrder::YearMonthDay),
        ];
        let marks = self.optional(&at("missing"), |reader, key| reader.items(key, Self::mark))?;
        let missing_words: Vec<String> =
            marks.iter().flatten().filter_map(|mark| mark.clone().err()).collect();
        let request = Request {
            abscissa: self
                .optional(&at("time"), Self::column)?
                .or(self.optional(&at("position"), Self::column)?),
            value: self.optional(&at("column"), Self::column)?,
            is_position,
            interval: self.optional(&at("interval"), |reader, key| reader.number(key, Sign::Positive))?,
            start: self.optional(&at("start"), Self::start)?,
            missing: marks
                .filter(|marks| marks.len() > missing_words.len() || marks.is_empty())
                .map(|marks| marks.into_iter().flatten().collect()),
            missing_words,
            is_sensor: key.ends_with(".temperature"),
            date_order: self.optional(&at("date_order"), |reader, key| reader.choice(key, &orders))?,
            time_unit: self.optional(&at("time_unit"), Self::time_unit)?,
            sheet: self.optional(&at("sheet"), Self::text)?,
        };
        self.require(
            request.abscissa.is_none() || request.interval.is_none(),
            &at("interval"),
            "it takes the place of a column of times; keep one of the two",
        )?;
        Ok(TableSource { file: files[0].clone(), request })
    }

    pub fn field_source(&mut self, key: &str, purpose: Purpose) -> Result<FieldSource> {
        self.allow(key, &["file", "variable", "quantity", "axes", "select", "index", "scale", "time_unit"])?;
        let at = |name: &str| format!("{key}.{name}");
        let axes = self
            .optional(&at("axes"), Self::text)?
            .map(|axes| axes.to_lowercase().replace([' ', ',', '(', ')', '[', ']'], ""));
        let is_order = |axes: &str| {
            axes.chars()
                .chain(['x', 'y'])
                .all(|letter| letter.is_ascii_lowercase() && axes.matches(letter).count() == 1)
        };
        if !axes.as_deref().is_none_or(is_order) {
            return Err(
                self.mismatch(&at("axes"), "the order of the indices, such as \"xy\", \"yx\" or \"txy\"")
            );
        }
        let variables =
            self.optional(&at("variable"), |reader, key| reader.items(key, Self::text))?.unwrap_or_default();
        let quantities = [
            ("vorticity", Quantity::Vorticity),
            ("velocity", Quantity::Velocity),
            ("streamfunction", Quantity::Streamfunction),
        ];
        let quantity = self.optional(&at("quantity"), |reader, key| reader.choice(key, &quantities))?;
        let is_pair = variables.len() == 2 && quantity.is_none_or(|quantity| quantity == Quantity::Velocity);
        self.require(
            variables.len() < 2 || is_pair,
            &at("variable"),
            "give one name, or those of the two velocities",
        )?;
        let select = self.optional(&at("select"), |reader, key| {
            let table = reader
                .value(key, "")?
                .as_table()
                .ok_or_else(|| reader.mismatch(key, "a table such as { lev = 1 }"))?;
            table
                .keys()
                .map(|name| {
                    let key = format!("{key}.{name}");
                    let expected = "a coordinate's value or, if it has only names, a position from 0";
                    Ok((
                        name.clone(),
                        reader.number(&key, Sign::Any).map_err(|_| reader.mismatch(&key, expected))?,
                    ))
                })
                .collect()
        })?;
        Ok(FieldSource {
            files: self.paths(&at("file"))?,
            variables,
            quantity,
            axes,
            select: select.unwrap_or_default(),
            index: self.optional(&at("index"), |reader, key| {
                reader.integer(key, i32::MIN.into()..=i32::MAX.into())
            })?,
            scale: self.optional(&at("scale"), |reader, key| reader.number(key, Sign::Any))?.unwrap_or(1.0),
            time_unit: self.optional(&at("time_unit"), Self::time_unit)?.unwrap_or(1.0),
            length: self.box_length,
            mean_flow: self.mean_flow,
            is_potential: purpose != Purpose::Forcing && self.stratification.deformation_radius.is_some(),
            layers: if purpose == Purpose::Forcing { 1 } else { self.stratification.layers() },
            purpose,
        })
    }
}
