//! The rod and its discretisation:
//!
//! ```text
//! ρc u_t = κ u_xx,   −κ u_x(a) = q(t),   −κ u_x(b) = h (u(b) − u_ambient(t))
//! ```
//!
//! Second-order differences give M u′ = −K u + b, where M is ρc times the trapezoid rule's weights
//! and K is symmetric. A Crank–Nicolson step is u += (M + ½Δt K)⁻¹ (−Δt K u + Δt b̄).

/// The sensor, ½∫u², ∫u, and the value at the near end.
pub type Reading = [f64; 4];

#[derive(Clone, Debug)]
pub struct Rod {
    pub domain: [f64; 2],
    pub dt: f64,
    pub steps: usize,
    pub conductivity: f64,
    pub heat_capacity: f64,
    /// h, and the ambient temperature at each time.
    pub transfer: f64,
    pub ambient: Vec<f64>,
    pub sensor_position: f64,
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

    /// The point before the sensor, and the sensor's place between it and the next.
    pub fn sensor(&self) -> (usize, f64) {
        let position = (self.sensor_position - self.domain[0]) / self.length() * self.intervals() as f64;
        let point = (position as usize).min(self.intervals() - 1);
        (point, position - point as f64)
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

    pub fn initial_reading(&self) -> Reading {
        let ((point, fraction), values) = (self.sensor(), &self.initial);
        let integral = |integrand: fn(f64) -> f64| {
            self.length() * crate::numeric::trapezoid_mean(values.iter().map(|&value| integrand(value)))
        };
        [
            values[point] + fraction * (values[point + 1] - values[point]),
            integral(|value| 0.5 * value * value),
            integral(|value| value),
            values[0],
        ]
    }
}
