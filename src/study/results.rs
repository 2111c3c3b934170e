//! What a PDE hands to a job when it has been solved.

use super::directory::Directory;
use super::summary::{ClosureSummary, Comparison, HeldOut, SensorSummary};
use crate::Result;
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::report::figure::Figure;

/// What a PDE adds to a job's folder and summary.
#[derive(Default)]
pub struct Results {
    pub series: Columns,
    pub fields: Dataset,
    pub figures: Vec<Figure>,
    pub closure: Option<ClosureSummary>,
    pub test: Option<HeldOut>,
    pub baselines: Vec<Comparison>,
    pub sensors: Vec<SensorSummary>,
}

/// What a PDE returns from a forward solve.
pub struct Simulated {
    pub duration: f64,
    pub misfit: Option<f64>,
    pub control: Columns,
    pub results: Results,
}

impl Results {
    /// Writes series.csv and fields.nc.
    pub fn write_data(&mut self, directory: &Directory) -> Result<()> {
        std::mem::take(&mut self.series).write(&directory.output("series.csv")?)?;
        std::mem::take(&mut self.fields).write(&directory.output("fields.nc")?)
    }
}
