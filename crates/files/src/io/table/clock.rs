//! A column of dates or times of day, as seconds from its start.

use super::cells::is_missing;
use super::request::{Request, Start};
use super::sheet::Table;
use crate::Result;
use crate::error::refuse;
use crate::io::calendar::{DateOrder, Stamp};

const DAY: f64 = 86_400.0;

/// `None` if the dates cannot be in this `order`.
fn seconds(stamps: &[Option<Stamp>], start: Stamp, order: DateOrder) -> Option<Vec<Option<f64>>> {
    let first = stamps.iter().flatten().next()?;
    let midnight = |stamp: Stamp| if stamp.has_date() { stamp.midnight(order) } else { Some(0.0) };
    let origin = midnight(if start.has_date() && first.has_date() { start } else { *first })?;
    let (mut days, mut previous) = (0.0, first.clock.unwrap_or(0.0));
    let mut elapsed = |stamp: Stamp| {
        let clock = stamp.clock.unwrap_or(0.0);
        // Without a date, a clock that falls back by half a day has passed midnight.
        if !stamp.has_date() && std::mem::replace(&mut previous, clock) - clock > 0.5 * DAY {
            days += DAY;
        }
        // To the nanosecond, so that 10:00:00.1 is a tenth of a second after 10:00.
        Some(midnight(stamp)? - origin + days + ((clock - start.clock.unwrap_or(0.0)) * 1e9).round() / 1e9)
    };
    stamps.iter().map(|stamp| stamp.map_or(Some(None), |stamp| elapsed(stamp).map(Some))).collect()
}

impl Table {
    /// `None` if the `column` holds numbers. A date and its time of day may be in neighbouring columns.
    pub(super) fn stamps(&self, column: usize, request: &Request) -> Result<Option<Vec<Option<f64>>>> {
        let Some(row) = self.rows.iter().find(|row| !is_missing(row.cell(column))) else { return Ok(None) };
        let Some(first) = Stamp::parse(row.cell(column)) else { return Ok(None) };
        let is_partner = |other: &usize| {
            Stamp::parse(row.cell(*other)).is_some_and(|stamp| {
                stamp.has_date() != first.has_date() && stamp.clock.is_some() != first.clock.is_some()
            })
        };
        let partner = [column.wrapping_sub(1), column + 1].into_iter().find(is_partner);
        let columns: Vec<usize> =
            if first.has_date() { [Some(column), partner] } else { [partner, Some(column)] }
                .into_iter()
                .flatten()
                .collect();
        let mut stamps = Vec::new();
        for row in &self.rows {
            let text = columns.iter().map(|&column| row.cell(column)).collect::<Vec<&str>>().join(" ");
            stamps.push(match Stamp::parse(&text).filter(|stamp| stamp.has_date() == (first.has_date() || partner.is_some())) {
                _ if columns.iter().any(|&column| is_missing(row.cell(column))) => None,
                Some(stamp) if stamp.is_short && !stamp.has_date() => {
                    refuse!("`{text}` on line {} may be hours and minutes, or minutes and seconds; save the times with all three", row.line)
                }
                None => refuse!("`{text}` on line {} is not a date or a time like those above it; correct it, or delete the line", row.line),
                stamp => stamp,
            });
        }
        let start = match request.start {
            Some(Start::Stamp(start)) => start,
            _ => stamps.iter().flatten().next().copied().unwrap_or(first),
        };
        let orders = [DateOrder::DayMonthYear, DateOrder::MonthDayYear, DateOrder::YearMonthDay];
        let mut readings = orders
            .into_iter()
            .filter(|&order| request.date_order.is_none_or(|own| own == order))
            .filter_map(|order| seconds(&stamps, start, order))
            .collect::<Vec<_>>();
        readings.dedup();
        match readings.pop() {
            Some(reading) if readings.is_empty() => Ok(Some(reading)),
            Some(_) => refuse!(
                "dates like `{}` can be read in several orders; set date_order to \"dmy\", \"mdy\" or \"ymd\"",
                row.cell(columns[0])
            ),
            None => refuse!(
                "some of the dates from `{}` on do not exist; correct them, or check date_order",
                row.cell(columns[0])
            ),
        }
    }
}
