//! From the lines of a text to rows of cells.

use crate::io::calendar::Stamp;
use crate::io::number::is_number;

/// In order of preference: 1,5;2,5 is not three comma-separated cells. A space stands for any run of
/// white space.
pub const DELIMITERS: [char; 5] = ['\t', ';', ',', '|', ' '];
/// The lines from which the delimiter is judged.
const SNIFFED_LINES: usize = 2000;
const MISSING: [&str; 11] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"];

pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    /// As it was written, above the data, where it may have to be split in another way.
    pub text: String,
    pub is_comment: bool,
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing))
}

/// A number, a date or a time.
pub fn is_value(cell: &str) -> bool {
    is_number(cell) || (cell.contains(|letter: char| letter.is_ascii_digit()) && Stamp::parse(cell).is_some())
}

fn tidy(cell: &str) -> String {
    cell.trim_matches(|letter: char| letter.is_whitespace() || "\"\u{feff}\u{200b}".contains(letter)).into()
}

/// Each line is split alone, so that a stray quote cannot swallow the lines after it. Quotes and
/// brackets keep their contents together, if they are closed.
pub fn split(line: &str, delimiter: char) -> Vec<String> {
    let is_break = |letter: char| letter == delimiter || (delimiter == ' ' && letter.is_whitespace());
    let (mut cells, mut start, mut closing) = (Vec::new(), 0, None);
    for (place, letter) in line.char_indices() {
        let closer =
            [('"', '"'), ('(', ')'), ('[', ']')].into_iter().find(|pair| pair.0 == letter).map(|pair| pair.1);
        match closing {
            Some(wanted) if letter == wanted => closing = None,
            Some(_) => {}
            None if is_break(letter) => {
                cells.push(&line[start..place]);
                start = place + letter.len_utf8();
            }
            // An inch mark opens nothing.
            None if letter == '"'
                && !line[start..place].trim().is_empty()
                && !line[..place].ends_with('"') => {}
            None => {
                closing = closer.filter(|&closer| {
                    line[place + 1..].split('\t').next().is_some_and(|rest| rest.contains(closer))
                })
            }
        }
    }
    cells.push(&line[start..]);
    cells
        .into_iter()
        .filter(|cell| delimiter != ' ' || !cell.is_empty())
        .map(|cell| tidy(&cell.replace("\"\"", "\"")))
        .collect()
}

/// The line without its mark, if it is a comment. A spreadsheet's #N/A is none.
fn uncommented(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(' ');
    let rest = line.trim_start_matches(['#', '%', '!']);
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    (rest.len() < line.len() && !line.starts_with("#N/A")).then_some(rest)
}

impl Row {
    pub fn values(&self) -> usize {
        if self.is_comment { 0 } else { self.cells.iter().filter(|cell| is_value(cell)).count() }
    }

    /// Without the empty cells at its end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// Whether another delimiter would split one of its cells into numbers.
    fn is_undivided(&self) -> bool {
        let divides = |cell: &String| {
            DELIMITERS
                .iter()
                .map(|&delimiter| split(cell, delimiter))
                .any(|parts| parts.len() > 1 && parts.iter().all(|part| is_value(part)))
        };
        self.cells.iter().any(|cell| !is_value(cell) && divides(cell))
    }
}

pub fn rows(text: &str, delimiter: char) -> impl Iterator<Item = Row> {
    text.lines().zip(1..).filter(|(text, _)| !text.trim_matches(' ').is_empty()).map(move |(text, line)| {
        let comment = uncommented(text);
        let cells = split(comment.unwrap_or(text), delimiter);
        let text = if line <= SNIFFED_LINES { comment.unwrap_or(text).into() } else { String::new() };
        Row { line, cells, text, is_comment: comment.is_some() }
    })
}

/// The first that gives about as many rows of data as any. Titles and names have no say. `None` if no
/// row has two values.
pub fn delimiter(text: &str) -> Option<char> {
    let count = |delimiter: char| {
        rows(text, delimiter)
            .take(SNIFFED_LINES)
            .filter(|row| row.values() >= 2 && !row.is_undivided())
            .count()
    };
    let counts = DELIMITERS.map(count);
    let most = counts.into_iter().max().filter(|&most| most > 0)?;
    DELIMITERS.into_iter().zip(counts).find(|(_, count)| 2 * count > most).map(|(delimiter, _)| delimiter)
}
