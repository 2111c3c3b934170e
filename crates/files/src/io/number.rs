//! Numbers in tables, with either decimal mark and with or without grouping.

/// The value of a cell, if it is a number under this decimal `mark`.
pub fn parse(cell: &str, mark: char) -> Option<f64> {
    let cell = cell.trim().trim_start_matches('\'').replace('−', "-").replace(['d', 'D'], "e");
    let unsigned = cell.strip_prefix(['-', '+']).unwrap_or(&cell);
    let (whole, rest) = unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
    let other_mark = if mark == '.' { ',' } else { '.' };
    let groups: Vec<&str> = whole.split([other_mark, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let is_well_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !is_well_grouped)
        || rest.contains(other_mark)
        || !groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
    {
        return None;
    }
    let sign = &cell[..cell.len() - unsigned.len()];
    format!("{sign}{}{}", groups.concat(), rest.replace(mark, "."))
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
}

pub fn is_number(cell: &str) -> bool {
    parse(cell, '.').or_else(|| parse(cell, ',')).is_some()
}

/// The decimal mark that a cell proves: 1.5 and 1.234,5 do, while 12 and 1,234 do not.
pub fn proven_mark(cell: &str) -> Option<char> {
    match (parse(cell, '.'), parse(cell, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}
