//! The rod and its discretisation:
//!
//! ```text
//! ρc u_t = κ u_xx,   −κ u_x(a) = q(t),   −κ u_x(b) = h (u(b) − u_ambient(t))
//! ```
//!
//! Second-order differences give M u′ = −K u + b, where M is ρc times the trapezoid rule's weights
//! and K is symmetric. `timeline` has the time stepping.

use std::sync::Arc;

/// A reading holds ½∫u², ∫u, and then the value at each of the rod's probes.
pub const ENERGY: usize = 0;
pub const INTEGRAL: usize = 1;
pub const FIRST_PROBE: usize = 2;
/// The probes are the two ends, and then the two points around each sensor.
pub const NEAR_END: usize = 0;
pub const FAR_END: usize = 1;

#[derive(Clone, Debug)]
pub struct Rod {
    pub domain: [f64; 2],
    pub dt: f64,
    pub steps: usize,
    pub conductivity: f64,
    pub heat_capacity: f64,
    /// h, and the ambient temperature at each time, which is empty at an insulated end.
    pub transfer: f64,
    pub ambient: Arc<[f64]>,
    pub sensor_positions: Vec<f64>,
    /// The temperature at each point at t = 0.
    pub initial: Vec<f64>,
}

/// The pivots' reciprocals 1/dᵢ of a symmetric tridiagonal matrix with −`coupling` off the diagonal.
pub fn inverse_pivots(diagonal: impl Iterator<Item = f64>, coupling: f64) -> Vec<f64> {
    let pivot = |previous: &mut f64, diagonal: f64| {
        *previous = 1.0 / (diagonal - coupling * (coupling * *previous));
        Some(*previous)
    };
    diagonal.scan(0.0, pivot).collect()
}

impl Rod {
    pub fn intervals(&self) -> usize {
        self.initial.len() - 1
    }

    pub fn length(&self) -> f64 {
        self.domain[1] - self.domain[0]
    }

    pub fn dx(&self) -> f64 {
        self.length() / self.intervals() as f64
    }

    /// Δt times the conductance between neighbours.
    pub fn coupling(&self) -> f64 {
        self.dt * self.conductivity / self.dx()
    }

    /// The point before a sensor, and the sensor's place between it and the next.
    fn place(&self, sensor: usize) -> (usize, f64) {
        let position =
            (self.sensor_positions[sensor] - self.domain[0]) / self.length() * self.intervals() as f64;
        let point = (position as usize).min(self.intervals() - 1);
        (point, position - point as f64)
    }

    /// The points at which the steppers read and drive the rod.
    pub fn probes(&self) -> Vec<usize> {
        let around = (0..self.sensor_positions.len())
            .flat_map(|sensor| [0, 1].map(|side| self.place(sensor).0 + side));
        [0, self.intervals()].into_iter().chain(around).collect()
    }

    /// The two probes of a sensor, with their weights.
    pub fn probes_of(&self, sensor: usize) -> [(usize, f64); 2] {
        let (first, fraction) = (2 + 2 * sensor, self.place(sensor).1);
        [(first, 1.0 - fraction), (first + 1, fraction)]
    }

    pub fn at_sensor(&self, sensor: usize, reading: &[f64]) -> f64 {
        self.probes_of(sensor).iter().map(|(probe, weight)| weight * reading[FIRST_PROBE + probe]).sum()
    }

    /// Those of M + ½Δt K.
    pub fn inverse_pivots(&self) -> Vec<f64> {
        let (last, interior) = (self.intervals(), self.heat_capacity * self.dx() + self.coupling());
        let diagonal = |point: usize| match point {
            0 => 0.5 * interior,
            _ if point == last => 0.5 * (interior + self.dt * self.transfer),
            _ => interior,
        };
        inverse_pivots((0..=last).map(diagonal), 0.5 * self.coupling())
    }

    pub fn initial_reading(&self) -> Vec<f64> {
        let integral = |integrand: fn(f64) -> f64| {
            self.length() * crate::numeric::trapezoid_mean(self.initial.iter().map(|&value| integrand(value)))
        };
        let probed = self.probes().into_iter().map(|point| self.initial[point]);
        [integral(|value| 0.5 * value * value), integral(|value| value)].into_iter().chain(probed).collect()
    }
}
