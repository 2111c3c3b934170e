//! CPU against GPU, over grid sizes and precisions.

use std::path::Path;

use serde::Serialize;

use super::bench::{Timings, bench};
use super::context::Context;
use super::directory::{Directory, Files, IfExists};
use super::plain_text::write_rows;
use crate::config::Config;
use crate::io::atomic;
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::report::{Sheet, TextTable};
use crate::{Backend, Error, Fft, Monitor, Precision, Result};

/// One measurement of a [`sweep`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepRow {
    /// Points each way; the cutoff is a quarter of it.
    pub grid: usize,
    /// "CPU", "WGSL" or "vkfft".
    pub solver: &'static str,
    /// Seconds per step.
    #[serde(flatten)]
    pub timings: Timings,
}

/// The outcome of [`sweep`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// By solver, then by precision, then by grid.
    pub rows: Vec<SweepRow>,
}

/// Passes on nothing but a request to stop.
struct Hushed<'a>(&'a dyn Monitor);

impl Monitor for Hushed<'_> {
    fn interrupted(&self) -> bool {
        self.0.interrupted()
    }
}

fn configuration(grid: usize) -> Result<Config> {
    let (dt, steps) = ((1.0 / grid as f64).min(0.01), ((1 << 22) / (grid * grid).max(1)).clamp(8, 500));
    let text = format!(
        r#"problem = "closure"
        flow = {{ viscosity = 4e-4, drag = 5e-3, forcing = "0.25*(cos(4*x) + cos(4*y))", duration = {} }}
        dns = {{ grid = {grid}, dt = {dt} }}
        les = {{ grid = {grid}, dt = {dt}, cutoff = {} }}
        control = {{ initial = "2e-4*(1 + 0.5*cos(pi*sigma))", s_max = 400 }}
        constraint = [{{ quantity = "enstrophy", equals = "target" }}]"#,
        dt * steps as f64,
        grid / 4
    );
    Config::parse(&text, Path::new(""), &[]).map_err(|error| error.about(format!("--grids {grid}")))
}

/// One cause, such as a missing GPU, can rule out a whole run of measurements.
fn warn_once_for_each_cause(skipped: &[(String, Error)], monitor: &dyn Monitor) {
    for alike in skipped.chunk_by(|(_, a), (_, b)| a == b) {
        let (first, cause) = &alike[0];
        let others = if alike.len() > 1 { format!(" and {} more", alike.len() - 1) } else { String::new() };
        monitor.warn(&format!("skipping {first}{others}: {cause}"));
    }
}

