//! The figures of a scorecard.

use super::flows::{in_layer, multiples};
use crate::closure::climate::{BINS, ClimateSample, SKILFUL, mean};
use crate::config::closure::ClosureConfig;
use crate::numeric::mean_of;
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::study::closure::target::reference::Reference;
use crate::time::Times;

/// The points on a cumulative distribution.
const QUANTILES: usize = 200;

type Points = (Vec<f64>, Vec<f64>);

/// What the figures show of one closure. The climate's parts are empty if it was unstable.
pub struct Drawn {
    label: String,
    quantiles: [Vec<f64>; 4],
    energies: Vec<f64>,
    magnitudes: Vec<f64>,
    correlations: Vec<f64>,
}

impl Drawn {
    /// `climates` are those that did best in the distance, the spectrum and the tails.
    pub fn new(label: String, climates: [Option<&[ClimateSample]>; 3], correlations: &[Vec<f64>]) -> Self {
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
        }
    }
}

/// The learned closure is the first of the `closures`.
pub fn figures(config: &ClosureConfig, reference: &Reference, closures: &[Drawn]) -> Vec<Figure> {
    let truth = Drawn::new("filtered DNS".into(), [Some(&reference.samples[..]); 3], &[]);
    let plot = |x: Axis, y: Axis, points: &dyn Fn(&Drawn) -> Points| {
        let baselines = closures[1..].iter().enumerate().map(|(index, drawn)| (drawn, Role::Baseline(index)));
        let all =
            std::iter::once((&truth, Role::Truth)).chain(baselines).chain([(&closures[0], Role::Own(0))]);
        all.fold(Plot::new(x, y), |plot, (drawn, role)| {
            let (x, y) = points(drawn);
            plot.line(&drawn.label, role, x, y)
        })
    };
    let (shells, width) = (|| multiples(1.0).skip(1), reference.sampler.bin_width());
    let (physics, times) = (&config.physics, Times::of(&config.physics));
    let spectra = |layer: usize| {
        let own = |drawn: &Drawn| {
            drawn.energies.chunks(config.filter.cutoff).nth(layer).unwrap_or_default().to_vec()
        };
        let spectrum = plot(
            Axis::log("shell k"),
            Axis::log(in_layer("energy spectrum E(k)", layer, physics)),
            &|drawn| shells().zip(own(drawn).iter().map(|energy| energy * physics.radius().powi(4))).unzip(),
        );
        let ratio = plot(
            Axis::linear("shell k"),
            Axis::log(in_layer("E(k) / the filtered DNS's", layer, physics)),
            &|drawn| shells().zip(own(drawn).iter().zip(own(&truth)).map(|(own, truth)| own / truth)).unzip(),
        );
        [spectrum, ratio]
    };
    let band = |(index, name): (usize, &str)| {
        let (split, median) = (reference.sampler.split, truth.quantiles[index][QUANTILES / 2]);
        let shells = crate::config::bands::text(if index < 2 {
            [1, split]
        } else {
            [split + 1, config.filter.cutoff]
        });
        plot(
            Axis::log(format!("{name} in {shells} / the DNS's median")),
            Axis::linear("share of the time below"),
            &|drawn| {
                let shares = (0..QUANTILES).map(|index| (index as f64 + 0.5) / QUANTILES as f64);
                drawn.quantiles[index].iter().map(|value| value / median).zip(shares).unzip()
            },
        )
    };
    let tails = plot(Axis::linear(in_layer("|ω|", 0, physics)), Axis::log("probability density"), &|drawn| {
        let centres = multiples(width).map(|edge| edge + 0.5 * width).take(BINS - 1);
        centres.zip(drawn.magnitudes.iter().map(|share| share / width)).unzip()
    });
    let interval = reference.forecast_interval as f64 * config.dt / times.unit();
    let forecasts = plot(
        Axis::linear(times.label("lead time")),
        Axis::linear("correlation with the filtered DNS"),
        &|drawn| multiples(interval).zip(drawn.correlations.iter().copied()).unzip(),
    );
    let lead = interval * (closures[0].correlations.len() - 1) as f64;
    let mut figures = vec![
        Figure::new(
            "score_spectrum",
            "The free runs' mean energy spectra, and their ratio to the reference's.",
            (0..physics.layers()).flat_map(spectra),
        ),
        Figure::new(
            "score_distance",
            "The distributions of the two bands' energy and enstrophy. The distance sums the four largest vertical gaps from the reference.",
            ["energy", "enstrophy", "energy", "enstrophy"].into_iter().enumerate().map(band),
        ),
        Figure::new(
            "score_forecasts",
            "The mean correlation of the forecasts, whose horizon is where it falls to 0.9, and the distribution of |ω| in the free runs.",
            [forecasts.line("", Role::Truth, [0.0, lead], [SKILFUL; 2]), tails],
        ),
    ];
    figures.retain(|figure| reference.drift.is_none() || figure.name == "score_forecasts");
    figures
}
