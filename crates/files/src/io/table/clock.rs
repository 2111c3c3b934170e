//! A column of dates or times of day, as seconds from its start.

use super::cells::{Row, is_missing};
use super::names::parts;
use super::request::{Request, Start};
use super::sheet::Table;
use crate::Result;
use crate::error::refuse;
use crate::io::calendar::{DateOrder, Stamp, seconds_in};

/// `None` if the dates cannot be in this `order`.
fn seconds(stamps: &[Option<Stamp>], start: Stamp, order: DateOrder) -> Option<Vec<Option<f64>>> {
    let first = stamps.iter().flatten().next()?;
    let midnight = |stamp: Stamp| if stamp.has_date() { stamp.midnight(order) } else { Some(0.0) };
    let origin = midnight(if start.has_date() && first.has_date() { start } else { *first })?;
    let clocks: Vec<f64> = stamps.iter().flatten().filter_map(|stamp| stamp.clock).collect();
    let is_newest_first =
        clocks.len() > 3 && 2 * clocks.windows(2).filter(|pair| pair[1] < pair[0]).count() > clocks.len();
    let (mut wraps, mut previous) = (0.0, first.clock.unwrap_or(0.0));
    let mut elapsed = |stamp: Stamp| {
        let clock = stamp.clock.unwrap_or(0.0);
        // Without a date, a clock that jumps by half its period has wrapped: backwards, if the rows are newest first.
        let fall = std::mem::replace(&mut previous, clock) - clock;
        if !stamp.has_date() && fall.abs() > 0.5 * stamp.period && (fall > 0.0) != is_newest_first {
            wraps += stamp.period.copysign(fall);
        }
        // To the nanosecond, so that 10:00:00.1 is a tenth of a second after 10:00.
        Some(midnight(stamp)? - origin + wraps + ((clock - start.clock.unwrap_or(0.0)) * 1e9).round() / 1e9)
    };
    stamps.iter().map(|stamp| stamp.map_or(Some(None), |stamp| elapsed(stamp).map(Some))).collect()
}

impl Table {
    /// Some loggers keep whole seconds in the `stamps`, and the rest in the `column` after them.
    fn add_milliseconds(&self, column: usize, stamps: &mut [Option<Stamp>]) {
        let is_named = self.header.get(column).is_some_and(|name| seconds_in(parts(name).0) == Some(1e-3));
        let rest =
            |row: &Row| row.cell(column).parse::<u16>().ok().filter(|&milliseconds| milliseconds < 1000);
        let is_whole = |(stamp, row): (&Option<Stamp>, &Row)| {
            stamp.is_none_or(|stamp| {
                stamp.clock.is_some_and(|clock| clock.fract() == 0.0) && rest(row).is_some()
            })
        };
        if is_named && stamps.iter().zip(&self.rows).all(is_whole) {
            for (stamp, row) in stamps.iter_mut().zip(&self.rows) {
                let clock = stamp.as_mut().and_then(|stamp| stamp.clock.as_mut());
                clock.into_iter().zip(rest(row)).for_each(|(clock, rest)| *clock += f64::from(rest) / 1000.0);
            }
        }
    }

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
        self.add_milliseconds(columns[columns.len() - 1] + 1, &mut stamps);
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
