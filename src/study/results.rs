//! What a PDE hands to a job when it has been solved.

use super::directory::Directory;
use super::scorecard::Scorecard;
use super::summary::{
    APrioriSummary, ClosureSummary, Comparison, FlowSummary, HeldOut, SensorSummary, TermSummary,
};
use crate::config::closure_file::{CLOSURE_FILE, ClosureFile};
use crate::io::atomic;
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::report::figure::Figure;
use crate::{Error, Result};

/// What a PDE adds to a job's folder and summary.
#[derive(Default)]
pub struct Results {
    pub series: Columns,
    pub fields: Dataset,
    pub figures: Vec<Figure>,
    pub closure: Option<ClosureSummary>,
    pub a_priori: Option<APrioriSummary>,
    pub terms: Vec<TermSummary>,
    pub test: Option<HeldOut>,
    pub baselines: Vec<Comparison>,
    pub scorecard: Option<Scorecard>,
    /// Why there is no scorecard, though one was asked for.
    pub scoring_error: Option<Error>,
    pub flows: Vec<FlowSummary>,
    pub sensors: Vec<SensorSummary>,
}

/// What a PDE returns from a forward solve.
pub struct Simulated {
    pub duration: f64,
    pub misfit: Option<f64>,
    pub control: Control,
    pub results: Results,
}

/// A control as it is written out.
pub struct Control {
    pub table: Columns,
    pub closure: Option<ClosureFile>,
}

impl Control {
    /// Writes control.csv and closure.json, unless the job reads them.
    pub fn write(&self, directory: &Directory) -> Result<()> {
        if !directory.is_input("control.csv") {
            directory.write_table("control.csv", &self.table, false)?;
        }
        match self.closure.as_ref().filter(|_| !directory.is_input(CLOSURE_FILE)) {
            Some(closure) => atomic::write_json(&directory.output(CLOSURE_FILE)?, closure),
            None => Ok(()),
        }
    }
}

impl Results {
    /// Writes series.csv and fields.nc.
    pub fn write_data(&mut self, directory: &Directory) -> Result<()> {
        directory.write_table("series.csv", &std::mem::take(&mut self.series), false)?;
        std::mem::take(&mut self.fields).write(&directory.output("fields.nc")?)
    }
}
