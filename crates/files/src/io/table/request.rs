//! What a configuration asks of a table, and which columns that means.

use super::names::{matching, parts};
use super::sheet::Table;
use crate::Result;
use crate::error::refuse;
use crate::io::calendar::{DateOrder, Stamp};

#[derive(Clone, Debug)]
pub enum Column {
    Name(String),
    /// From 1.
    Number(usize),
}

/// The reading of the table's clock at which time is zero.
#[derive(Clone, Copy, Debug)]
pub enum Start {
    First,
    Number(f64),
    Stamp(Stamp),
}

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub abscissa: Option<Column>,
    pub value: Option<Column>,
    /// Whether the abscissa is a position rather than a time.
    pub is_position: bool,
    /// The step between rows, in place of a column.
    pub interval: Option<f64>,
    pub start: Option<Start>,
    /// The numbers that stand for a missing value, if that has been said.
    pub missing: Option<Vec<f64>>,
    /// The words that do.
    pub missing_words: Vec<String>,
    /// Whether the values are a sensor's, which cannot jump at the table's ends.
    pub is_sensor: bool,
    pub date_order: Option<DateOrder>,
    /// The seconds in the problem's unit of time, for times that have a unit.
    pub time_unit: Option<f64>,
    pub sheet: Option<String>,
}

impl Request {
    pub fn named(abscissa: &str, value: &str) -> Self {
        Self {
            abscissa: Some(Column::Name(abscissa.into())),
            value: Some(Column::Name(value.into())),
            ..Self::default()
        }
    }

    pub fn names(&self) -> Vec<&str> {
        let columns = self.abscissa.iter().chain(&self.value);
        columns
            .filter_map(|column| if let Column::Name(name) = column { Some(name.as_str()) } else { None })
            .collect()
    }
}

impl Table {
    /// A time that is repeated for each channel is the one before the column of the `value`.
    fn column(&self, wanted: &Column, value: Option<usize>) -> Result<usize> {
        let name = match wanted {
            Column::Number(number) if self.rows.iter().any(|row| !row.cell(number - 1).is_empty()) => {
                return Ok(number - 1);
            }
            Column::Number(number) => {
                refuse!("column {number} is empty, or there is none; choose from {}", self.names())
            }
            Column::Name(name) => name,
        };
        let found = matching(&self.header, name).1;
        let is_repeated = found.iter().all(|&column| self.header[column] == self.header[found[0]]);
        match (&found[..], found.iter().rfind(|&&column| is_repeated && Some(column) < value)) {
            ([column], _) | (_, Some(column)) => Ok(*column),
            ([], _) if self.header.is_empty() => refuse!(
                "there is no header with a column `{name}` and one name for each of the {} columns; add one, with quotes around names that hold spaces, or give the column's number",
                self.width
            ),
            ([], _) => refuse!("there is no column `{name}`; choose from {}", self.names()),
            _ => refuse!(
                "several columns could be `{name}`: {}; give the exact name, or the column's number",
                found
                    .iter()
                    .map(|&column| format!("{} ({})", column + 1, self.label(column)))
                    .collect::<Vec<String>>()
                    .join(", ")
            ),
        }
    }

    /// The columns of the abscissa, unless there is an interval, and of the value: those that are named,
    /// those with a usual name, or those of a table that has no others.
    pub(super) fn columns(&self, request: &Request) -> Result<(Option<usize>, usize)> {
        let widest = self.rows.iter().map(|row| row.width()).max().unwrap_or(0);
        let filled: Vec<usize> =
            (0..widest).filter(|&column| self.rows.iter().any(|row| !row.cell(column).is_empty())).collect();
        let value = request.value.as_ref().map(|value| self.column(value, None)).transpose()?;
        let mut usual = ["time", "t", "timestamp", "datetime", "x_value", "x", "position"];
        usual.rotate_right(if request.is_position { 2 } else { 0 });
        // T is a temperature, unless it comes first.
        let is_usual = |name: &&str| {
            matching(&self.header, name).1.iter().any(|&column| {
                Some(column) != value
                    && (parts(&self.header[column]).0 != "T" || Some(&column) == filled.first())
            })
        };
        let abscissa = request
            .abscissa
            .clone()
            .or_else(|| usual.into_iter().find(is_usual).map(|name| Column::Name(name.into())));
        let abscissa = abscissa
            .filter(|_| request.interval.is_none())
            .map(|abscissa| self.column(&abscissa, value))
            .transpose()?;
        let others: Vec<usize> =
            filled.into_iter().filter(|&column| ![abscissa, value].contains(&Some(column))).collect();
        match (abscissa, value, &others[..], request.interval.is_some()) {
            (Some(abscissa), Some(value), ..) if abscissa == value => {
                refuse!(
                    "both of the columns that were asked for are {}; choose two from {}",
                    self.label(value),
                    self.names()
                )
            }
            (None, Some(value), _, true) | (None, None, &[value], true) => Ok((None, value)),
            (Some(abscissa), Some(value), ..)
            | (Some(abscissa), None, &[value], _)
            | (None, Some(value), &[abscissa], false)
            | (None, None, &[abscissa, value], false) => Ok((Some(abscissa), value)),
            _ => refuse!(
                "say which columns to read with `time` and `column`, or with `interval` if there are no times; choose from {}",
                self.names()
            ),
        }
    }
}
