//! control.csv for a closure, out and in again.

use std::path::Path;

use crate::closure::basis::{cardinal_values, chebyshev_points};
use crate::closure::model::ClosureModel;
use crate::closure::terms::Kind;
use crate::closure::terms::eddy_viscosity::Ansatz;
use crate::closure::terms::parameter::Definition;
use crate::config::closure_file::{CLOSURE_FILE, ClosureFile, StoredTerm};
use crate::config::function::{self, Profile};
use crate::config::terms::TermConfig;
use crate::config::{Config, ProblemConfig};
use crate::error::refuse;
use crate::io::csv_out::Columns;
use crate::io::table::{Curve, Request, Table};
use crate::numeric::{broken_line, displaced, dot, largest_magnitude, percent};
use crate::{Monitor, Result};

/// Resampling a closure is worth a warning from this share of its largest value on.
const NOTABLE_CHANGE: f64 = 0.02;

/// A closure as control.csv holds it.
pub struct Stored {
    phi: Curve,
    pub s_max: f64,
    nu: Option<Vec<f64>>,
}

/// The eddy viscosity or, in a closure without one, its first term or parameter.
pub fn table(model: &ClosureModel, control: &[f64]) -> Columns {
    let Some((part, term)) = model.eddy_viscosity() else {
        let Some(part) = model.parts().first() else { return Columns::default().with("value", []) };
        if let Some(Definition { form, axis, .. }) = part.parameter().map(|parameter| &parameter.definition) {
            let (places, variables) = (form.places(axis), form.variables().iter().enumerate());
            let columns = variables.fold(Columns::default(), |columns, (index, &name)| {
                columns.with(name, places.iter().map(|place| place[index]))
            });
            return columns.with("value", part.values(control));
        }
        let (names, points) = (part.term.names(), part.term.points().to_vec());
        let columns =
            names.variable.map_or(Columns::default(), |variable| Columns::default().with(variable, points));
        return columns.with(names.symbol[0], part.values(control));
    };
    let (ansatz, points, control) = (term.ansatz, &term.basis.points, &part.values(control));
    let s = points.iter().map(|sigma| sigma * ansatz.s_max);
    let nu = s.clone().zip(control).map(|(s, phi)| ansatz.scale(s) * phi);
    Columns::default()
        .with("sigma", points.to_vec())
        .with("s", s)
        .with("phi", control.to_vec())
        .with("nu", nu)
}

impl Stored {
    /// The control.csv that a `profile` names, if it does.
    pub fn named_by(profile: &Profile, monitor: &dyn Monitor) -> Result<Option<Self>> {
        const COLUMNS: [&str; 3] = ["sigma", "s", "phi"];
        let function::Definition::File(source) = &profile.definition else { return Ok(None) };
        let is_ours = Table::read(&source.file, &COLUMNS, None)
            .is_ok_and(|table| COLUMNS.iter().all(|name| table.has_column(name)));
        is_ours.then(|| Self::read(&source.file, monitor)).transpose()
    }

    pub fn read(path: &Path, monitor: &dyn Monitor) -> Result<Self> {
        let table = Table::read(path, &["sigma", "phi"], None)?;
        let column = |name: &str| {
            let request = Request { missing: Some(Vec::new()), ..Request::named("sigma", name) };
            table
                .curve(&request, monitor)
                .map(|(curve, _)| curve)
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
        if change > NOTABLE_CHANGE {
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

/// A term of closure.json at the `points` that the configuration gives it. Warns if they cannot hold it.
pub fn stored_values(
    term: &TermConfig,
    stored: &StoredTerm,
    points: &[f64],
    s_max: Option<f64>,
    monitor: &dyn Monitor,
) -> Result<Vec<f64>> {
    let line = |nodes: &[f64], values: &[f64], at: &[f64]| -> Vec<f64> {
        at.iter().map(|&point| broken_line(nodes, values, point)).collect()
    };
    if term.kind == Kind::EddyViscosity {
        let abscissae = chebyshev_points(stored.points.len().max(2));
        let values = line(&stored.points, &stored.values, &abscissae);
        let closure = Stored { phi: Curve { abscissae, values }, s_max: stored.constants["s_max"], nu: None };
        return closure.at(points, s_max.unwrap_or(closure.s_max), monitor);
    }
    let values = line(&stored.points, &stored.values, points);
    let lost = displaced(&line(points, &values, &stored.points), -1.0, &stored.values);
    let change = largest_magnitude(&lost) / largest_magnitude(&stored.values);
    if change > NOTABLE_CHANGE {
        monitor.warn(&format!(
            "closure.{}.points: resampling the stored term changes it by up to {} of its largest value; remove this key to keep it as it is",
            term.kind.names().name,
            percent(change)
        ));
    }
    Ok(values)
}

/// A closure that is used as it is given, within the bounds that hold on this flow.
pub fn bounded(model: &ClosureModel, control: Vec<f64>, monitor: &dyn Monitor) -> Vec<f64> {
    let clipped = model.clipped(&control);
    if clipped != control {
        monitor.warn("the closure lies beyond its bounds on this flow, and is moved to them; a term's `min` and `max` set others");
    }
    clipped
}

/// The configuration with the closure that `--control` names in place of its initial one.
pub fn configured(config: &Config, path: &Path, monitor: &dyn Monitor) -> Result<Config> {
    let ProblemConfig::Closure(closure) = &config.problem else { return config.with_control(path) };
    let (folder, has_file) =
        (path.parent().unwrap_or(path), |folder: &Path| folder.join(CLOSURE_FILE).exists());
    let is_table = if path.is_dir() {
        !has_file(path)
    } else {
        path.extension().is_none_or(|extension| extension != "json")
    };
    if !is_table {
        return config.with_control(path);
    }
    let is_lone = closure.terms.is_eddy_viscosity_alone();
    if !is_lone && has_file(folder) && path.ends_with("control.csv") {
        monitor.note(&format!(
            "control.csv holds one term, so the whole closure is read from the {CLOSURE_FILE} beside it"
        ));
        return config.with_control(&folder.join(CLOSURE_FILE));
    }
    let whole = ClosureFile::read(&folder.join(CLOSURE_FILE)).ok().filter(|_| path.ends_with("control.csv"));
    if !is_lone || whole.is_some_and(|file| file.terms.len() > 1 || file.written.is_some()) {
        monitor.warn(&format!(
            "{} gives the eddy viscosity alone; for a closure's other terms, name its run's folder",
            path.display()
        ));
    }
    let stored = Stored::read(&if path.is_dir() { path.join("control.csv") } else { path.into() }, monitor)?;
    stored.require_ansatz(&Ansatz::of(&closure.setting(stored.s_max, 1.0)))?;
    config
        .with_control(path)?
        .with("control.s_max", stored.s_max)?
        .with("control.points", stored.points() as i64)
}
