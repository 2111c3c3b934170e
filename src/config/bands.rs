//! Constraints on bands of wavenumbers.

use super::reader::Reader;
use crate::Result;

/// The first and the last shell.
pub type Band = [usize; 2];

/// Where the automatic bands end, as shares of the cutoff. They narrow towards it, since that is
/// where an LES piles up enstrophy.
const AUTOMATIC_ENDS: [f64; 9] = [0.1, 0.24, 0.38, 0.57, 0.71, 0.81, 0.9, 0.95, 1.0];

/// The bands that a constraint's `section` names: none, one, or one for each of its constraints.
pub fn read(reader: &mut Reader, section: &str, cutoff: usize) -> Result<Vec<Band>> {
    let [one, several] = ["band", "bands"].map(|name| format!("{section}.{name}"));
    reader.require(
        !(reader.has(&one) && reader.has(&several)),
        &several,
        "`band` is set too; keep one of the two",
    )?;
    let shells = |key: &str| {
        let shell = |index: usize| {
            reader
                .count(&format!("{key}.{index}"), 1..=cutoff)
                .map_err(|error| error.about("shells run from 1 to les.cutoff"))
        };
        (0..reader.length(key)).map(shell).collect::<Result<Vec<usize>>>()
    };
    if reader.has(&one) {
        let band: Band =
            shells(&one)?.try_into().map_err(|_| reader.mismatch(&one, "[first, last] shells"))?;
        return reader
            .require(band[0] <= band[1], &one, "this band is empty; give its first shell, then its last")
            .map(|()| vec![band]);
    }
    let mut ends = shells(&several)?;
    if reader.is_word(&several, "auto") {
        ends = AUTOMATIC_ENDS.iter().map(|share| ((share * cutoff as f64).round() as usize).max(1)).collect();
        ends.dedup();
    } else if reader.has(&several) && ends.is_empty() {
        return Err(reader.mismatch(&several, "\"auto\", or a list of each band's last shell"));
    }
    reader.require(
        ends.is_sorted_by(|a, b| a < b),
        &several,
        "a band is empty or overlaps another; list the last shells in rising order",
    )?;
    Ok(std::iter::once(0)
        .chain(ends.iter().copied())
        .zip(&ends)
        .map(|(before, &last)| [before + 1, last])
        .collect())
}

pub fn text([first, last]: Band) -> String {
    if first == last { format!("shell {first}") } else { format!("shells {first} to {last}") }
}
