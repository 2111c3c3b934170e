//! Columns of numbers from CSV and similar files, as people save them.

use std::path::Path;

use super::number::{is_number, parse, proven_mark};
use crate::error::refuse;
use crate::numeric::lagrange_weights;
use crate::{Monitor, Result, limits};

/// A space stands for any run of white space.
const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
/// The lines from which the delimiter is judged.
const SNIFFED_LINES: usize = 500;
const MISSING: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];

struct Row {
    line: usize,
    cells: Vec<String>,
}

pub struct Table {
    header: Vec<String>,
    /// From the first row of numbers on.
    rows: Vec<Row>,
    delimiter: u8,
}

/// A function given by its values at increasing abscissae.
#[derive(Debug, PartialEq)]
pub struct Curve {
    pub abscissae: Vec<f64>,
    pub values: Vec<f64>,
}

fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing))
}

/// A name without its case, its punctuation and any unit in brackets.
fn plain(name: &str) -> String {
    name.split(['(', '['])
        .next()
        .unwrap_or_default()
        .chars()
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Each line is split alone, so that a stray quote cannot swallow the lines after it.
fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let tidy = |cell: &str| {
        cell.trim_matches(|letter: char| letter.is_whitespace() || "\"\u{feff}\u{200b}".contains(letter))
            .to_string()
    };
    let cells = move |line: &str| -> Vec<String> {
        if delimiter == b' ' {
            line.trim_start_matches(['#', '%']).split_whitespace().map(tidy).collect()
        } else if line.contains('"') {
            let mut reader = csv::ReaderBuilder::new()
                .has_headers(false)
                .delimiter(delimiter)
                .buffer_capacity(256)
                .from_reader(line.as_bytes());
            reader
                .records()
                .flatten()
                .next()
                .map(|record| record.iter().map(tidy).collect())
                .unwrap_or_default()
        } else {
            line.split(char::from(delimiter)).map(tidy).collect()
        }
    };
    let rows = text.lines().zip(1..).map(move |(text, line)| {
        (text.trim_start().starts_with(['#', '%']), Row { line, cells: cells(text) })
    });
    // A comment may be the header, as numpy writes it, but is never data.
    let mut has_data = false;
    rows.filter_map(move |(is_comment, row)| {
        let is_kept =
            row.cells.iter().any(|cell| !cell.is_empty()) && !(is_comment && (has_data || row.is_data()));
        has_data |= is_kept && row.is_data();
        is_kept.then_some(row)
    })
}

impl Row {
    fn is_data(&self) -> bool {
        self.cells.iter().filter(|cell| is_number(cell)).count() >= 2
    }
}

impl Table {
    pub fn read(path: &Path, names: &[&str]) -> Result<Self> {
        Self::parse(&super::text::read(path, limits::TABLE_BYTES)?, names)
            .map_err(|error| error.about(path.display()))
    }

    /// The header is the first row that has all the `names`; failing that, the row above the numbers.
    pub fn parse(text: &str, names: &[&str]) -> Result<Self> {
        let has_names = |row: &Row| {
            !names.is_empty()
                && row.cells.len() > 1
                && names.iter().all(|name| !matching(&row.cells, name).is_empty())
        };
        let merit = |delimiter: u8| {
            let rows: Vec<Row> = split(text, delimiter).take(SNIFFED_LINES).collect();
            let data = rows.iter().filter(|row| row.is_data()).count();
            (data > 0 && rows.iter().any(has_names), data)
        };
        // Of equally good delimiters the first wins: 1,5;2,5 is not three comma-separated cells.
        let delimiter =
            DELIMITERS.into_iter().rev().max_by_key(|&delimiter| merit(delimiter)).unwrap_or(b',');
        let mut rows: Vec<Row> = split(text, delimiter).collect();
        let named = rows.iter().position(has_names);
        let Some(first_data) =
            (named.map_or(0, |header| header + 1)..rows.len()).find(|&index| rows[index].is_data())
        else {
            refuse!(
                "no row holds two numbers; save a table with a header and one row for each time, with times as plain numbers"
            );
        };
        let header = named.or(first_data.checked_sub(1));
        // Rows of units or remarks may follow the header, but a row with a number is data.
        let start = header.map_or(0, |header| {
            (header + 1..first_data)
                .find(|&index| rows[index].cells.iter().any(|cell| is_number(cell)))
                .unwrap_or(first_data)
        });
        let header = header.map(|header| rows[header].cells.clone()).unwrap_or_default();
        Ok(Self { header, rows: rows.split_off(start), delimiter })
    }

    pub fn has_column(&self, name: &str) -> bool {
        !matching(&self.header, name).is_empty()
    }

    pub fn column(&self, name: &str) -> Result<usize> {
        match matching(&self.header, name)[..] {
            [index] => Ok(index),
            [] if self.header.is_empty() => {
                refuse!("there is no header with a column `{name}`; add a header line")
            }
            [] => refuse!("there is no column `{name}`; choose from {}", self.names()),
            _ => refuse!("several columns are called `{name}`; rename all but one"),
        }
    }

