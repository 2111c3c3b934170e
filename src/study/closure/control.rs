//! control.csv for a closure, out and in again.

use std::path::Path;

use crate::closure::basis::{cardinal_values, chebyshev_points};
use crate::closure::system::Ansatz;
use crate::config::function::{Definition, Profile};
use crate::error::refuse;
use crate::io::csv_out::Columns;
use crate::io::table::{Curve, Table};
use crate::numeric::{dot, largest_magnitude};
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

pub fn initial(profile: &Profile, points: &[f64], monitor: &dyn Monitor) -> Result<Given> {
    if let Definition::File(source) = &profile.definition
        && Table::read(&source.file, &["sigma", "s", "phi"])
            .is_ok_and(|table| ["sigma", "s", "phi"].iter().all(|name| table.has_column(name)))
    {
        let stored = Stored::read(&source.file, monitor)?;
        return Ok(Given { phi: stored.at(points)?, s_max: Some(stored.s_max) });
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

    /// The polynomial through the values if they stand at Chebyshev points, else a broken line.
    pub fn at(&self, points: &[f64]) -> Result<Vec<f64>> {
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
