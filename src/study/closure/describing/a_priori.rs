//! The closure beside the true subgrid forcing, at states of the filtered target.

use super::flows::{in_layer, multiples};
use crate::Result;
use crate::closure::climate::product;
use crate::closure::evaluation::closure_tendency;
use crate::closure::subgrid::transfers;
use crate::closure::system::System;
use crate::io::netcdf_out::Dataset;
use crate::numeric::mean_of;
use crate::report::figure::{Axis, Figure, Map, Plot, Role};
use crate::spectral::{Shells, Spectrum};
use crate::study::closure::target::Target;
use crate::study::summary::APrioriSummary;

/// The truth, and then the closure.
const LABELS: [(&str, Role); 2] = [("true subgrid forcing", Role::Truth), ("closure", Role::Own(0))];
const QUANTITIES: [&str; 2] = ["energy", "enstrophy"];

pub struct APriori<'a> {
    system: &'a System,
    pub summary: APrioriSummary,
    /// Both at the start of the first window, on the modes that are judged.
    first: [Spectrum; 2],
    /// Both one's means, for each layer.
    transfers: [Vec<Shells>; 2],
}

impl<'a> APriori<'a> {
    /// `None` if the `target` does not know its subgrid forcing.
    pub fn of(system: &'a System, control: &[f64], target: &Target) -> Result<Option<Self>> {
        let (unclosed, coefficients) =
            (system.with_model(Default::default()), system.model.coefficients(control));
        let (cutoff, layers) = (system.observed.cutoff, 0..system.physics.layers());
        let mut samples: Vec<(&Spectrum, [Spectrum; 2])> = Vec::new();
        for window in [target.training(), target.validation(), target.test()].into_iter().flatten() {
            if let Some(truth) = &window.subgrid {
                let own = closure_tendency(system, &unclosed, &coefficients, &window.initial)?;
                samples.push((&window.initial, [truth.filtered(cutoff), own.filtered(cutoff)]));
            }
        }
        let Some((_, first)) = samples.first() else { return Ok(None) };
        let correlation = |layer: usize| {
            let sum = |a: usize, b: usize| {
                samples
                    .iter()
                    .map(|(_, both)| product(&both[a].layer(layer), &both[b].layer(layer)))
                    .sum::<f64>()
            };
            sum(0, 1) / (sum(0, 0).sqrt() * sum(1, 1).sqrt())
        };
        let mean = |whose: usize, layer: usize| {
            let each: Vec<Shells> = samples
                .iter()
                .map(|(state, both)| transfers(&system.physics, state, &both[whose], layer, cutoff))
                .collect();
            [0, 1].map(|quantity| mean_of(each.iter().map(|shells| &shells[quantity])))
        };
        Ok(Some(Self {
            system,
            summary: APrioriSummary {
                states: samples.len(),
                correlation: layers.clone().map(correlation).collect(),
            },
            first: first.clone(),
            transfers: [0, 1].map(|whose| layers.clone().map(|layer| mean(whose, layer)).collect()),
        }))
    }

    /// What the means are taken over.
    pub fn covered(&self) -> String {
        match self.summary.states {
            1 => "at the start of the first window alone".into(),
            states => format!("averaged over the starts of {states} windows"),
        }
    }

    /// Adds the top layer's subgrid fluxes of a `quantity`: what the shells up to each lose.
    pub fn with_fluxes(&self, plot: Plot, quantity: usize) -> Plot {
        let curves = [("DNS, subgrid", Role::Baseline(3)), ("closure, subgrid", Role::Own(1))];
        curves.into_iter().zip(&self.transfers).fold(plot, |plot, ((label, role), transfers)| {
            let lost = transfers[0][quantity].iter().scan(0.0, |sum, transfer| {
                *sum -= transfer;
                Some(*sum)
            });
            plot.line(label, role, multiples(1.0), lost)
        })
    }

    pub fn figures(&self) -> [Figure; 2] {
        let (physics, grid) = (&self.system.physics, (2 * self.system.observed.cutoff + 2).clamp(192, 512));
        let map = |((title, role), forcing): (&(&str, Role), &Spectrum)| {
            let labels = ["x", "y", &in_layer("tendency", 0, physics)];
            Map::new(
                *title,
                *role != Role::Truth,
                labels,
                [[0.0, physics.length]; 2],
                true,
                forcing.layer(0).field(grid).view(),
            )
        };
        let plot = |(layer, quantity): (usize, usize)| {
            let empty = Plot::new(
                Axis::linear("shell k"),
                Axis::linear(in_layer(&format!("{} transfer", QUANTITIES[quantity]), layer, physics)),
            );
            LABELS.iter().zip(&self.transfers).fold(empty, |plot, (&(label, role), transfers)| {
                plot.line(label, role, multiples(1.0).skip(1), transfers[layer][quantity][1..].to_vec())
            })
        };
        let caption = "A priori: the true subgrid forcing and the closure's, at the filtered target's state at the start of the first window.";
        let transfers = format!(
            "What each of them adds to a shell, {}. A positive value is backscatter.",
            self.covered()
        );
        [
            Figure::new("subgrid_forcing", caption, LABELS.iter().zip(&self.first).map(map)),
            Figure::new(
                "subgrid_transfers",
                &transfers,
                (0..physics.layers()).flat_map(|layer| [(layer, 0), (layer, 1)]).map(plot),
            ),
        ]
    }

    /// The `dataset` has its grid, its shells and any layers.
    pub fn add_to(&self, dataset: &mut Dataset) {
        let with_layer =
            |axes: &[&'static str]| [&["layer"][..self.system.physics.layers() - 1], axes].concat();
        dataset.variable(
            "subgrid_correlation",
            "correlation of the closure with the true subgrid forcing",
            &with_layer(&[]),
            self.summary.correlation.clone(),
        );
        for (whose, (prefix, (label, _))) in ["target_", ""].into_iter().zip(LABELS).enumerate() {
            let field = self.first[whose].fields(self.system.grid);
            dataset.variable(
                &format!("{prefix}subgrid_forcing"),
                &format!("{label} at the start"),
                &with_layer(&["y", "x"]),
                field,
            );
            for (quantity, name) in QUANTITIES.into_iter().enumerate() {
                dataset.variable(
                    &format!("{prefix}subgrid_{name}_transfer"),
                    &format!("{name} that the {label} adds, {}", self.covered()),
                    &with_layer(&["k"]),
                    self.transfers[whose].iter().flat_map(|shells| shells[quantity][1..].to_vec()),
                );
            }
        }
    }
}
