//! Finds the header and the data among a table's rows.

use std::collections::HashMap;
use std::path::Path;

use super::cells::{self, Row, is_missing, is_value};
use super::names::{are_units, is_of_time, matching, names, parts};
use super::workbook;
use crate::error::refuse;
use crate::io::calendar::Stamp;
use crate::io::number::is_number;
use crate::{Monitor, Result, limits};

/// The rows from which the form of the data is judged.
const SNIFFED_ROWS: usize = 2000;

pub struct Table {
    /// Empty if there is none, or none that fits.
    pub(super) header: Vec<String>,
    /// From the first row of data on.
    pub(super) rows: Vec<Row>,
    pub(super) delimiter: char,
    /// The cells in a usual row.
    pub(super) width: usize,
    /// Its file, for warnings.
    source: String,
}

/// Between spaces, a date and its time of day are one cell.
fn join_stamps(row: &mut Row) {
    let mut column = 1;
    while column < row.cells.len() {
        let joined = format!("{} {}", row.cells[column - 1], row.cells[column]);
        if !is_number(&row.cells[column]) && Stamp::parse(&joined).is_some() {
            row.cells.splice(column - 1..=column, [joined]);
        } else {
            column += 1;
        }
    }
}

impl Table {
    /// In a workbook, from this `sheet`, or else from the one that has the `wanted` names.
    pub fn read(path: &Path, wanted: &[&str], sheet: Option<&str>) -> Result<Self> {
        let table = match workbook::sheets(path, sheet)? {
            None => Self::parse(&crate::io::text::read(path, limits::TABLE_BYTES)?, wanted),
            Some(sheets) => Self::of_workbook(sheets, wanted),
        };
        table
            .map(|table| Self { source: path.display().to_string(), ..table })
            .map_err(|error| error.about(path.display()))
    }

    pub(super) fn warn(&self, monitor: &dyn Monitor, message: &str) {
        monitor.warn(&format!("{}: {message}", self.source));
    }

    fn of_workbook(sheets: Vec<workbook::Sheet>, wanted: &[&str]) -> Result<Self> {
        let titles = sheets.iter().map(|(title, _)| format!("`{title}`")).collect::<Vec<String>>().join(", ");
        let mut tables: Vec<Result<Self>> =
            sheets.into_iter().map(|(_, rows)| Self::of_rows(rows, '\t', wanted)).collect();
        if tables.len() > 1 {
            tables.retain(|table| {
                table.as_ref().is_ok_and(|table| wanted.iter().all(|name| table.has_column(name)))
            });
        }
        match tables.pop() {
            Some(table) if tables.is_empty() => table,
            _ => refuse!("say which sheet holds these columns, with `sheet`; choose from {titles}"),
        }
    }

    pub fn parse(text: &str, wanted: &[&str]) -> Result<Self> {
        // A title's numbers do not make columns of a single one.
        let singles = cells::rows(text, '\t')
            .take(SNIFFED_ROWS)
            .filter(|row| row.width() == 1 && row.values() == 1)
            .count();
        let has_columns = |&delimiter: &char| {
            2 * cells::rows(text, delimiter).take(SNIFFED_ROWS).filter(|row| row.values() >= 2).count()
                > singles
        };
        let delimiter = cells::delimiter(text).filter(has_columns).unwrap_or('\t');
        Self::of_rows(cells::rows(text, delimiter).collect(), delimiter, wanted)
    }

