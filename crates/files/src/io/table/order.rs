//! A clock that steps back, in rows that are otherwise in order: summer time, a restart, or a counter that wraps.

use std::collections::HashSet;

use super::sheet::Table;
use crate::Monitor;
use crate::numeric::brief;

/// Rows are in order if at most one step in so many goes the other way. Otherwise they were never meant to be.
const ORDERLY: usize = 5;
/// So many rows in a row that fall among the earlier ones are a second record of those times.
const OVERLAP: usize = 3;

impl Table {
    /// For each row, whether it is to be used. Warns of the first step back in the `readings`.
    pub(super) fn before_any_overlap(&self, readings: &[Option<f64>], monitor: &dyn Monitor) -> Vec<bool> {
        let (mut is_kept, mut seen) = (vec![true; readings.len()], HashSet::new());
        let timed = readings.iter().enumerate().filter_map(|(row, reading)| Some((row, (*reading)?)));
        let mut timed: Vec<(usize, f64)> = timed.collect();
        if timed.is_sorted_by(|a, b| a.1 <= b.1) {
            return is_kept;
        }
        // Rows that were saved twice say nothing about the clock.
        timed.retain(|&(row, _)| seen.insert(&self.rows[row].cells));
        let steps_back =
            |timed: &[(usize, f64)]| timed.windows(2).filter(|pair| pair[1].1 < pair[0].1).count();
        let steps = timed.windows(2).filter(|pair| pair[1].1 != pair[0].1).count();
        if 2 * steps_back(&timed) > steps {
            timed.reverse();
        }
        let first = (1..timed.len()).find(|&place| timed[place].1 < timed[place - 1].1);
        let Some(place) = first.filter(|_| ORDERLY * steps_back(&timed) <= steps) else { return is_kept };

        let (before, after) = timed.split_at(place);
        let covered = before[0].1..=before[place - 1].1;
        // One stamp that is too late leaves only itself ahead of the rows that follow.
        let is_repeated = after.iter().filter(|(_, time)| covered.contains(time)).count() >= OVERLAP
            && before.iter().filter(|(_, time)| *time >= after[0].1).count() >= OVERLAP
            && after.iter().take(OVERLAP).all(|(_, time)| time <= covered.end());
        let outcome = if is_repeated {
            after.iter().for_each(|&(row, _)| is_kept[row] = false);
            "so some times occur twice, and the rows from there on are left out; to use them, correct their times"
        } else {
            "and the rows are sorted by it; if it wrapped or was reset, correct the times from there on"
        };
        let (line, step) = (self.rows[after[0].0].line, brief(covered.end() - after[0].1));
        self.warn(monitor, &format!("the clock goes back by {step} on line {line}, {outcome}"));
        is_kept
    }
}
