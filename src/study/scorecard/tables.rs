//! A scorecard as a reader sees it.

use super::{Estimate, NoiseFloor, Scorecard, Scores, Undecided};
use crate::numeric::significant;
use crate::report::TextTable;
use crate::time::rounded;

/// What a perfect closure would score.
#[derive(Clone, Copy, PartialEq)]
pub enum Ideal {
    High,
    Low,
    One,
    ZonalShare,
}

pub struct Heading {
    pub name: &'static str,
    pub of: fn(&Scores) -> Option<Estimate>,
    pub ideal: Ideal,
    meaning: &'static str,
}

/// The main table has the first seven, and the similarities and the jets have their own.
pub const HEADINGS: [Heading; 10] = [
    Heading {
        name: "Horizon",
        of: |scores| Some(scores.horizon),
        ideal: Ideal::High,
        meaning: "How long the forecasts correlate with the reference by 0.9. Longer is better.",
    },
    Heading {
        name: "Distance",
        of: |scores| scores.distance,
        ideal: Ideal::Low,
        meaning: "How far the distributions of two bands' energy and enstrophy are from the reference's: 0 to 4.",
    },
    Heading {
        name: "Spectrum error",
        of: |scores| scores.spectrum_error,
        ideal: Ideal::Low,
        meaning: "The rms logarithmic error of the mean energy spectrum. 0.1 is about 10 %.",
    },
    Heading {
        name: "Tails",
        of: |scores| scores.tails,
        ideal: Ideal::One,
        meaning: "How often the largest 1 % of |ω| occurs, over how often it should. 1 is perfect.",
    },
    Heading {
        name: "Energy error",
        of: |scores| scores.energy_error,
        ideal: Ideal::Low,
        meaning: "The rms logarithmic error of the ensemble's mean energy, at matched times. 0.1 is about 10 %.",
    },
    Heading {
        name: "Enstrophy error",
        of: |scores| scores.enstrophy_error,
        ideal: Ideal::Low,
        meaning: "The same for the enstrophy.",
    },
    Heading {
        name: "Spectral error",
        of: |scores| scores.matched_spectrum_error,
        ideal: Ideal::Low,
        meaning: "The same for the energy in each shell.",
    },
    Heading {
        name: "Distributional similarity",
        of: |scores| scores.distributional_similarity,
        ideal: Ideal::High,
        meaning: "The share of the unclosed LES's error in ten distributions that is removed.",
    },
    Heading {
        name: "Spectral similarity",
        of: |scores| scores.spectral_similarity,
        ideal: Ideal::High,
        meaning: "The same for eight spectra.",
    },
    Heading {
        name: "Zonal share",
        of: |scores| scores.zonal_share,
        ideal: Ideal::ZonalShare,
        meaning: "The share of the energy that is in the zonal-mean flow. It should be the reference's.",
    },
];

fn cell(estimate: Option<Estimate>, unit: f64) -> String {
    estimate.map_or("–".into(), |Estimate { value, low, high, .. }| match low < high {
        true => format!("{} [{}, {}]", rounded(value / unit), rounded(low / unit), rounded(high / unit)),
        false => rounded(value / unit),
    })
}

