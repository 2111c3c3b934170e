//! A function from two columns of a table.

use super::cells::is_missing;
use super::glitch::glitches;
use super::names::{parts, unit_of_time};
use super::request::{Column, Request, Start};
use super::sheet::Table;
use crate::error::refuse;
use crate::io::calendar::seconds_in;
use crate::io::number::{is_number, parse, proven_mark};
use crate::numeric::{brief, lagrange_weights, spread};
use crate::{Monitor, Result};

/// What loggers write for a missing value or an open circuit, with either sign.
const SENTINELS: [f64; 14] = [
    999.0, 999.9, 999.99, 999.25, 6999.0, 7999.0, 8888.0, 9999.0, 9999.9, 9999.99, 32767.0, 32768.0, 99999.0,
    999_999.0,
];

/// A function given by its values at increasing abscissae.
#[derive(Debug, PartialEq)]
pub struct Curve {
    pub abscissae: Vec<f64>,
    pub values: Vec<f64>,
}

impl Table {
    fn decimal_mark(&self, columns: &[usize]) -> Result<char> {
        let cells =
            || self.rows.iter().flat_map(|row| columns.iter().map(|&column| (row.line, row.cell(column))));
        let proof = |mark: char| cells().find(|(_, cell)| proven_mark(cell) == Some(mark));
        let doubt = |mark: char| cells().find(|(_, cell)| cell.contains(mark) && is_number(cell));
        match (proof('.'), proof(',')) {
            (Some((first, point)), Some((second, comma))) => {
                refuse!(
                    "line {first} has {point} but line {second} has {comma}; use one decimal mark throughout"
                )
            }
            (Some(_), None) => Ok('.'),
            (None, Some(_)) => Ok(','),
            (None, None) => match (doubt('.'), doubt(','), self.delimiter) {
                (None, Some(_), ';') => Ok(','),
                (_, Some((line, cell)), _) | (Some((line, cell)), None, ';') => refuse!(
                    "{cell} on line {line} may have a decimal or a thousands mark; save the numbers with decimal points, commas between the cells, and no grouping"
                ),
                _ => Ok('.'),
            },
        }
    }

    /// Refuses rows whose cells may have slipped into other columns.
    fn require_aligned(&self, request: &Request) -> Result<()> {
        let named = if self.header.is_empty() {
            if self.delimiter == ' ' { self.width } else { usize::MAX }
        } else {
            self.header.len()
        };
        let has_commas =
            self.delimiter == ',' && self.header.is_empty() && self.width == 2 && request.interval.is_some();
        if has_commas
            && self.rows.iter().all(|row| {
                !row.cell(0).contains('.') && row.cell(1).bytes().all(|byte| byte.is_ascii_digit())
            })
        {
            refuse!("it may be two columns, or one with decimal commas; add a header line");
        }
        for (number, row) in self.rows.iter().enumerate() {
            if row.cells.iter().skip(named).any(|cell| is_number(cell)) {
                refuse!(
                    "line {} has more numbers than the header has names; if they have decimal commas, separate the cells with semicolons",
                    row.line
                );
            }
            let is_short = self.delimiter == ' '
                && row.width() < self.width
                && row.values() < self.rows[0].values().max(self.rows[self.rows.len() / 2].values());
            if is_short
                && row.values() > usize::from(request.interval.is_none())
                && number + 1 < self.rows.len()
            {
                refuse!(
                    "line {} lacks a cell, and spaces do not show which; write NaN there, or separate the cells with commas",
                    row.line
                );
            }
            if self.width == 1 && number > 0 && self.rows[number - 1].line + 1 < row.line {
                refuse!(
                    "there is a gap before line {}, which may or may not be a sample; write NaN there, or close it",
                    row.line
                );
            }
        }
        Ok(())
    }

