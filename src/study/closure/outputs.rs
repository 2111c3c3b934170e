//! The series, fields and figures of a closure.

use std::f64::consts::TAU;

use super::target::{PICTURED_CUTOFF, Target};
use crate::closure::basis::Basis;
use crate::closure::functional::{Integral, Sample};
use crate::closure::problem::{Window, mean_of};
use crate::closure::statistics::Statistics;
use crate::closure::system::Ansatz;
use crate::closure::trajectory::Trajectory;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::numeric::spaced;
use crate::report::figure::{Axis, Figure, Map, Plot, Role};
use crate::spectral::Spectrum;
use crate::study::results::Results;
use crate::study::summary::ClosureSummary;

const INTEGRALS: [(&str, Integral); 3] = [
    ("enstrophy", Integral::Enstrophy),
    ("palinstrophy", Integral::Palinstrophy),
    ("energy", Integral::Energy),
];
const HISTOGRAM_BINS: usize = 70;
/// A series is drawn until it exceeds the first flow's largest value this many times.
const OFF_SCALE: f64 = 4.0;

/// One flow, as the figures see it.
#[derive(Clone)]
pub struct Shown<'a> {
    pub label: &'a str,
    pub role: Role,
    pub samples: Vec<Sample>,
    pub spectrum: Vec<f64>,
    pub statistics: Statistics,
    pub end: Option<&'a Spectrum>,
}

/// A closure on the first window.
pub struct Scene<'a> {
    pub config: &'a ClosureConfig,
    pub ansatz: Ansatz,
    pub basis: &'a Basis,
    pub control: &'a [f64],
    pub leith: Option<f64>,
    /// Of all the flow that the closure was fitted to, or ran on.
    pub usage: &'a Statistics,
    pub target: Option<&'a Target>,
    pub model: Shown<'a>,
    /// The initial control and its flow, after an optimisation.
    pub guess: Option<(&'a [f64], Shown<'a>)>,
    /// A simulation's snapshots, each with its step.
    pub snapshots: Vec<(usize, &'a Spectrum)>,
}