fn table(heading: impl Into<String>, header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> TextTable {
    let header = header.iter().map(|&name| name.into()).collect();
    TextTable { heading: heading.into(), rows: std::iter::once(header).chain(rows).collect() }
}

impl Scorecard {
    /// The scores that some closure has.
    pub(super) fn headings(&self) -> impl Iterator<Item = &'static Heading> {
        HEADINGS.iter().filter(|heading| self.closures.iter().any(|scores| (heading.of)(scores).is_some()))
    }

    pub(crate) fn tables(&self) -> Vec<TextTable> {
        let optional =
            [self.similarities(), self.zonal_flow(), Some(self.constants()), Some(self.open_questions())];
        std::iter::once(self.scores())
            .chain(optional.into_iter().flatten().filter(|table| table.rows.len() > 1))
            .collect()
    }

    /// What each score means.
    pub(crate) fn legend(&self) -> TextTable {
        let floor = (
            "Noise floor",
            "What the reference scores against itself. No closure can be expected to do better.",
        );
        let variant = (
            "Constant",
            "A baseline's. In brackets is hyperviscosity's order, or the share of energy that backscatter returns.",
        );
        let meanings = self
            .headings()
            .map(|heading| (heading.name, heading.meaning))
            .chain(self.drift.is_none().then_some(floor))
            .chain(self.closures.iter().any(|scores| scores.horizon.variant.is_some()).then_some(variant));
        table(
            "What the scores mean",
            &["Score", "Meaning"],
            meanings.map(|(name, meaning)| vec![name.into(), meaning.into()]),
        )
    }

    fn scores(&self) -> TextTable {
        let (times, shown) =
            (self.times, if self.drift.is_some() { &HEADINGS[4..7] } else { &HEADINGS[1..4] });
        let row = |scores: &Scores| {
            let label = scores.label.clone()
                + if scores.calibrated == Some(false) { " (not calibrated)" } else { "" };
            let horizon = match scores.horizon.value >= self.lead {
                true => format!("over {}", rounded(self.lead / times.unit())),
                false => cell(Some(scores.horizon), times.unit()),
            };
            let stable = scores.failure.map_or("yes".into(), |failure| format!("no: {}", failure.text()));
            let cells = shown.iter().map(|heading| cell((heading.of)(scores), 1.0));
            [label, horizon]
                .into_iter()
                .chain(cells)
                .chain([stable, rounded(1e3 * scores.seconds_per_step)])
                .collect()
        };
        let NoiseFloor { distance, spectrum_error, tails, .. } = self.noise_floor;
        let floor = vec![
            "noise floor".into(),
            String::new(),
            rounded(distance),
            rounded(spectrum_error),
            format!("×/÷ {}", rounded(tails)),
        ];
        let heading = match (&self.drift, self.members) {
            (Some(_), 1) => format!(
                "Scores at matched times: one run of {}, which gives no intervals",
                times.text(self.duration)
            ),
            (Some(_), members) => format!(
                "Scores at matched times, with 95 % intervals: {members} realisations of {} each",
                times.text(self.duration / members as f64)
            ),
            (None, _) => format!(
                "Scores with 95 % intervals: a free run of {} against a reference of {}",
                times.text(self.duration),
                times.text(self.reference)
            ),
        };
        let header = [
            "Closure",
            &times.label("Horizon"),
            shown[0].name,
            shown[1].name,
            shown[2].name,
            "Stable",
            "ms per step",
        ];
        table(heading, &header, self.closures.iter().map(row).chain(self.drift.is_none().then_some(floor)))
    }

    fn similarities(&self) -> Option<TextTable> {
        let floor = vec![
            "noise floor".into(),
            rounded(self.noise_floor.distributional_similarity?),
            rounded(self.noise_floor.spectral_similarity?),
        ];
        let row = |scores: &Scores| {
            vec![
                scores.label.clone(),
                cell(scores.distributional_similarity, 1.0),
                cell(scores.spectral_similarity, 1.0),
            ]
        };
        let heading =
            "Similarity to the unfiltered reference: 1 is perfect, and 0 is no better than no closure";
        Some(table(
            heading,
            &["Closure", "Distributional", "Spectral"],
            self.closures.iter().map(row).chain([floor]),
        ))
    }

    fn zonal_flow(&self) -> Option<TextTable> {
        let row = |label: &str, share: Option<Estimate>, jets: Option<usize>| {
            vec![label.into(), cell(share, 1.0), jets.map_or("–".into(), |count| count.to_string())]
        };
        let truth = self.jets.map(|jets| row("reference", Some(jets.zonal_share), Some(jets.count)))?;
        let rows = self.closures.iter().map(|scores| row(&scores.label, scores.zonal_share, scores.jets));
        Some(table(
            "The zonal-mean flow",
            &["Closure", "Zonal share", "Eastward jets"],
            std::iter::once(truth).chain(rows),
        ))
    }

    fn constants(&self) -> TextTable {
        let header: Vec<&str> =
            std::iter::once("Baseline").chain(self.headings().map(|heading| heading.name)).collect();
        let constant = |estimate: Estimate| {
            let variant = estimate.variant.map(|variant| format!(" ({variant})")).unwrap_or_default();
            Some(significant(estimate.constant?, 3) + &variant)
        };
        let row = |scores: &Scores| {
            let cells =
                self.headings().map(|heading| (heading.of)(scores).and_then(constant).unwrap_or("–".into()));
            std::iter::once(scores.label.clone()).chain(cells).collect()
        };
        let heading = "The constant that gave each score";
        table(
            heading,
            &header,
            self.closures.iter().filter(|scores| scores.horizon.constant.is_some()).map(row),
        )
    }

    fn open_questions(&self) -> TextTable {
        let row = |one: &Undecided| {
            let cure = match one.score {
                _ if one.needed.is_infinite() => "they are equal; for the horizon, raise score.lead".into(),
                "horizon" => format!("{} forecasts", rounded(one.needed)),
                _ => format!("a free run of {}", self.times.text(one.needed)),
            };
            vec![self.closures[one.row].label.clone(), one.score.replace('_', " "), cure]
        };
        let heading = format!("Too short to rank the {} closure against", self.closures[0].label);
        table(heading, &["Baseline", "Score", "It would take about"], self.undecided.iter().map(row))
    }
}
