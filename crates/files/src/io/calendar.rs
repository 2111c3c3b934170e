//! Dates, times of day and units of time, as people write them.

use chrono::{Datelike, Month, NaiveDate};

const DAY: f64 = 86_400.0;

/// The order of a date whose year does not come first in four digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayMonthYear,
    MonthDayYear,
    YearMonthDay,
}

/// A date, a time of day, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    /// As written, and the order if the writing proves it.
    date: Option<([i32; 3], Option<DateOrder>)>,
    /// Seconds from midnight, in UTC if a zone is given.
    pub clock: Option<f64>,
    /// Like 10:30, which without a date may be minutes and seconds.
    pub is_short: bool,
    /// The seconds after which it starts again, if it has no date: a day, or an hour for minutes and seconds.
    pub period: f64,
}

pub fn seconds_in(unit: &str) -> Option<f64> {
    let units = [
        (1e-9, "ns nanosecond"),
        (1e-6, "us µs μs usec micro microsecond"),
        (1e-3, "ms msec milli millisecond"),
        (1.0, "s sec second"),
        (60.0, "min minute"),
        (3600.0, "h hr hour"),
        (DAY, "d day"),
        (7.0 * DAY, "week"),
    ];
    let unit = unit.trim().to_lowercase();
    let is_named = |name: &str| name == unit || (name.len() > 1 && unit.strip_suffix('s') == Some(name));
    units.iter().find(|(_, names)| names.split(' ').any(is_named)).map(|unit| unit.0)
}

fn date(text: &str) -> Option<([i32; 3], Option<DateOrder>)> {
    let parts: Vec<&str> = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let parts: [&str; 3] = parts.try_into().ok()?;
    let month = |part: &str| part.parse::<Month>().ok().map(|month| month.number_from_month() as i32);
    let number = |part: &str| part.parse().ok().filter(|_| part.len() <= 4).or_else(|| month(part));
    let order = match parts {
        [first, ..] if month(first).is_some() => Some(DateOrder::MonthDayYear),
        [first, ..] if first.len() == 4 => Some(DateOrder::YearMonthDay),
        [_, second, _] if month(second).is_some() || text.contains('.') => Some(DateOrder::DayMonthYear),
        _ => None,
    };
    // Three numbers with spaces or commas between them are three numbers.
    let is_date = text.matches(['-', '/', '.']).count() == 2 && !text.contains([' ', ','])
        || parts.iter().any(|part| month(part).is_some());
    Some(([number(parts[0])?, number(parts[1])?, number(parts[2])?], order))
        .filter(|_| is_date && parts[2].len() != 3)
}

/// The seconds, and whether it has two whole parts.
fn clock(text: &str) -> Option<(f64, bool)> {
    let (text, rest) = text.split_at(
        text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter)).unwrap_or(text.len()),
    );
    let parts: Vec<f64> =
        text.split(':').map(|part| part.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let (hours, rest_of_hour) = match parts[..] {
        [minutes, seconds] if text.contains(['.', ',']) => (0.0, 60.0 * minutes + seconds),
        [hours, minutes] if minutes < 60.0 => (hours, 60.0 * minutes),
        [hours, minutes, seconds] if minutes < 60.0 && seconds < 61.0 => (hours, 60.0 * minutes + seconds),
        [hours, minutes, seconds, milliseconds]
            if minutes < 60.0 && seconds < 61.0 && text.rsplit(':').next()?.len() == 3 =>
        {
            (hours, 60.0 * minutes + seconds + milliseconds / 1000.0)
        }
        _ => return None,
    };
    let hours = match rest.trim().to_uppercase().trim_start_matches("UTC").trim_start_matches("GMT").trim() {
        "" | "Z" => hours,
        "AM" => hours % 12.0,
        "PM" => hours % 12.0 + 12.0,
        zone => {
            let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
            let number = f64::from(digits.parse::<u16>().ok()?);
            let offset =
                if digits.len() > 2 { (number / 100.0).floor() + number % 100.0 / 60.0 } else { number };
            if zone.starts_with('-') { hours + offset } else { hours - offset }
        }
    };
    Some((3600.0 * hours + rest_of_hour, parts.len() == 2 && !text.contains(['.', ',']) && rest.is_empty()))
}

impl Stamp {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let Some(colon) = text.find(':') else {
            return Some(Self { date: Some(date(text)?), clock: None, is_short: false, period: DAY });
        };
        let (before, time) =
            text.split_at(text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
        let (before, (clock, is_short)) = (before.trim_end_matches([' ', 'T', 't', '_', ',']), clock(time)?);
        Some(Self {
            date: if before.is_empty() { None } else { Some(date(before)?) },
            clock: Some(clock),
            is_short,
            period: if time.matches(':').count() == 1 && time.contains(['.', ',']) { 3600.0 } else { DAY },
        })
    }

    pub fn has_date(self) -> bool {
        self.date.is_some()
    }

    /// The year, the month and the day, if they can be in this `order`.
    fn fields(self, order: DateOrder) -> Option<(i32, u32, u32)> {
        let ([first, second, third], own) = self.date?;
        let (year, month, day) = match own.unwrap_or(order) {
            DateOrder::DayMonthYear => (third, second, first),
            DateOrder::MonthDayYear => (third, first, second),
            DateOrder::YearMonthDay => (first, second, third),
        };
        Some((year, month.try_into().ok()?, day.try_into().ok()?))
    }

    /// The seconds to the start of its day, from the start of the era.
    pub fn midnight(self, order: DateOrder) -> Option<f64> {
        let (year, month, day) = self.fields(order)?;
        let date = NaiveDate::from_ymd_opt(if year < 100 { year + 2000 } else { year }, month, day)?;
        Some(DAY * f64::from(date.num_days_from_ce()))
    }
}

/// The date of a CF unit: the seconds from the start of the era in that `calendar` to its midnight, and
/// those after it. Their sum would lose the microseconds.
pub fn cf_epoch(text: &str, calendar: &str) -> Option<[f64; 2]> {
    let stamp = Stamp::parse(text).or_else(|| Stamp::parse(text.split([' ', 't']).next()?))?;
    let (year, month, day) = stamp.fields(DateOrder::YearMonthDay)?;
    let in_year = |like: i32| NaiveDate::from_ymd_opt(like, month, day).map(|date| date.ordinal() as i32);
    let days = match calendar {
        "360_day" => 360 * year + (30 * month + day) as i32,
        "noleap" | "365_day" => 365 * year + in_year(2001)?,
        "all_leap" | "366_day" => 366 * year + in_year(2000)?,
        _ => NaiveDate::from_ymd_opt(year, month, day)?.num_days_from_ce(),
    };
    Some([DAY * f64::from(days), stamp.clock.unwrap_or(0.0)])
}