/// Times a standard closure problem on each of the `grids`, with every solver and precision that
/// the context's hardware leaves open. With `out`, also writes the table and its plot.
pub fn sweep(grids: &[usize], out: Option<&Path>, if_exists: IfExists, context: &Context) -> Result<Sweep> {
    let files = Files { outputs: &["summary.json"], ..Files::default() };
    let directory = out.map(|out| Directory::claim(out, if_exists, files, context.monitor)).transpose()?;
    let configs = grids.iter().map(|&grid| Ok((grid, configuration(grid)?))).collect::<Result<Vec<_>>>()?;
    let asked = &context.hardware;
    let solvers = [
        ("CPU", Backend::Cpu, None),
        ("WGSL", Backend::Gpu, Some(Fft::Wgsl)),
        ("vkfft", Backend::Gpu, Some(Fft::Vkfft)),
    ];
    let solvers = solvers.into_iter().filter(|&(_, backend, fft)| {
        let is_built = fft != Some(Fft::Vkfft) || cfg!(feature = "vkfft");
        [Backend::Auto, backend].contains(&asked.backend)
            && (fft.is_none() || asked.fft.map_or(is_built, |wanted| fft == Some(wanted)))
    });
    let precisions =
        asked.precision.map_or(vec![Precision::F64, Precision::F32], |precision| vec![precision]);
    let jobs: Vec<_> = solvers
        .flat_map(|solver| {
            precisions
                .iter()
                .flat_map(move |&precision| (0..grids.len()).map(move |grid| (solver, precision, grid)))
        })
        .collect();

    let (mut rows, mut skipped) = (Vec::new(), Vec::new());
    for (done, &((solver, backend, fft), precision, index)) in jobs.iter().enumerate() {
        let (grid, config) = &configs[index];
        context.monitor.progress("benchmark", done, jobs.len(), &format!("{solver}, {precision}, {grid}²"));
        let mut hardware = asked.on(backend);
        hardware.fft = fft;
        hardware.precision = Some(precision);
        hardware.device.take_if(|_| fft.is_none());
        // The targets of a benchmark are of no later use.
        let cache = tempfile::tempdir().map_err(|error| atomic::unwritable(&std::env::temp_dir(), &error))?;
        match bench(
            config,
            &Context {
                hardware,
                cache: cache.path().into(),
                monitor: &Hushed(context.monitor),
                team: context.team,
            },
        ) {
            Ok(timings) => rows.push(SweepRow { grid: *grid, solver, timings }),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => skipped.push((format!("{solver} in {precision} at {grid}²"), error)),
        }
    }
    context.monitor.progress("benchmark", jobs.len(), jobs.len(), "");
    warn_once_for_each_cause(&skipped, context.monitor);
    if let Some((_, failure)) = skipped.pop().filter(|_| rows.is_empty()) {
        return Err(failure);
    }
    let sweep = Sweep { rows };
    if let Some(directory) = directory {
        directory.clear()?;
        let mut sheet = Sheet::new("Time per step", String::new());
        (sheet.tables, sheet.figures) = (
            vec![TextTable { heading: "Milliseconds per step".into(), rows: sweep.table() }],
            vec![sweep.figure()],
        );
        directory.publish(&sheet)?;
        atomic::write_json(&directory.output("summary.json")?, &sweep)?;
    }
    Ok(sweep)
}

impl Sweep {
    fn table(&self) -> Vec<Vec<String>> {
        let row = |SweepRow { grid, solver, timings }: &SweepRow| {
            let times = [timings.forward, timings.gradient, timings.dns.unwrap_or_default()]
                .map(|seconds| format!("{:.3}", 1e3 * seconds));
            [
                vec![solver.to_string(), timings.provenance.precision.to_string(), format!("{grid}²")],
                times.to_vec(),
                vec![timings.provenance.device.clone()],
            ]
            .concat()
        };
        let header = ["Solver", "Precision", "Grid", "Forward, ms", "Gradient, ms", "DNS, ms", "Device"]
            .map(String::from)
            .to_vec();
        std::iter::once(header).chain(self.rows.iter().map(row)).collect()
    }

    fn figure(&self) -> Figure {
        let label = |row: &SweepRow| format!("{} {}", row.solver, row.timings.provenance.precision);
        let plot = |name: &str, seconds: fn(&Timings) -> f64| {
            let empty =
                Plot::new(Axis::log("grid points each way"), Axis::log(format!("{name}, ms per step")));
            self.rows.chunk_by(|a, b| label(a) == label(b)).enumerate().fold(empty, |plot, (index, rows)| {
                plot.line(
                    &label(&rows[0]),
                    Role::Own(index),
                    rows.iter().map(|row| row.grid as f64),
                    rows.iter().map(|row| 1e3 * seconds(&row.timings)),
                )
            })
        };
        let gpu = self
            .rows
            .iter()
            .find(|row| row.solver != "CPU")
            .map(|row| format!(" WGSL and vkfft ran on {}.", row.timings.provenance.device));
        let plots =
            [plot("forward", |timings| timings.forward), plot("gradient", |timings| timings.gradient)];
        Figure::new("speed", &format!("Time per LES step.{}", gpu.unwrap_or_default()), plots)
    }
}

impl std::fmt::Display for Sweep {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_rows(formatter, &self.table())
    }
}
