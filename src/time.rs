//! Lengths of time as a reader wants them.

use crate::closure::physics::Physics;

pub const DAY: f64 = 86_400.0;
/// As in ocean models.
pub const YEAR: f64 = 360.0 * DAY;
/// A box that is at least this wide is taken to be in metres, and its times in seconds.
const WIDE_BOX: f64 = 1e3;

#[derive(Clone, Copy, Debug)]
pub struct Times {
    is_si: bool,
}

/// To three digits, without an exponent unless the number is very large or small.
pub fn rounded(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e7 => format!("{value:.*}", (2.0 - size.log10().floor()).clamp(0.0, 3.0) as usize),
        _ => format!("{value:.2e}"),
    }
}

impl Times {
    pub fn of(physics: &Physics) -> Self {
        Self { is_si: physics.length >= WIDE_BOX }
    }

    /// What the times in a column or along an axis are divided by.
    pub fn unit(self) -> f64 {
        if self.is_si { DAY } else { 1.0 }
    }

    /// The `name` of such a column or axis, with that unit.
    pub fn label(self, name: &str) -> String {
        if self.is_si { format!("{name}, days") } else { name.into() }
    }

    pub fn text(self, time: f64) -> String {
        match self.is_si {
            true if time >= 2.0 * YEAR => format!("{} years", rounded(time / YEAR)),
            true => format!("{} days", rounded(time / DAY)),
            false => rounded(time),
        }
    }
}
