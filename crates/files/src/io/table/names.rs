//! The names of the columns: how a header line is split, and which of them a wanted name means.

use super::cells::{DELIMITERS, Row, split};
use crate::io::calendar::seconds_in;

/// Besides those of time, and whatever is in brackets.
const UNITS: [&str; 14] =
    ["k", "c", "f", "°c", "°f", "degc", "degf", "deg c", "m", "mm", "cm", "w/m2", "w/m^2", "-"];

/// A name, and what follows it in brackets.
pub fn parts(name: &str) -> (&str, &str) {
    match name.find(['(', '[']) {
        Some(place) => (name[..place].trim(), name[place..].trim_matches(['(', ')', '[', ']', ' '])),
        None => (name, ""),
    }
}

/// What a column of times says of its unit: in brackets, or as its last word, as in time_ms, t/s and timeMs.
pub fn unit_of_time(name: &str) -> &str {
    let (stem, bracketed) = parts(name);
    let is_break = |letter: char| "_/,.- ".contains(letter);
    let word = stem.rsplit_once(is_break).map(|(_, word)| word);
    let capitalised = stem
        .rfind(char::is_uppercase)
        .filter(|&place| place > 0 && place + 1 < stem.len())
        .map(|place| &stem[place..]);
    // "Time of day" is not in days.
    let is_unit = |word: &&str| seconds_in(word).is_some() && !stem.to_lowercase().contains("of ");
    let whole = Some(stem).filter(|stem| stem.len() > 1);
    [word, capitalised, whole]
        .into_iter()
        .flatten()
        .find(is_unit)
        .filter(|_| bracketed.is_empty())
        .unwrap_or(bracketed)
}

/// Without case and punctuation, except what is part of a number.
fn plain(name: &str) -> String {
    let letters: Vec<char> = name.to_lowercase().chars().collect();
    let is_digit =
        |place: Option<usize>| place.and_then(|place| letters.get(place)).is_some_and(char::is_ascii_digit);
    let is_kept = |&place: &usize| {
        letters[place].is_alphanumeric() || (is_digit(place.checked_sub(1)) && is_digit(Some(place + 1)))
    };
    (0..letters.len())
        .filter(is_kept)
        .map(|place| if letters[place].is_alphanumeric() { letters[place] } else { '.' })
        .collect()
}

/// The columns that `wanted` means, and how loosely: 0 if exactly, 1 if but for a unit, and otherwise 2.
/// A unit that is wanted must not be contradicted.
pub fn matching(header: &[String], wanted: &str) -> (usize, Vec<usize>) {
    let (stem, unit) = parts(wanted);
    let has_unit =
        |name: &str| unit.is_empty() || parts(name).1.is_empty() || plain(parts(name).1) == plain(unit);
    let rules: [&dyn Fn(&str) -> bool; 3] = [
        &|name| name == wanted,
        &|name| !stem.is_empty() && parts(name).0 == stem && has_unit(name),
        &|name| {
            (!plain(wanted).is_empty() && plain(name) == plain(wanted))
                || (!plain(stem).is_empty() && plain(parts(name).0) == plain(stem) && has_unit(name))
        },
    ];
    let found = |rule: &dyn Fn(&str) -> bool| {
        (0..header.len()).filter(|&column| rule(&header[column])).collect::<Vec<usize>>()
    };
    rules
        .into_iter()
        .map(found)
        .enumerate()
        .find(|(_, columns)| !columns.is_empty())
        .unwrap_or((3, Vec::new()))
}

/// Whether it could be the name of a date or of a time of day.
pub fn is_of_time(name: &str) -> bool {
    let stems = ["dat", "day", "fecha", "time", "stamp", "clock", "hour", "utc", "zeit", "heure", "ora"];
    stems.iter().any(|stem| plain(name).contains(stem))
}

pub fn are_units(cells: &[String]) -> bool {
    let is_unit = |cell: &String| {
        parts(cell).0.is_empty()
            || seconds_in(cell).is_some()
            || UNITS.contains(&cell.to_lowercase().as_str())
    };
    cells.iter().all(is_unit)
}

/// Words, with each unit joined to the name before it.
fn words(text: &str) -> Vec<String> {
    let (mut names, words): (Vec<String>, _) = (Vec::new(), split(text, ' '));
    let are_all_bracketed = words.iter().all(|word| parts(word).0.is_empty());
    for word in words {
        match names.last_mut() {
            Some(name) if word.starts_with(['(', '[']) && !are_all_bracketed => {
                *name = format!("{name} {word}")
            }
            _ => names.push(word),
        }
    }
    names
}

/// The names in a row above data that are `width` cells wide. Where the row's own delimiter does not
/// tie them to the columns, there must be one for each. If the first column `is_numbered`, its name may be #.
pub fn names(row: &Row, delimiter: char, width: usize, is_numbered: bool) -> Option<Vec<String>> {
    if delimiter != ' ' && (row.cells.len() > 1 || width == 1) {
        // The comment's mark may stand in a cell of its own.
        let is_shifted = row.is_comment && row.cell(0).is_empty() && row.width() > width;
        return Some(row.cells[usize::from(is_shifted)..].to_vec());
    }
    let text = row.text.trim();
    // Fluent brackets the whole line, and others put a word before it.
    let inner =
        text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).filter(|rest| rest.starts_with('"'));
    let labelled = text
        .split_once(['=', ':'])
        .filter(|(label, _)| ["variables", "columns", "fields"].contains(&plain(label).as_str()));
    let text = inner.or(labelled.map(|(_, rest)| rest.trim())).unwrap_or(text);
    let by_gaps = text
        .replace('\t', "  ")
        .split("  ")
        .map(str::trim)
        .filter(|name| !name.is_empty())
        .map(|name| name.trim_matches('"').into())
        .collect();
    // Of two columns, the first is the time that "# Time" names.
    let with_mark = (row.is_comment && is_numbered && !(width == 2 && is_of_time(text)))
        .then(|| words(&format!("# {text}")));
    let splits = DELIMITERS[..4]
        .iter()
        .map(|&other| split(text, other))
        .chain([by_gaps, words(text)])
        .chain(with_mark);
    splits.into_iter().find(|names| names.len() == width && names.iter().all(|name| !name.is_empty()))
}