    fn numbers(&self, column: usize, mark: char, request: &Request) -> Result<Vec<Option<f64>>> {
        let missing = request.missing.as_deref().unwrap_or_default();
        let number = |(index, row): (usize, &super::cells::Row)| match (
            parse(row.cell(column), mark),
            row.cell(column),
        ) {
            // A last line that was cut off.
            (Some(_), _)
                if self.delimiter == ' '
                    && index + 1 == self.rows.len()
                    && row.values() < self.rows[0].values() =>
            {
                Ok(None)
            }
            (Some(number), _) => Ok((!missing.contains(&number)).then_some(number)),
            (None, cell)
                if is_missing(cell)
                    || request.missing_words.iter().any(|word| word.eq_ignore_ascii_case(cell)) =>
            {
                Ok(None)
            }
            (None, cell) => {
                refuse!(
                    "`{cell}` on line {} is not a number; correct it, delete the line, or if it marks a lost reading, set missing = {cell:?}",
                    row.line
                )
            }
        };
        self.rows.iter().enumerate().map(number).collect()
    }

    /// Refuses a customary mark for a missing value that lies far from the rest.
    fn require_no_sentinel(&self, values: &[Option<f64>]) -> Result<()> {
        let is_mark = |value: &f64| SENTINELS.contains(&value.abs()) || value.abs() >= 1e30;
        let others: Vec<f64> = values.iter().flatten().copied().filter(|value| !is_mark(value)).collect();
        let margin = spread(&others);
        let (low, high) =
            others.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        let is_suspect = |value: &f64| {
            is_mark(value) && !others.is_empty() && !(low - margin..=high + margin).contains(value)
        };
        match self
            .rows
            .iter()
            .zip(values)
            .find_map(|(row, value)| Some((row.line, value.filter(is_suspect)?)))
        {
            Some((line, value)) => {
                let value = brief(value);
                refuse!(
                    "{value} on line {line} looks like a mark for a missing value; if so, set missing = {value}, and if not, missing = []"
                )
            }
            None => Ok(()),
        }
    }

    /// The number of each row that is to be used, and its abscissa if it has one.
    fn abscissae(
        &self,
        column: Option<usize>,
        mark: char,
        request: &Request,
        monitor: &dyn Monitor,
    ) -> Result<Vec<(usize, Option<f64>)>> {
        let stamps = column.map(|column| self.stamps(column, request)).transpose()?.flatten();
        let unit = column
            .and_then(|column| Some((column, unit_of_time(self.header.get(column)?))))
            .filter(|_| !request.is_position);
        let seconds = if stamps.is_some() { Some(1.0) } else { unit.and_then(|(_, unit)| seconds_in(unit)) };
        let is_acknowledged =
            matches!(&request.abscissa, Some(Column::Name(name)) if !parts(name).1.is_empty());
        if let Some((column, unit)) = unit.filter(|_| {
            seconds.is_some_and(|seconds| seconds != 1.0) && request.time_unit.is_none() && !is_acknowledged
        }) {
            self.warn(monitor, &format!("the times in {} are used as they stand; set time_unit to the problem's own, such as \"s\" or \"{unit}\"", self.label(column)));
        }
        let has_stamps = stamps.is_some();
        let readings = match (stamps, column) {
            (Some(stamps), _) => stamps,
            (None, Some(column)) => {
                // A time of zero is a time, even if a reading of zero is a mark.
                let missing = request
                    .missing
                    .as_ref()
                    .map(|marks| marks.iter().copied().filter(|&mark| mark != 0.0).collect());
                self.numbers(column, mark, &Request { missing, ..request.clone() })?
            }
            (None, None) => (0..self.rows.len())
                .map(|row| request.interval.map(|interval| row as f64 * interval))
                .collect(),
        };
        let is_kept = if request.is_position {
            vec![true; readings.len()]
        } else {
            self.before_any_overlap(&readings, monitor)
        };
        let readings: Vec<(usize, Option<f64>)> =
            readings.into_iter().enumerate().filter(|&(row, _)| is_kept[row]).collect();
        let start = match request.start {
            Some(Start::Number(start)) => start,
            Some(Start::Stamp(_)) if !has_stamps => refuse!(
                "`start` is a date or a time of day, but the table's times are numbers; give it as a number, or as \"first\""
            ),
            Some(Start::First) | None if has_stamps || request.start.is_some() => {
                readings.iter().filter_map(|(_, reading)| *reading).reduce(f64::min).unwrap_or(0.0)
            }
            _ => 0.0,
        };
        let scale = seconds.zip(request.time_unit).map_or(1.0, |(seconds, unit)| seconds / unit);
        Ok(readings
            .into_iter()
            .map(|(row, reading)| (row, reading.map(|reading| (reading - start) * scale)))
            .collect())
    }