impl<'a> Shown<'a> {
    /// The series of the first run, and the statistics of all that did not blow up.
    pub fn of_runs(label: &'a str, role: Role, runs: &'a [Trajectory]) -> Self {
        let stable = || runs.iter().filter(|run| !run.has_blown_up);
        let spectrum = mean_of(stable().map(|run| run.observations().spectrum).collect::<Vec<_>>().iter());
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
    pub fn own(label: &'a str, run: &'a Trajectory, sequel: Option<&Trajectory>) -> Self {
        Self::of_runs(label, Role::Own(0), std::slice::from_ref(run))
            .continued(sequel.map(|sequel| &sequel.samples[..]))
    }

    fn continued(mut self, sequel: Option<&[Sample]>) -> Self {
        self.samples.extend(sequel.into_iter().flatten().skip(1));
        self
    }

    fn series(&self, integral: Integral) -> impl Iterator<Item = f64> {
        self.samples.iter().map(move |sample| sample[integral as usize])
    }
}

fn multiples(spacing: f64) -> impl Iterator<Item = f64> {
    (0..).map(move |index: u32| f64::from(index) * spacing)
}

fn plot_of(flows: &[Shown], x: Axis, y: Axis, points: impl Fn(&Shown) -> (Vec<f64>, Vec<f64>)) -> Plot {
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
    flows: &[Shown],
) -> Vec<Figure> {
    let series = |&(name, integral): &(&str, Integral)| {
        let limit = OFF_SCALE * flows[0].series(integral).fold(0.0, f64::max);
        let points = |flow: &Shown| {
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

impl Scene<'_> {
    pub fn results(&self) -> Results {
        let reference = self.target.map(|target| {
            let sequel = target
                .free_run
                .as_ref()
                .filter(|_| self.guess.is_some() && self.config.windows.counts == [1, 0, 0]);
            Shown::of_windows(&target.windows[0][..1])
                .continued(sequel.map(|window| &window.target.samples[..]))
        });
        let flows: Vec<Shown> = reference
            .iter()
            .chain(self.guess.as_ref().map(|(_, flow)| flow))
            .chain([&self.model])
            .cloned()
            .collect();
        let (dt, steps) = (
            self.config.dt,
            if self.guess.is_some() { self.config.steps } else { self.config.simulate.steps },
        );
        let named: Vec<(&str, &Shown)> =
            reference.iter().map(|flow| ("target_", flow)).chain([("", &self.model)]).collect();

        let mut series = Columns::default().with("t", multiples(dt).take(steps + 1));
        for (name, integral) in INTEGRALS {
            series = named.iter().fold(series, |series, (prefix, flow)| {
                series.with(format!("{prefix}{name}"), flow.series(integral).take(steps + 1))
            });
        }
        let flux = |(index, name): (usize, &str)| {
            plot_of(&flows, Axis::log("wavenumber k"), Axis::linear(name), |flow| {
                multiples(1.0).zip(flow.statistics.mean_fluxes()[index].clone()).unzip()
            })
        };
        let fluxes = ["energy flux", "enstrophy flux"].into_iter().enumerate().map(flux);
        let mut figures = vec![self.closure_figure(), self.vorticity_figure(steps as f64 * dt)];
        figures.extend(flow_figures(
            "",
            "of the resolved modes",
            dt,
            self.guess.as_ref().map(|_| steps as f64 * dt),
            &flows,
        ));
        figures.push(Figure::new(
            "fluxes",
            "Time-averaged fluxes by advection among the resolved modes. Positive is towards small scales.",
            fluxes,
        ));
        let closure = ClosureSummary {
            s_max: self.ansatz.s_max,
            largest_s: self.usage.largest_s,
            s_max_exceeded: self.usage.exceeding_share(),
            leith_phi: self.leith,
        };
        Results {
            series,
            fields: self.dataset(&named),
            figures,
            closure: Some(closure),
            ..Results::default()
        }
    }

    fn closure_figure(&self) -> Figure {
        let roots = spaced(0.0, self.ansatz.s_max.sqrt(), 400);
        let curve = |plot: Plot, label: &str, role: Role, control: &[f64]| {
            let table = self.basis.table(control);
            plot.line(
                label,
                role,
                roots.clone(),
                roots
                    .iter()
                    .map(|root| self.ansatz.scale(root * root) * table.at(root * root / self.ansatz.s_max)),
            )
        };
        let mut plot = Plot::new(Axis::linear("√s = |∇ω|"), Axis::linear("eddy viscosity ν"));
        let leith = self.leith.map(|phi| vec![phi; self.control.len()]);
        if let Some(leith) = &leith {
            plot = curve(plot, "Leith", Role::Baseline(0), leith);
        }
        if let Some((guess, _)) = self.guess.as_ref().filter(|(guess, _)| Some(*guess) != leith.as_deref()) {
            plot = curve(plot, "initial guess", Role::Baseline(1), guess);
        }
        plot = curve(plot, self.model.label, Role::Own(0), self.control);
        plot.band = Some(([0.0, self.usage.largest_s.sqrt()], "values that occur".into()));

        let target = self.target.map(|target| Shown::of_windows(&target.windows[0]));
        let flows: Vec<Shown> = target
            .into_iter()
            .chain([Shown { statistics: self.usage.clone(), ..self.model.clone() }])
            .collect();
        let density =
            plot_of(&flows, Axis::linear("√s = |∇ω|"), Axis::log("probability density"), |flow| {
                flow.statistics.gradient.density(HISTOGRAM_BINS)
            });
        Figure::new("closure", "The eddy viscosity, and the distribution of its argument.", [plot, density])
    }

    fn vorticity_figure(&self, time: f64) -> Figure {
        let map = |title: &str, is_own: bool, state: &Spectrum| {
            let grid = (2 * state.cutoff() + 2).clamp(192, 2 * PICTURED_CUTOFF + 2);
            Map::new(
                title,
                is_own,
                ["x", "y", "vorticity ω"],
                [[0.0, TAU]; 2],
                true,
                state.field(grid).view(),
            )
        };
        let targets = self.target.iter().flat_map(|target| {
            [map("DNS", false, &target.end[0]), map("filtered DNS", false, &target.end[1])]
        });
        let model = self.model.end.map(|state| map("LES", true, state));
        Figure::new(
            "vorticity",
            &format!("Vorticity at t = {}.", (time * 1e6).round() / 1e6),
            targets.chain(model),
        )
    }

    fn dataset(&self, named: &[(&str, &Shown)]) -> Dataset {
        let (mut dataset, grid, dt) = (Dataset::default(), self.config.grid, self.config.dt);
        let add_grid = |dataset: &mut Dataset, suffix: &str, grid: usize| {
            ["y", "x"].iter().for_each(|name| {
                dataset.coordinate(&format!("{name}{suffix}"), name, multiples(TAU / grid as f64).take(grid))
            });
        };
        add_grid(&mut dataset, "", grid);
        self.model.end.iter().for_each(|state| {
            dataset.variable("vorticity", "LES vorticity at the end", &["y", "x"], state.field(grid))
        });
        if let Some(target) = self.target {
            dataset.variable(
                "initial_vorticity",
                "filtered vorticity at the start",
                &["y", "x"],
                target.windows[0][0].initial.field(grid),
            );
            dataset.variable(
                "target_vorticity",
                "filtered DNS vorticity at the end",
                &["y", "x"],
                target.end[1].field(grid),
            );
            let own_grid = if let TargetConfig::Dns { grid, .. } = self.config.target {
                grid
            } else {
                2 * target.end[0].cutoff()
            };
            let fine = own_grid.min(2 * PICTURED_CUTOFF + 2);
            add_grid(&mut dataset, "_dns", fine);
            dataset.variable(
                "dns_vorticity",
                "DNS vorticity at the end",
                &["y_dns", "x_dns"],
                target.end[0].field(fine),
            );
        }
        if !self.snapshots.is_empty() {
            dataset.coordinate(
                "time",
                "time of the snapshots",
                self.snapshots.iter().map(|(step, _)| *step as f64 * dt),
            );
            dataset.variable(
                "snapshots",
                "LES vorticity",
                &["time", "y", "x"],
                self.snapshots.iter().flat_map(|(_, state)| state.field(grid)),
            );
        }

        let (length, shells) =
            (named.iter().map(|(_, flow)| flow.samples.len()).max().unwrap_or(0), self.config.cutoff);
        let padded = |values: Vec<f64>, length: usize| {
            values.into_iter().chain(std::iter::repeat(f64::NAN)).take(length)
        };
        dataset.coordinate("t", "time", multiples(dt).take(length));
        dataset.coordinate("k", "wavenumber of the shell", multiples(1.0).skip(1).take(shells));
        for (prefix, flow) in named {
            for (name, integral) in INTEGRALS {
                dataset.variable(
                    &format!("{prefix}{name}"),
                    &format!("{name}, {}", flow.label),
                    &["t"],
                    padded(flow.series(integral).collect(), length),
                );
            }
            let [energy_flux, enstrophy_flux] = flow.statistics.mean_fluxes();
            for (name, values) in [
                ("spectrum", flow.spectrum.clone()),
                ("energy_flux", energy_flux),
                ("enstrophy_flux", enstrophy_flux),
            ] {
                dataset.variable(
                    &format!("{prefix}{name}"),
                    &format!("time-averaged {name}, {}", flow.label),
                    &["k"],
                    padded(values, shells + 1).skip(1),
                );
            }
            let ((centres, density), axis) =
                (flow.statistics.vorticity.density(HISTOGRAM_BINS), format!("{prefix}omega"));
            dataset.coordinate(&axis, "vorticity", centres);
            dataset.variable(
                &format!("{prefix}vorticity_pdf"),
                &format!("probability density of vorticity, {}", flow.label),
                &[&axis],
                density,
            );
        }
        let s: Vec<f64> = self.basis.points.iter().map(|sigma| sigma * self.ansatz.s_max).collect();
        dataset.coordinate("s", "squared vorticity gradient", s.clone());
        dataset.variable("phi", "control", &["s"], self.control.to_vec());
        dataset.variable(
            "nu",
            "eddy viscosity",
            &["s"],
            s.iter().zip(self.control).map(|(&s, phi)| self.ansatz.scale(s) * phi),
        );
        dataset
    }
}
