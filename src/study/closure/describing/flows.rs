//! Flows as the figures see them, and the figures that set them side by side.

use crate::closure::functional::{Integral, Observations, Sample};
use crate::closure::physics::Physics;
use crate::closure::problem::Window;
use crate::closure::statistics::Statistics;
use crate::closure::system::System;
use crate::closure::trajectory::Trajectory;
use crate::config::closure::ClosureConfig;
use crate::numeric::mean_of;
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::spectral::Spectrum;
use crate::time::Times;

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
    /// For each layer's vorticity, its integrals after each step and its mean energy spectrum.
    pub samples: Vec<Vec<Sample>>,
    pub spectra: Vec<Vec<f64>>,
    /// Of the top layer.
    pub statistics: Statistics,
    pub end: Option<&'a Spectrum>,
}

/// The views of some `observations` that are a layer's vorticity.
fn layers(observations: &Observations) -> impl Iterator<Item = Observations> {
    (0..observations.views().div_ceil(2)).map(|layer| observations.view(layer))
}

impl<'a> PlottedFlow<'a> {
    /// The series of the `first`, and the spectra of `all`.
    fn new(
        label: &'a str,
        role: Role,
        first: &Observations,
        all: &[&Observations],
        statistics: Statistics,
    ) -> Self {
        let spectrum = |layer: usize| {
            mean_of(Vec::from_iter(all.iter().map(|own| own.shells_in(&own.spectrum, layer).to_vec())).iter())
        };
        let samples: Vec<Vec<Sample>> = layers(first).map(|layer| layer.samples).collect();
        Self {
            label,
            role,
            spectra: (0..samples.len()).map(spectrum).collect(),
            samples,
            statistics,
            end: None,
        }
    }

    /// The series of the first run, and the statistics of all that did not blow up.
    pub fn of_runs(label: &'a str, role: Role, system: &System, runs: &'a [Trajectory]) -> Self {
        let stable = || runs.iter().filter(|run| !run.has_blown_up);
        let all: Vec<Observations> = stable().map(|run| run.observations(system)).collect();
        let statistics = Statistics::merged(stable().map(|run| &run.statistics));
        Self {
            end: Some(&runs[0].state),
            ..Self::new(label, role, &runs[0].observations(system), &Vec::from_iter(&all), statistics)
        }
    }

    pub fn of_windows(windows: &[Window]) -> Self {
        let all: Vec<&Observations> = windows.iter().map(|window| &window.target).collect();
        Self::new(
            "filtered DNS",
            Role::Truth,
            all[0],
            &all,
            Statistics::merged(windows.iter().map(|window| &window.statistics)),
        )
    }

    /// A `sequel` extends the series only.
    pub fn own(label: &'a str, system: &System, run: &'a Trajectory, sequel: Option<&Trajectory>) -> Self {
        Self::of_runs(label, Role::Own(0), system, std::slice::from_ref(run))
            .continued(sequel.map(|sequel| sequel.observations(system)).as_ref())
    }

    pub fn continued(mut self, sequel: Option<&Observations>) -> Self {
        for (samples, more) in self.samples.iter_mut().zip(sequel.into_iter().flat_map(layers)) {
            samples.extend(&more.samples[1..]);
        }
        self
    }

    pub fn series(&self, layer: usize, integral: Integral) -> impl Iterator<Item = f64> {
        self.samples[layer].iter().map(move |sample| sample[integral as usize])
    }
}

/// A `name`, with its `layer` if the flow has two.
pub fn in_layer(name: &str, layer: usize, physics: &Physics) -> String {
    if physics.layers() == 1 { name.into() } else { format!("{name}, {}", ["upper", "lower"][layer]) }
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
    [series_cover, means_cover]: [&str; 2],
    config: &ClosureConfig,
    training: Option<f64>,
    flows: &[PlottedFlow],
) -> Vec<Figure> {
    let (physics, times) = (&config.physics, Times::of(&config.physics));
    let series = |(layer, &(name, integral)): (usize, &(&str, Integral))| {
        let limit = OFF_SCALE * flows[0].series(layer, integral).fold(0.0, f64::max);
        let points = |flow: &PlottedFlow| {
            multiples(config.dt / times.unit())
                .zip(flow.series(layer, integral).take_while(|&value| value <= limit))
                .unzip()
        };
        Plot {
            band: training.map(|end| ([0.0, end / times.unit()], "training window".into())),
            ..plot_of(
                flows,
                Axis::linear(times.label("t")),
                Axis::linear(in_layer(name, layer, physics)),
                points,
            )
        }
    };
    let spectrum = |layer: usize| {
        plot_of(
            flows,
            Axis::log("wavenumber k"),
            Axis::log(in_layer("energy spectrum E(k)", layer, physics)),
            |flow| multiples(1.0).zip(flow.spectra[layer].clone()).unzip(),
        )
    };
    let density = plot_of(
        flows,
        Axis::linear(in_layer("vorticity ω", 0, physics)),
        Axis::log("probability density"),
        |flow| flow.statistics.vorticity.density(HISTOGRAM_BINS),
    );
    vec![
        Figure::new(
            &format!("{prefix}series"),
            &format!("Enstrophy and palinstrophy {series_cover}."),
            (0..physics.layers())
                .flat_map(|layer| INTEGRALS[..2].iter().map(move |integral| (layer, integral)))
                .map(series),
        ),
        Figure::new(
            &format!("{prefix}spectrum"),
            &format!("The mean energy spectrum, and the distribution of vorticity, {means_cover}."),
            (0..physics.layers()).map(spectrum).chain([density]),
        ),
    ]
}