    /// The rows that have both values, in order of the first, and what they are in words.
    pub fn curve(&self, request: &Request, monitor: &dyn Monitor) -> Result<(Curve, String)> {
        let (abscissa, value) = self.columns(request)?;
        let mark = self.decimal_mark(&abscissa.into_iter().chain([value]).collect::<Vec<usize>>())?;
        self.require_aligned(request)?;
        let abscissae = self.abscissae(abscissa, mark, request, monitor)?;
        let values = self.numbers(value, mark, request)?;
        if request.missing.is_none() {
            self.require_no_sentinel(&values)?;
        }
        let (mut points, mut skipped): (Vec<(f64, f64, usize)>, Vec<usize>) = (Vec::new(), Vec::new());
        for (abscissa, value, row) in
            abscissae.into_iter().map(|(row, abscissa)| (abscissa, values[row], &self.rows[row]))
        {
            match abscissa.zip(value) {
                Some((abscissa, value)) => points.push((abscissa, value, row.line)),
                None => skipped.extend((row.width() > 0).then_some(row.line)),
            }
        }
        if let Some(first) = skipped.first() {
            self.warn(
                monitor,
                &format!("{} rows lack a value and were skipped, the first on line {first}", skipped.len()),
            );
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|a, b| (a.0, a.1) == (b.0, b.1));
        if let Some(pair) = points.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            refuse!(
                "lines {} and {} give different values at {}; keep one, save more digits, or if the clock went back, correct it",
                pair[0].2,
                pair[1].2,
                pair[0].0
            );
        }
        let [(first, ..), .., (last, ..)] = points[..] else {
            refuse!("fewer than two rows have both values; check the columns' names and the delimiter");
        };
        if !request.is_position && request.missing.as_ref().is_none_or(|marks| !marks.is_empty()) {
            worst_glitch(&points, &self.label(value), request.is_sensor)
                .iter()
                .for_each(|warning| self.warn(monitor, warning));
        }
        let against = abscissa
            .map_or("at the given interval".into(), |column| format!("against {}", self.label(column)));
        let description = format!(
            "{} {against}, {} rows from {} to {}",
            self.label(value),
            points.len(),
            brief(first),
            brief(last)
        );
        let (abscissae, values) = points.into_iter().map(|(abscissa, value, _)| (abscissa, value)).unzip();
        Ok((Curve { abscissae, values }, description))
    }
}

/// A warning, if there is one. The `points` are each an abscissa, a value and a line.
fn worst_glitch(points: &[(f64, f64, usize)], label: &str, with_ends: bool) -> Option<String> {
    let found = glitches(&Vec::from_iter(points.iter().map(|point| point.1)), with_ends);
    let distance = |&(place, median): &(usize, f64)| (points[place].1 - median).abs();
    let &(place, median) = found.iter().max_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    let (_, value, line) = points[place];
    let others = if found.len() > 1 {
        format!(", and is the worst of {} such readings", found.len())
    } else {
        String::new()
    };
    Some(format!(
        "{value} on line {line} of {label} lies far from its neighbours, which are near {}{others}; one glitch can ruin the result, so if it is one, set missing = {value}, and if not, missing = []",
        brief(median)
    ))
}

impl Curve {
    /// Linear interpolation at the increasing `points`, which the data must cover.
    pub fn at(&self, points: &[f64]) -> Result<Vec<f64>> {
        let ([first, last], [start, end]) =
            [&self.abscissae[..], points].map(|list| [list[0], list[list.len() - 1]]).into();
        // A clock that reads 10⁹ keeps seven decimals.
        let slack = 1e-7 * (end - start);
        if first > start + slack || last < end - slack {
            let cure = if first > start + slack {
                "if their clock starts late, set start = \"first\""
            } else {
                "shorten the run, or extend the data"
            };
            refuse!("the data cover [{first}, {last}] but [{start}, {end}] is needed; {cure}");
        }
        let value = |&point: &f64| {
            lagrange_weights(&self.abscissae, point, 2)
                .into_iter()
                .map(|(index, weight)| weight * self.values[index])
                .sum()
        };
        Ok(points.iter().map(value).collect())
    }
}
