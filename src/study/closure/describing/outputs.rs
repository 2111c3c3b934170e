//! One closure's series, fields and figures.

use super::coefficients;
use super::flows::{HISTOGRAM_BINS, INTEGRALS, PlottedFlow, flow_figures, multiples, plot_of};
use crate::closure::model::ClosureModel;
use crate::closure::statistics::Statistics;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::report::figure::{Axis, Figure, Map};
use crate::spectral::Spectrum;
use crate::study::closure::target::Target;
use crate::study::closure::target::plan::PICTURED_CUTOFF;
use crate::study::results::Results;
use crate::study::summary::ClosureSummary;

/// A closure on the first window.
pub struct ClosureOutputs<'a> {
    pub config: &'a ClosureConfig,
    pub model: &'a ClosureModel,
    pub control: &'a [f64],
    pub leith: Option<f64>,
    /// Of all the flow that the closure was fitted to, or ran on.
    pub usage: &'a Statistics,
    pub target: Option<&'a Target>,
    pub flow: PlottedFlow<'a>,
    /// The initial control and its flow, after an optimisation.
    pub guess: Option<(&'a [f64], PlottedFlow<'a>)>,
}

impl ClosureOutputs<'_> {
    pub fn results(&self) -> Results {
        let reference = self.target.map(|target| {
            let sequel = target
                .free_run
                .as_ref()
                .filter(|_| self.guess.is_some() && self.config.windows.counts == [1, 0, 0]);
            PlottedFlow::of_windows(&target.training()[..1])
                .continued(sequel.map(|window| &window.target.samples[..]))
        });
        let flows: Vec<PlottedFlow> = reference
            .iter()
            .chain(self.guess.as_ref().map(|(_, flow)| flow))
            .chain([&self.flow])
            .cloned()
            .collect();
        let (dt, steps) = (
            self.config.dt,
            if self.guess.is_some() { self.config.steps } else { self.config.simulate.steps },
        );
        let named: Vec<(&str, &PlottedFlow)> =
            reference.iter().map(|flow| ("target_", flow)).chain([("", &self.flow)]).collect();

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
        let guess = self.guess.as_ref().map(|(control, _)| *control);
        let mut figures = coefficients::figures(self.model, self.control, self.flow.label, guess);
        figures.splice(..0, self.eddy_viscosity_figure());
        figures.push(self.vorticity_figure(steps as f64 * dt));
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
        let closure = self.model.eddy_viscosity().map(|(_, term)| ClosureSummary {
            s_max: term.ansatz.s_max,
            largest_s: self.usage.largest_s,
            s_max_exceeded: self.usage.exceeding_share(),
            leith_phi: self.leith,
        });
        Results {
            series,
            fields: self.dataset(&named),
            figures,
            closure,
            terms: coefficients::summaries(self.model, self.control),
            ..Results::default()
        }
    }

    fn eddy_viscosity_figure(&self) -> Option<Figure> {
        let guess = self.guess.as_ref().map(|(control, _)| *control);
        let mut plot =
            coefficients::eddy_viscosity(self.model, self.control, self.flow.label, guess, self.leith)?;
        plot.band = Some(([0.0, self.usage.largest_s.sqrt()], "values that occur".into()));

        let target = self.target.map(|target| PlottedFlow::of_windows(target.training()));
        let flows: Vec<PlottedFlow> = target
            .into_iter()
            .chain([PlottedFlow { statistics: self.usage.clone(), ..self.flow.clone() }])
            .collect();
        let density =
            plot_of(&flows, Axis::linear("√s = |∇ω|"), Axis::log("probability density"), |flow| {
                flow.statistics.gradient.density(HISTOGRAM_BINS)
            });
        Some(Figure::new(
            "closure",
            "The eddy viscosity, and the distribution of its argument.",
            [plot, density],
        ))
    }

    fn vorticity_figure(&self, time: f64) -> Figure {
        let map = |title: &str, is_own: bool, state: &Spectrum| {
            let grid = (2 * state.cutoff() + 2).clamp(192, 2 * PICTURED_CUTOFF + 2);
            Map::new(
                title,
                is_own,
                ["x", "y", "vorticity ω"],
                [[0.0, self.config.physics.length]; 2],
                true,
                state.field(grid).view(),
            )
        };
        let targets = self.target.iter().flat_map(|target| {
            [map("DNS", false, &target.end[0]), map("filtered DNS", false, &target.end[1])]
        });
        let model = self.flow.end.map(|state| map("LES", true, state));
        Figure::new(
            "vorticity",
            &format!("Vorticity at t = {}.", (time * 1e6).round() / 1e6),
            targets.chain(model),
        )
    }

    fn dataset(&self, named: &[(&str, &PlottedFlow)]) -> Dataset {
        let (mut dataset, grid, dt) = (Dataset::default(), self.config.grid, self.config.dt);
        let add_grid = |dataset: &mut Dataset, suffix: &str, grid: usize| {
            ["y", "x"].iter().for_each(|name| {
                dataset.coordinate(
                    &format!("{name}{suffix}"),
                    name,
                    multiples(self.config.physics.length / grid as f64).take(grid),
                )
            });
        };
        add_grid(&mut dataset, "", grid);
        self.flow.end.iter().for_each(|state| {
            dataset.variable("vorticity", "LES vorticity at the end", &["y", "x"], state.field(grid))
        });
        if let Some(target) = self.target {
            dataset.variable(
                "initial_vorticity",
                "filtered vorticity at the start",
                &["y", "x"],
                target.training()[0].initial.field(grid),
            );
            dataset.variable(
                "target_vorticity",
                "filtered DNS vorticity at the end",
                &["y", "x"],
                target.end[1].field(grid),
            );
            let own_grid = if let TargetConfig::Dns(dns) = &self.config.target {
                dns.grid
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
        let (length, shells) =
            (named.iter().map(|(_, flow)| flow.samples.len()).max().unwrap_or(0), self.config.filter.cutoff);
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
        coefficients::add_to(&mut dataset, self.model, self.control);
        dataset
    }
}
