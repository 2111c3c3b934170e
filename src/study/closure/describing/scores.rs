//! The figures of a scorecard.

use num_complex::Complex64;

use super::flows::{in_layer, multiples};
use super::jets::{History, hovmoller, profiles};
use crate::closure::climate::{BINS, ClimateSample, SKILFUL, mean, spectrum_intervals};
use crate::closure::decay::{Decay, Ensemble};
use crate::closure::jets;
use crate::config::closure::ClosureConfig;
use crate::numeric::{mean_of, scaled};
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::study::closure::target::reference::Reference;
use crate::time::Times;

/// The points on a cumulative distribution.
const QUANTILES: usize = 200;

type Points = (Vec<f64>, Vec<f64>);

/// The runs of a closure that did best in each score.
pub struct Shown<'a> {
    /// In the distance, the spectrum and the tails.
    pub climates: [Option<&'a [ClimateSample]>; 3],
    pub jets: Option<&'a [ClimateSample]>,
    /// In each of `Decay::ALL`.
    pub ensembles: [Ensemble<'a>; 3],
    pub correlations: &'a [Vec<f64>],
}

/// What the figures show of one closure. A part is empty if it has no such score.
pub struct Drawn {
    label: String,
    quantiles: [Vec<f64>; 4],
    energies: Vec<f64>,
    intervals: Vec<[f64; 2]>,
    magnitudes: Vec<f64>,
    correlations: Vec<f64>,
    zonal_spectrum: Vec<f64>,
    /// Of the first member.
    zonal_modes: Vec<Vec<Complex64>>,
    /// For each of `Decay::ALL`, the ensemble's means at each time.
    decays: [Vec<Vec<f64>>; 3],
}

impl Drawn {
    /// A member has so many `samples`.
    pub fn new(
        label: String,
        Shown { climates, jets, ensembles, correlations }: Shown,
        samples: usize,
    ) -> Self {
        let decay = |index: usize| {
            let (ensemble, members) = (ensembles[index], ensembles[index].len());
            if members == 0 {
                Vec::new()
            } else {
                Decay::ALL[index].means(ensemble, &vec![1.0 / members as f64; members])
            }
        };
        let quantiles = |band: usize| {
            let mut values: Vec<f64> =
                climates[0].into_iter().flatten().map(|sample| sample.bands[band]).collect();
            values.sort_by(f64::total_cmp);
            (0..QUANTILES)
                .filter_map(|index| values.get((2 * index + 1) * values.len() / (2 * QUANTILES)))
                .copied()
                .collect()
        };
        let mean = |samples: Option<&[ClimateSample]>, part: fn(&ClimateSample) -> &[f64]| {
            samples
                .map(|samples| mean(samples, &vec![1.0 / samples.len() as f64; samples.len()], part))
                .unwrap_or_default()
        };
        Self {
            label,
            quantiles: std::array::from_fn(quantiles),
            energies: mean(climates[1], |sample| &sample.energies),
            magnitudes: mean(climates[2], |sample| &sample.magnitudes),
            correlations: mean_of(correlations.iter()),
            intervals: climates[1].map(spectrum_intervals).unwrap_or_default(),
            zonal_spectrum: jets.map(jets::spectrum).unwrap_or_default(),
            zonal_modes: jets
                .into_iter()
                .flatten()
                .take(samples)
                .map(|sample| sample.zonal.clone())
                .collect(),
            decays: std::array::from_fn(decay),
        }
    }
}

struct Drawing<'a> {
    config: &'a ClosureConfig,
    reference: &'a Reference,
    truth: Drawn,
    /// The learned one first.
    closures: &'a [Drawn],
}

fn shells() -> impl Iterator<Item = f64> {
    multiples(1.0).skip(1)
}

