//! One closure's series, fields and figures.

use super::a_priori::APriori;
use super::flows::{HISTOGRAM_BINS, INTEGRALS, PlottedFlow, flow_figures, in_layer, multiples, plot_of};
use super::{coefficients, jets};
use crate::closure::climate::zonal_modes;
use crate::closure::model::ClosureModel;
use crate::closure::statistics::Statistics;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::report::figure::{Axis, Figure, Map, Role};
use crate::spectral::Spectrum;
use crate::study::closure::target::Target;
use crate::study::closure::target::plan::PICTURED_CUTOFF;
use crate::study::results::Results;
use crate::study::summary::ClosureSummary;
use crate::time::Times;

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
    pub a_priori: Option<APriori<'a>>,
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
            PlottedFlow::of_windows(&target.training()[..1]).continued(sequel.map(|window| &window.target))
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
        let suffixes: &[&str] = if self.config.physics.layers() == 1 { &[""] } else { &["_upper", "_lower"] };
        for ((name, integral), (layer, suffix)) in
            INTEGRALS.into_iter().flat_map(|own| suffixes.iter().enumerate().map(move |layer| (own, layer)))
        {
            series = named.iter().fold(series, |series, (prefix, flow)| {
                series.with(format!("{prefix}{name}{suffix}"), flow.series(layer, integral).take(steps + 1))
            });
        }
        let flux = |(index, name): (usize, &str)| {
            let resolved = plot_of(
                &flows,
                Axis::log("wavenumber k"),
                Axis::linear(in_layer(name, 0, &self.config.physics)),
                |flow| multiples(1.0).zip(flow.statistics.mean_fluxes()[index].clone()).unzip(),
            );
            self.a_priori.iter().fold(resolved, |plot, a_priori| a_priori.with_fluxes(plot, index))
        };
        let fluxes = ["energy flux", "enstrophy flux"].into_iter().enumerate().map(flux);
        let guess = self.guess.as_ref().map(|(control, _)| *control);
        let mut figures = coefficients::figures(self.model, self.control, self.flow.label, guess);
        figures.splice(..0, self.eddy_viscosity_figure());
        figures.extend(self.vorticity_figures(steps as f64 * dt));
        figures.extend(self.zonal_figure());
        let span = Times::of(&self.config.physics).text(steps as f64 * dt);
        let covered = match self.guess {
            Some(_) => format!(
                "over the first training window alone, which lasts {span} and says nothing of the long run"
            ),
            None => format!("over the whole run, which lasts {span}"),
        };
        figures.extend(flow_figures(
            "",
            ["from the start of the first window", &covered],
            self.config,
            self.guess.as_ref().map(|_| steps as f64 * dt),
            &flows,
        ));
        let subgrid = self
            .a_priori
            .as_ref()
            .map(|a_priori| format!(" The subgrid fluxes are a priori, {}.", a_priori.covered()));
        let caption = format!(
            "Fluxes by advection among the resolved modes, averaged {covered}.{} Positive is towards small scales.",
            subgrid.unwrap_or_default()
        );
        figures.push(Figure::new("fluxes", &caption, fluxes));
        figures.extend(self.a_priori.iter().flat_map(APriori::figures));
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
            a_priori: self.a_priori.as_ref().map(|a_priori| a_priori.summary.clone()),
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

    fn zonal_figure(&self) -> Option<Figure> {
        let physics = Some(&self.config.physics).filter(|physics| physics.beta != 0.0)?;
        let [truth, own] = [self.target.map(|target| &target.end[1]), self.flow.end]
            .map(|state| Vec::from_iter(state.map(|state| zonal_modes(&physics.vorticity(state, 0)))));
        let histories = [
            jets::History { label: "filtered DNS", role: Role::Truth, modes: &truth },
            jets::History { label: self.flow.label, role: Role::Own(0), modes: &own },
        ];
        Some(Figure::new(
            "zonal_flow",
            "The zonal-mean flow at that one time.",
            [jets::profiles(physics, &histories)],
        ))
    }

    fn vorticity_figures(&self, time: f64) -> Vec<Figure> {
        let physics = &self.config.physics;
        let quantity = if physics.is_stratified() { "potential vorticity q" } else { "vorticity ω" };
        let targets = self
            .target
            .iter()
            .flat_map(|target| [("DNS", false, &target.end[0]), ("filtered DNS", false, &target.end[1])]);
        let states: Vec<(&str, bool, &Spectrum)> =
            targets.chain(self.flow.end.map(|state| ("LES", true, state))).collect();
        let figure = |layer: usize| {
            let map = |&(title, is_own, state): &(&str, bool, &Spectrum)| {
                let grid = (2 * state.cutoff() + 2).clamp(192, 2 * PICTURED_CUTOFF + 2);
                Map::new(
                    title,
                    is_own,
                    ["x", "y", quantity],
                    [[0.0, physics.length]; 2],
                    true,
                    state.layer(layer).field(grid).view(),
                )
            };
            let name = in_layer(
                if physics.is_stratified() { "Potential vorticity" } else { "Vorticity" },
                layer,
                physics,
            );
            let caption = format!(
                "{name}{} at t = {}.",
                if physics.layers() > 1 { " layer," } else { "" },
                Times::of(physics).text(time)
            );
            Figure::new(["vorticity", "vorticity_lower"][layer], &caption, states.iter().map(map))
        };
        (0..physics.layers()).map(figure).collect()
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
        let (physics, layers) = (&self.config.physics, 0..self.config.physics.layers());
        let with_layer = |axes: &[&'static str]| [&["layer"][..physics.layers() - 1], axes].concat();
        if physics.layers() > 1 {
            dataset.coordinate("layer", "layer, from the top", [1.0, 2.0]);
        }
        let add_field =
            |dataset: &mut Dataset, [prefix, whose, when]: [&str; 3], state: &Spectrum, grid: usize| {
                let axes = with_layer(if prefix == "dns_" { &["y_dns", "x_dns"] } else { &["y", "x"] });
                let vorticity = layers.clone().flat_map(|layer| physics.vorticity(state, layer).field(grid));
                dataset.variable(
                    &format!("{prefix}vorticity"),
                    &format!("{whose} vorticity at the {when}"),
                    &axes,
                    vorticity,
                );
                if physics.is_stratified() {
                    dataset.variable(
                        &format!("{prefix}potential_vorticity"),
                        &format!("{whose} potential vorticity at the {when}"),
                        &axes,
                        state.fields(grid),
                    );
                }
            };
        self.flow.end.iter().for_each(|state| add_field(&mut dataset, ["", "LES", "end"], state, grid));
        if let Some(target) = self.target {
            add_field(&mut dataset, ["initial_", "filtered", "start"], &target.training()[0].initial, grid);
            add_field(&mut dataset, ["target_", "filtered DNS", "end"], &target.end[1], grid);
            let own_grid = if let TargetConfig::Dns(dns) = &self.config.target {
                dns.grid
            } else {
                2 * target.end[0].cutoff()
            };
            let fine = own_grid.min(2 * PICTURED_CUTOFF + 2);
            add_grid(&mut dataset, "_dns", fine);
            add_field(&mut dataset, ["dns_", "DNS", "end"], &target.end[0], fine);
        }
        let (length, shells) = (
            named.iter().map(|(_, flow)| flow.samples[0].len()).max().unwrap_or(0),
            self.config.filter.cutoff,
        );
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
                    &with_layer(&["t"]),
                    layers.clone().flat_map(|layer| padded(flow.series(layer, integral).collect(), length)),
                );
            }
            let spectra =
                flow.spectra.iter().flat_map(|spectrum| padded(spectrum.clone(), shells + 1).skip(1));
            dataset.variable(
                &format!("{prefix}spectrum"),
                &format!("time-averaged spectrum, {}", flow.label),
                &with_layer(&["k"]),
                spectra,
            );
            for (name, values) in
                ["energy_flux", "enstrophy_flux"].into_iter().zip(flow.statistics.mean_fluxes())
            {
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
        self.a_priori.iter().for_each(|a_priori| a_priori.add_to(&mut dataset));
        coefficients::add_to(&mut dataset, self.model, self.control);
        dataset
    }
}
