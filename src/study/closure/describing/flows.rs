//! Flows as the figures see them, and the figures that set them side by side.

use crate::closure::functional::{Integral, Sample};
use crate::closure::problem::Window;
use crate::closure::statistics::Statistics;
use crate::closure::system::System;
use crate::closure::trajectory::Trajectory;
use crate::numeric::mean_of;
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::spectral::Spectrum;

pub const INTEGRALS: [(&str, Integral); 3] = [
    ("enstrophy", Integral::Enstrophy),
    ("palinstrophy", Integral::Palinstrophy),
    ("energy", Integral::Energy),
];
pub const HISTOGRAM_BINS: usize = 70;
/// A series is drawn until it exceeds the first flow's largest value this many times.
const OFF_SCALE: f64 = 4.0;

/// One flow, as the figures see it.
#[derive(Clone)]
pub struct PlottedFlow<'a> {
    pub label: &'a str,
    pub role: Role,
    pub samples: Vec<Sample>,
    pub spectrum: Vec<f64>,
    pub statistics: Statistics,
    pub end: Option<&'a Spectrum>,
}

impl<'a> PlottedFlow<'a> {
    /// The series of the first run, and the statistics of all that did not blow up.
    pub fn of_runs(label: &'a str, role: Role, system: &System, runs: &'a [Trajectory]) -> Self {
        let stable = || runs.iter().filter(|run| !run.has_blown_up);
        let spectrum =
            mean_of(stable().map(|run| run.observations(system).spectrum).collect::<Vec<_>>().iter());
        let statistics = Statistics::merged(stable().map(|run| &run.statistics));
        Self {
            label,
            role,
            samples: runs[0].samples.clone(),
            spectrum,
            statistics,
            end: Some(&runs[0].state),
        }
    }

    pub fn of_windows(windows: &[Window]) -> Self {
        let (spectrum, statistics) = (
            mean_of(windows.iter().map(|window| &window.target.spectrum)),
            Statistics::merged(windows.iter().map(|window| &window.statistics)),
        );
        Self {
            label: "filtered DNS",
            role: Role::Truth,
            samples: windows[0].target.samples.clone(),
            spectrum,
            statistics,
            end: None,
        }
    }

    /// A `sequel` extends the series only.
    pub fn own(label: &'a str, system: &System, run: &'a Trajectory, sequel: Option<&Trajectory>) -> Self {
        Self::of_runs(label, Role::Own(0), system, std::slice::from_ref(run))
            .continued(sequel.map(|sequel| &sequel.samples[..]))
    }

    pub fn continued(mut self, sequel: Option<&[Sample]>) -> Self {
        self.samples.extend(sequel.into_iter().flatten().skip(1));
        self
    }

    pub fn series(&self, integral: Integral) -> impl Iterator<Item = f64> {
        self.samples.iter().map(move |sample| sample[integral as usize])
    }
}

pub fn multiples(spacing: f64) -> impl Iterator<Item = f64> {
    (0..).map(move |index: u32| f64::from(index) * spacing)
}

pub fn plot_of(
    flows: &[PlottedFlow],
    x: Axis,
    y: Axis,
    points: impl Fn(&PlottedFlow) -> (Vec<f64>, Vec<f64>),
) -> Plot {
    flows.iter().fold(Plot::new(x, y), |plot, flow| {
        let (x, y) = points(flow);
        plot.line(flow.label, flow.role, x, y)
    })
}

/// The time series, then the spectra and the vorticity's distribution. `training` ends the band.
pub fn flow_figures(
    prefix: &str,
    place: &str,
    dt: f64,
    training: Option<f64>,
    flows: &[PlottedFlow],
) -> Vec<Figure> {
    let series = |&(name, integral): &(&str, Integral)| {
        let limit = OFF_SCALE * flows[0].series(integral).fold(0.0, f64::max);
        let points = |flow: &PlottedFlow| {
            multiples(dt).zip(flow.series(integral).take_while(|&value| value <= limit)).unzip()
        };
        Plot {
            band: training.map(|end| ([0.0, end], "training window".into())),
            ..plot_of(flows, Axis::linear("t"), Axis::linear(name), points)
        }
    };
    let spectra = plot_of(flows, Axis::log("wavenumber k"), Axis::log("energy spectrum E(k)"), |flow| {
        multiples(1.0).zip(flow.spectrum.clone()).unzip()
    });
    let density = plot_of(flows, Axis::linear("vorticity ω"), Axis::log("probability density"), |flow| {
        flow.statistics.vorticity.density(HISTOGRAM_BINS)
    });
    vec![
        Figure::new(
            &format!("{prefix}series"),
            &format!("Enstrophy and palinstrophy {place}."),
            INTEGRALS[..2].iter().map(series),
        ),
        Figure::new(
            &format!("{prefix}spectrum"),
            &format!("The time-averaged energy spectrum, and the distribution of vorticity, {place}."),
            [spectra, density],
        ),
    ]
}