    /// The columns for a function: those named, or else those of a table that has just two.
    pub fn pair(&self, abscissa: Option<&str>, value: Option<&str>) -> Result<[usize; 2]> {
        let width = self
            .rows
            .iter()
            .map(|row| row.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1))
            .max()
            .unwrap_or(0);
        let usual = ["t", "time", "x"].into_iter().find(|name| self.has_column(name));
        let [abscissa, value] =
            [abscissa.or(usual), value].map(|name| name.map(|name| self.column(name)).transpose());
        match (abscissa?, value?) {
            (Some(abscissa), Some(value)) => Ok([abscissa, value]),
            (Some(abscissa @ 0..2), None) if width == 2 => Ok([abscissa, 1 - abscissa]),
            (None, value) if width == 2 => Ok(if value == Some(0) { [1, 0] } else { [0, 1] }),
            _ => refuse!("say which columns to read with `time` and `column`; choose from {}", self.names()),
        }
    }

    fn names(&self) -> String {
        self.header
            .iter()
            .filter(|name| !name.is_empty())
            .map(|name| format!("`{name}`"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn decimal_mark(&self, columns: [usize; 2]) -> Result<char> {
        let cells = || {
            self.rows
                .iter()
                .flat_map(|row| columns.iter().filter_map(|&column| Some((row.line, row.cells.get(column)?))))
        };
        let proof = |mark: char| cells().find(|(_, cell)| proven_mark(cell) == Some(mark));
        let doubt = |mark: char| cells().find(|(_, cell)| cell.contains(mark) && is_number(cell));
        match (proof('.'), proof(',')) {
            (Some((first, point)), Some((second, comma))) => refuse!(
                "line {first} has {point} but line {second} has {comma}; use one decimal mark throughout"
            ),
            (Some(_), None) => Ok('.'),
            (None, Some(_)) => Ok(','),
            (None, None) => match (doubt('.'), doubt(','), self.delimiter) {
                (None, Some(_), b';') => Ok(','),
                (_, Some((line, cell)), _) | (Some((line, cell)), None, b';') => {
                    refuse!(
                        "{cell} on line {line} may have a decimal or a thousands mark; save the numbers with decimal points, commas between the cells, and no grouping"
                    )
                }
                _ => Ok('.'),
            },
        }
    }

    /// The rows that have both values, in order of the first.
    pub fn curve(&self, columns: [usize; 2], monitor: &dyn Monitor) -> Result<Curve> {
        let mark = self.decimal_mark(columns)?;
        let (mut points, mut skipped): (Vec<(f64, f64, usize)>, Vec<usize>) = (Vec::new(), Vec::new());
        for row in self.rows.iter().filter(|row| row.cells != self.header) {
            if !self.header.is_empty() && row.cells.iter().skip(self.header.len()).any(|cell| is_number(cell))
            {
                refuse!(
                    "line {} has more numbers than the header has names; if they have decimal commas, separate the cells with semicolons",
                    row.line
                );
            }
            let cells = columns.map(|column| row.cells.get(column).map_or("", String::as_str));
            match cells.map(|cell| parse(cell, mark)) {
                [Some(abscissa), Some(value)] => points.push((abscissa, value, row.line)),
                _ => match cells.iter().find(|cell| !is_missing(cell) && parse(cell, mark).is_none()) {
                    Some(cell) => refuse!(
                        "`{cell}` on line {} is not a number; correct it, or delete the line",
                        row.line
                    ),
                    None => skipped.push(row.line),
                },
            }
        }
        if let Some(first) = skipped.first() {
            monitor.warn(&format!(
                "{} rows of a table lack a value and were skipped, the first on line {first}",
                skipped.len()
            ));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|a, b| (a.0, a.1) == (b.0, b.1));
        if let Some(pair) = points.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            refuse!(
                "lines {} and {} give different values at {}; keep one, or save more digits",
                pair[0].2,
                pair[1].2,
                pair[0].0
            );
        }
        if points.len() < 2 {
            refuse!("fewer than two rows have both values; check the columns' names and the delimiter");
        }
        let (abscissae, values) = points.into_iter().map(|(abscissa, value, _)| (abscissa, value)).unzip();
        Ok(Curve { abscissae, values })
    }
}

/// The columns called `name`: exactly, or failing that in any case, or failing that `plain`ly.
fn matching(header: &[String], name: &str) -> Vec<usize> {
    let forms: [fn(&str) -> String; 3] = [str::to_string, str::to_lowercase, plain];
    let found = |form: fn(&str) -> String| {
        (0..header.len())
            .filter(|&index| !form(name).is_empty() && form(&header[index]) == form(name))
            .collect::<Vec<usize>>()
    };
    forms.into_iter().map(found).find(|indices| !indices.is_empty()).unwrap_or_default()
}

impl Curve {
    /// Linear interpolation at the increasing `points`, which the data must cover.
    pub fn at(&self, points: &[f64]) -> Result<Vec<f64>> {
        let ([first, last], [start, end]) =
            [&self.abscissae[..], points].map(|list| [list[0], list[list.len() - 1]]).into();
        let slack = 1e-9 * (end - start);
        if first > start + slack || last < end - slack {
            refuse!(
                "the data cover [{first}, {last}] but [{start}, {end}] is needed; shorten the run, or shift or extend the data"
            );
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Silent;
    use crate::io::text::decode;
    use crate::testing::seeded;

    fn read(bytes: &[u8]) -> Result<Curve> {
        let table = Table::parse(&decode(bytes)?, &["Time", "Température"])?;
        table.curve(table.pair(Some("Time"), Some("Température"))?, &Silent)
    }

    const CLEAN: &str = "Time,Température,Flux\n0,21.5,1\n1.25,-3.125,2\n1200.5,4e-3,3\n";

    #[test]
    fn every_saved_form_gives_the_clean_result() {
        let utf16 = |order: fn(u16) -> [u8; 2], prefix: &str| {
            format!("{prefix}{CLEAN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
        };
        let forms: Vec<Vec<u8>> = vec![
            CLEAN.into(),
            format!("\u{feff}{CLEAN}").into(),
            utf16(u16::to_le_bytes, "\u{feff}"),
            utf16(u16::to_be_bytes, "\u{feff}"),
            utf16(u16::to_le_bytes, ""),
            encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
            CLEAN.replace('\n', "\r\n").into(),
            CLEAN.replace('\n', "\r").into(),
            CLEAN.replace(',', ";").replace('.', ",").into(),
            CLEAN.replace(',', "\t").into(),
            format!("# {}", CLEAN.replace(',', "  ")).into(),
            CLEAN.to_uppercase().into(),
            format!("Run 7, 2024, 3 sensors\n\n{CLEAN},,\n\n").into(),
            "sep=;\nTime [s];Température (°C)\ns;K\n0;21,5\n1,25;−3,125\n1.200,5;4E-03\n".into(),
            "\"Time\",\"Température\"\n\"1,200.5\",0.004\n7,\n0,21.5\n9\n1.25,-3.125\n0,21.5\n".into(),
        ];
        for form in forms {
            let expected = Curve { abscissae: vec![0.0, 1.25, 1200.5], values: vec![21.5, -3.125, 0.004] };
            assert_eq!(read(&form), Ok(expected), "{}", String::from_utf8_lossy(&form));
        }
    }

    #[test]
    fn what_cannot_be_read_safely_is_refused_with_its_cause() {
        for (text, cause) in [
            ("Time,Température\n0,21,5\n1,22,5\n", "more numbers than the header"),
            ("Time;Température\n0;21,5\n1;22.5\n", "one decimal mark"),
            ("Time\tTempérature\n0\t1,234\n1\t2,345\n", "thousands mark"),
            ("Time,Température\n0,1\n1,2\nmean,1.5\n", "`mean` on line 4"),
            ("Time,Température\n0,oops\n1,2\n2,3\n", "`oops` on line 2"),
            ("Time,Température\n0,1\n0,2\n", "lines 2 and 3"),
            ("Time,Temp\n0,1\n1,2\n", "choose from `Time`, `Temp`"),
            ("Time,Température\n", "no row holds two numbers"),
        ] {
            let message = read(text.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn data_are_interpolated_but_never_extrapolated() {
        let curve = Curve { abscissae: vec![0.0, 1.0, 5.0], values: vec![0.0, 2.0, 0.0] };
        assert_eq!(curve.at(&[0.0, 0.5, 4.0, 5.0]), Ok(vec![0.0, 1.0, 0.5, 0.0]));
        assert!(curve.at(&[0.0, 5.1]).unwrap_err().to_string().contains("cover [0, 5]"));
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn no_input_panics(body in "[0-9,;.eE\"# \t\n\r+'−é-]{0,80}", noise in prop::collection::vec(any::<u8>(), 0..40)) {
            for bytes in [format!("Time,Température\n{body}").into_bytes(), body.into_bytes(), noise] {
                if let Ok(curve) = read(&bytes) {
                    prop_assert!(curve.abscissae.is_sorted() && curve.values.iter().all(|value| value.is_finite()));
                }
            }
        }

        #[test]
        fn numbers_survive_either_convention(values in prop::collection::vec(-1e7..1e7_f64, 2..20), is_european in any::<bool>()) {
            let text: String = values.iter().enumerate().map(|(row, value)| format!("{row}.5,{value:e}\n")).collect();
            let text = format!("Time,Température\n{text}");
            let text = if is_european { text.replace(',', ";").replace('.', ",") } else { text };
            prop_assert_eq!(read(text.as_bytes()).unwrap().values, values);
        }
    }
}