pub fn figures(config: &ClosureConfig, reference: &Reference, closures: &[Drawn]) -> Vec<Figure> {
    let climate = reference.drift.is_none().then_some(&reference.samples[..]);
    let shown = Shown {
        climates: [climate; 3],
        jets: climate,
        ensembles: [&reference.ensemble; 3],
        correlations: &[],
    };
    let samples = Some(closures[0].zonal_modes.len()).filter(|&samples| samples > 0).unwrap_or(usize::MAX);
    let drawing =
        Drawing { config, reference, truth: Drawn::new("filtered DNS".into(), shown, samples), closures };
    match reference.drift {
        Some(_) => vec![drawing.decay(), drawing.forecasts()],
        None => {
            let jets = (config.physics.beta != 0.0).then(|| drawing.jets()).into_iter().flatten();
            [drawing.spectra(), drawing.distributions(), drawing.forecasts()]
                .into_iter()
                .chain(jets)
                .collect()
        }
    }
}

impl Drawing<'_> {
    fn plot(&self, x: Axis, y: Axis, points: impl Fn(&Drawn) -> Points) -> Plot {
        let baselines =
            self.closures[1..].iter().enumerate().map(|(index, drawn)| (drawn, Role::Baseline(index)));
        let all = std::iter::once((&self.truth, Role::Truth))
            .chain(baselines)
            .chain([(&self.closures[0], Role::Own(0))]);
        all.fold(Plot::new(x, y), |plot, (drawn, role)| {
            let (x, y) = points(drawn);
            plot.line(&drawn.label, role, x, y)
        })
    }

    /// The time between two samples.
    fn interval(&self) -> f64 {
        self.reference.interval as f64 * self.config.dt
    }

    /// One `layer`'s part of some values for each shell.
    fn in_layer<'v, T>(&self, values: &'v [T], layer: usize) -> &'v [T] {
        values.chunks(self.config.filter.cutoff).nth(layer).unwrap_or_default()
    }

    fn spectra(&self) -> Figure {
        let physics = &self.config.physics;
        let over = |layer: usize, x: Axis, y: &str, units: Vec<f64>| {
            let plot = self.plot(x, Axis::log(in_layer(y, layer, physics)), |drawn| {
                shells()
                    .zip(
                        self.in_layer(&drawn.energies, layer)
                            .iter()
                            .zip(&units)
                            .map(|(energy, unit)| energy / unit),
                    )
                    .unzip()
            });
            [&self.truth, &self.closures[0]].into_iter().fold(plot, |plot, drawn| {
                let ends = self
                    .in_layer(&drawn.intervals, layer)
                    .iter()
                    .zip(&units)
                    .map(|(ends, unit)| ends.map(|end| end / unit));
                plot.with_interval(&drawn.label, shells(), ends)
            })
        };
        let panels = |layer: usize| {
            [
                over(
                    layer,
                    Axis::log("shell k"),
                    "energy spectrum E(k)",
                    vec![physics.radius().powi(-4); self.config.filter.cutoff],
                ),
                over(
                    layer,
                    Axis::linear("shell k"),
                    "E(k) / the filtered DNS's",
                    self.in_layer(&self.truth.energies, layer).to_vec(),
                ),
            ]
        };
        let caption = "Energy spectra averaged over the whole free runs, and their ratio to the reference's. The shades are the 95 % intervals of the reference and of the scored closure.";
        Figure::new("score_spectrum", caption, (0..physics.layers()).flat_map(panels))
    }

    fn distributions(&self) -> Figure {
        let band = |(index, name): (usize, &str)| {
            let (split, median) = (self.reference.sampler.split, self.truth.quantiles[index][QUANTILES / 2]);
            let shells = crate::config::bands::text(if index < 2 {
                [1, split]
            } else {
                [split + 1, self.config.filter.cutoff]
            });
            self.plot(
                Axis::log(format!("{name} in {shells} / the DNS's median")),
                Axis::linear("share of the time below"),
                |drawn| {
                    let shares = (0..QUANTILES).map(|index| (index as f64 + 0.5) / QUANTILES as f64);
                    drawn.quantiles[index].iter().map(|value| value / median).zip(shares).unzip()
                },
            )
        };
        Figure::new(
            "score_distance",
            "The distributions of the two bands' energy and enstrophy in the free runs. The distance sums the four largest vertical gaps from the reference.",
            ["energy", "enstrophy", "energy", "enstrophy"].into_iter().enumerate().map(band),
        )
    }

    fn forecasts(&self) -> Figure {
        let (physics, width) = (&self.config.physics, self.reference.sampler.bin_width());
        let tails =
            self.plot(Axis::linear(in_layer("|ω|", 0, physics)), Axis::log("probability density"), |drawn| {
                let centres = multiples(width).map(|edge| edge + 0.5 * width).take(BINS - 1);
                centres.zip(drawn.magnitudes.iter().map(|share| share / width)).unzip()
            });
        let times = Times::of(physics);
        let interval = self.reference.forecast_interval as f64 * self.config.dt / times.unit();
        let forecasts = self.plot(
            Axis::linear(times.label("lead time")),
            Axis::linear("correlation with the filtered DNS"),
            |drawn| multiples(interval).zip(drawn.correlations.iter().copied()).unzip(),
        );
        let lead = interval * (self.closures[0].correlations.len() - 1) as f64;
        let caption = format!(
            "The mean correlation of {} forecasts, whose horizon is where it falls to 0.9{}.",
            self.reference.forecasts.len(),
            if tails.curves.is_empty() { "" } else { ", and the distribution of |ω| in the free runs" }
        );
        Figure::new(
            "score_forecasts",
            &caption,
            [forecasts.line("threshold of 0.9", Role::Guide, [0.0, lead], [SKILFUL; 2]), tails],
        )
    }

    fn jets(&self) -> [Figure; 2] {
        let physics = &self.config.physics;
        let histories = [(&self.truth, Role::Truth), (&self.closures[0], Role::Own(0))]
            .map(|(drawn, role)| History { label: &drawn.label, role, modes: &drawn.zonal_modes });
        let spectrum = self.plot(
            Axis::linear("waves across the box"),
            Axis::log(in_layer("energy of the zonal mean", 0, physics)),
            |drawn| shells().zip(scaled(physics.radius().powi(4), &drawn.zonal_spectrum)).unzip(),
        );
        let caption = "The zonal-mean flow averaged over those stretches, and its spectrum over the whole runs. Jets wander, so their places need not agree.";
        [
            hovmoller(
                "score_hovmoller",
                "in the first member of the free run and in as long a stretch of the reference",
                physics,
                self.interval(),
                &histories,
            ),
            Figure::new("score_jets", caption, [profiles(physics, &histories), spectrum]),
        ]
    }

    fn decay(&self) -> Figure {
        let (physics, times) = (&self.config.physics, Times::of(&self.config.physics));
        let moments = || multiples(self.interval() / times.unit()).skip(1);
        let series = |(index, name, power): (usize, &str, i32)| {
            let (x, truth) = (Axis::linear(times.label("t from the start")), &self.truth.decays[index]);
            [
                self.plot(x.clone(), Axis::log(name), |drawn| {
                    moments()
                        .zip(drawn.decays[index].iter().map(|mean| mean[0] * physics.radius().powi(power)))
                        .unzip()
                }),
                self.plot(x, Axis::linear(format!("{name} / the filtered DNS's")), |drawn| {
                    moments()
                        .zip(drawn.decays[index].iter().zip(truth).map(|(own, truth)| own[0] / truth[0]))
                        .unzip()
                }),
            ]
        };
        let last = self.truth.decays[2].len() - 1;
        let spectrum = |sample: usize| {
            let name = format!("E(k) at t = {}", times.text((sample + 1) as f64 * self.interval()));
            self.plot(Axis::log("shell k"), Axis::log(in_layer(&name, 0, physics)), |drawn| {
                let energies =
                    drawn.decays[2].get(sample).map_or(&[][..], |energies| self.in_layer(energies, 0));
                shells().zip(scaled(physics.radius().powi(4), energies)).unzip()
            })
        };
        let panels = [(1, "enstrophy", 2), (0, "energy", 4)]
            .into_iter()
            .flat_map(series)
            .chain([last / 4, last].map(spectrum));
        let caption = "Means over the realisations, each of which starts from the filtered DNS, at matched times. A tuned baseline has its own best constant in each row.";
        Figure::new("score_decay", caption, panels)
    }
}