    /// The header is the row that best matches the `wanted` names; failing that, the one above the data.
    fn of_rows(mut rows: Vec<Row>, delimiter: char, wanted: &[&str]) -> Result<Self> {
        // The commonest pattern of values is that of the data.
        let mut patterns: HashMap<(Vec<usize>, usize), usize> = HashMap::new();
        for row in rows.iter().take(SNIFFED_ROWS).filter(|row| row.values() > 0) {
            let columns: Vec<usize> =
                (0..row.cells.len()).filter(|&column| is_value(row.cell(column))).collect();
            *patterns.entry((columns.clone(), row.width())).or_default() += columns.len().min(3);
        }
        let Some(((usual, mut width), _)) =
            patterns.into_iter().max_by(|a, b| (a.1, a.0.0.len(), &a.0).cmp(&(b.1, b.0.0.len(), &b.0)))
        else {
            refuse!("no row holds two numbers; save a table with a header and one row for each time");
        };
        let is_data = |row: &Row| {
            row.values() >= usual.len().min(2)
                && usual.iter().all(|&column| is_value(row.cell(column)) || is_missing(row.cell(column)))
        };
        let first_data = rows.iter().position(is_data).unwrap_or(0);
        let mut joined =
            Row { line: 0, cells: rows[first_data].cells.clone(), text: String::new(), is_comment: false };
        join_stamps(&mut joined);
        let narrower = width.saturating_sub(rows[first_data].cells.len() - joined.cells.len());
        let first_cells = rows[first_data..].iter().take(2).map(|row| row.cell(0).parse::<u64>().ok());
        let is_numbered =
            matches!(first_cells.collect::<Vec<_>>()[..], [Some(0), Some(1)] | [Some(1), Some(2)]);
        // Otherwise a name that holds a space would make up for a date that does.
        let fits_stamps = |header: &Vec<String>| {
            let is_stamp = |cell: &String| !is_number(cell) && Stamp::parse(cell).is_some();
            let mut columns = header.iter().zip(&rows[first_data].cells);
            delimiter != ' '
                || narrower == width
                || columns.all(|(name, cell)| !is_stamp(cell) || is_of_time(name))
        };
        let names_in = |row: &Row| {
            let of_width = |width: usize| names(row, delimiter, width, is_numbered);
            of_width(width).filter(fits_stamps).or_else(|| of_width(narrower).filter(|_| narrower < width))
        };
        // Names may be numbers, and a preamble may look like data.
        let looseness = |index: usize| {
            let (row, header) = (&rows[index], names_in(&rows[index])?);
            let worst =
                wanted.iter().map(|name| matching(&header, name).0).max().filter(|&worst| worst < 3)?;
            let is_whole = header.len() >= narrower;
            (is_whole || row.values() == 0).then_some((
                !is_whole,
                worst,
                index >= first_data,
                index.abs_diff(first_data),
            ))
        };
        let last_data = rows.iter().rposition(is_data).unwrap_or(0);
        let named = (0..last_data.min(SNIFFED_ROWS))
            .filter_map(|index| Some((looseness(index)?, index)))
            .min()
            .map(|(_, index)| index);
        let is_header = |&index: &usize| {
            rows[index].values() == 0
                && names_in(&rows[index]).is_some_and(|header| header.iter().any(|name| !name.is_empty()))
        };
        let mut above = (0..first_data).rev().filter(is_header);
        let is_named = |&index: &usize| names_in(&rows[index]).is_some_and(|header| !are_units(&header));
        let place = named.or_else(|| above.clone().find(is_named)).or_else(|| above.next());
        let mut header = place.and_then(|place| names_in(&rows[place])).unwrap_or_default();
        // Rows of units or remarks may follow the header, but a row with a number is data.
        let start = place.map_or(first_data, |place| {
            (place + 1..rows.len()).find(|&index| rows[index].values() > 0).unwrap_or(first_data)
        });
        let units = place.and_then(|place| {
            rows[place + 1..start.max(place + 1)].iter().filter_map(&names_in).find(|cells| are_units(cells))
        });
        let repeated = place.map(|place| rows[place].cells.clone());
        for (name, unit) in header
            .iter_mut()
            .zip(units.unwrap_or_default())
            .filter(|(name, unit)| parts(name).1.is_empty() && !unit.is_empty())
        {
            *name = format!("{name} ({})", unit.trim_matches(['(', ')', '[', ']']));
        }
        rows.drain(..start);
        rows.retain(|row| !row.is_comment && Some(&row.cells) != repeated.as_ref());
        rows.truncate(rows.iter().rposition(|row| row.width() > 0).map_or(0, |last| last + 1));
        if delimiter == ' ' && narrower < width && header.len() != width {
            rows.iter_mut().for_each(join_stamps);
            width = narrower;
        }
        Ok(Self { header, rows, delimiter, width, source: String::new() })
    }

    pub fn has_column(&self, name: &str) -> bool {
        !matching(&self.header, name).1.is_empty()
    }

    pub(super) fn names(&self) -> String {
        let names: Vec<String> =
            self.header.iter().filter(|name| !name.is_empty()).map(|name| format!("`{name}`")).collect();
        if names.is_empty() { format!("the numbers 1 to {}", self.width) } else { names.join(", ") }
    }

    /// As messages call it.
    pub(super) fn label(&self, column: usize) -> String {
        self.header
            .get(column)
            .filter(|name| !name.is_empty())
            .map_or_else(|| format!("column {}", column + 1), |name| format!("`{name}`"))
    }
}
