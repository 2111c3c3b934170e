//! control.csv for a closure, out and in again.

use std::path::Path;

use crate::closure::basis::{cardinal_values, chebyshev_points};
use crate::closure::system::Ansatz;
use crate::config::closure::ClosureConfig;
use crate::config::function::{Definition, Profile};
use crate::error::refuse;
use crate::io::csv_out::Columns;
use crate::io::table::{Curve, Table};
use crate::numeric::{dot, largest_magnitude, percent};
use crate::{Monitor, Result};

/// φ at Chebyshev points, and the s_max that came with it.
pub struct Given {
    pub phi: Vec<f64>,
    pub s_max: Option<f64>,
}

/// A closure as control.csv holds it.
pub struct Stored {
    phi: Curve,
    pub s_max: f64,
    nu: Option<Vec<f64>>,
}

pub fn table(ansatz: &Ansatz, points: &[f64], control: &[f64]) -> Columns {
    let s = points.iter().map(|sigma| sigma * ansatz.s_max);
    let nu = s.clone().zip(control).map(|(s, phi)| ansatz.scale(s) * phi);
    Columns::default()
        .with("sigma", points.to_vec())
        .with("s", s)
        .with("phi", control.to_vec())
        .with("nu", nu)
}

pub fn initial(profile: &Profile, config: &ClosureConfig, monitor: &dyn Monitor) -> Result<Given> {
    let points = &chebyshev_points(config.points);
    if let Definition::File(source) = &profile.definition
        && Table::read(&source.file, &["sigma", "s", "phi"])
            .is_ok_and(|table| ["sigma", "s", "phi"].iter().all(|name| table.has_column(name)))
    {
        let stored = Stored::read(&source.file, monitor)?;
        let s_max = config.s_max.unwrap_or(stored.s_max);
        return Ok(Given { phi: stored.at(points, s_max, monitor)?, s_max: Some(s_max) });
    }
    Ok(Given { phi: profile.at(points, monitor)?, s_max: None })
}

impl Stored {
    pub fn read(path: &Path, monitor: &dyn Monitor) -> Result<Self> {
        let table = Table::read(path, &["sigma", "phi"])?;
        let column = |name: &str| {
            table
                .curve([table.column("sigma")?, table.column(name)?], monitor)
                .map_err(|error| error.about(path.display()))
        };
        let (phi, s) = (column("phi")?, column("s")?);
        let s_max = s.values[s.values.len() - 1] / s.abscissae[s.values.len() - 1];
        if !(s_max > 0.0 && s_max < crate::limits::MAGNITUDE) {
            refuse!(
                "{}: its last row gives s_max = s/sigma = {s_max}; s must be positive there",
                path.display()
            );
        }
        Ok(Self {
            phi,
            s_max,
            nu: table.has_column("nu").then(|| column("nu")).transpose()?.map(|nu| nu.values),
        })
    }

    pub fn points(&self) -> usize {
        self.phi.values.len().min(crate::limits::CONTROL_POINTS)
    }

    /// The same function of s at the Chebyshev `points` of [0, `s_max`]. Warns if they cannot hold it.
    pub fn at(&self, points: &[f64], s_max: f64, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let stretched = |points: &[f64], factor: f64| {
            points.iter().map(|sigma| (sigma * factor).min(1.0)).collect::<Vec<f64>>()
        };
        let phi = self.interpolated(&stretched(points, s_max / self.s_max))?;
        let back = stretched(&self.phi.abscissae, self.s_max / s_max);
        let changes = back
            .iter()
            .zip(&self.phi.values)
            .map(|(&sigma, stored)| dot(&cardinal_values(points, sigma).to_vec(), &phi) - stored);
        let change = largest_magnitude(&changes.collect::<Vec<f64>>()) / largest_magnitude(&self.phi.values);
        if change > 0.02 {
            monitor.warn(&format!(
                "the stored closure has {} points up to s = {:.4e}, and resampling it changes φ by up to {} of its largest value; to keep it as it is, use those as control.points and control.s_max",
                self.phi.values.len(),
                self.s_max,
                percent(change)
            ));
        }
        Ok(phi)
    }

    /// The polynomial through the values if they stand at Chebyshev points, else a broken line.
    fn interpolated(&self, points: &[f64]) -> Result<Vec<f64>> {
        let own = chebyshev_points(self.phi.values.len());
        if own.iter().zip(&self.phi.abscissae).any(|(exact, given)| (exact - given).abs() > 1e-6) {
            return self.phi.at(points);
        }
        Ok(points
            .iter()
            .map(|&sigma| dot(&cardinal_values(&own, sigma).to_vec(), &self.phi.values))
            .collect())
    }

    /// φ means the stored ν only under the cutoff and the ν₀ that it was learned with.
    pub fn require_ansatz(&self, ansatz: &Ansatz) -> Result<()> {
        let Some(nu) = &self.nu else { return Ok(()) };
        let implied = self
            .phi
            .abscissae
            .iter()
            .zip(&self.phi.values)
            .map(|(sigma, phi)| ansatz.scale(sigma * self.s_max) * phi);
        if implied.zip(nu).any(|(implied, stored)| (implied - stored).abs() > 1e-4 * largest_magnitude(nu)) {
            refuse!(
                "--control: its `nu` is not (η³√s + ν₀) φ for this les.cutoff and control.nu0; use those of the run that made it, or delete the `nu` column to apply its φ all the same"
            );
        }
        Ok(())
    }
}
