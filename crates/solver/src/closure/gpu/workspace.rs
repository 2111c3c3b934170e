//! The small values of a member on the device: uniform nodes, partial sums, multipliers and derivatives.

use std::collections::BTreeMap;

use tangentflow_formula::{Id, Schedule, Target};

use super::weight_tiles::shares;
use crate::closure::coefficients::{Coefficients, Quadrant};
use crate::closure::slots::{Slot, SlotCounts};
use crate::closure::system::System;
use crate::numeric::add_scaled;
use crate::spectral::{Spectrum, Wavenumber};

/// A state as the device holds it.
pub fn reals(spectrum: &Spectrum) -> Vec<f64> {
    bytemuck::cast_vec(spectrum.columns().map(|mode| [mode.re, mode.im]).collect::<Vec<[f64; 2]>>())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    Value(Id),
    /// One for each line.
    Partials(Id),
    /// A derivative's node, summed over the stages. A correlation has an entry for each mode, column by column, and
    /// a network a table for each share of the points.
    Total(Id),
    /// By its place in the schedule. It holds the quadrant, column by column.
    Multiplier(usize),
    /// Of the network with this number.
    Weights(usize),
    /// As a layer of a state is held.
    Topography,
}

/// Where one schedule's items are.
#[derive(Default)]
pub struct Cells {
    starts: BTreeMap<Item, Slot>,
    /// With those of any schedule that comes before.
    pub counts: SlotCounts,
}

impl Cells {
    pub fn after(counts: SlotCounts) -> Self {
        Self { counts, ..Self::default() }
    }

    /// The first cell of an `item`, which is given room for `length` reals if it is new.
    pub fn settle(&mut self, item: Item, is_adjoint: bool, length: usize) -> Slot {
        *self.starts.entry(item).or_insert_with(|| {
            let count = if is_adjoint { &mut self.counts.own } else { &mut self.counts.shared };
            *count += length;
            Slot { index: *count - length, is_adjoint }
        })
    }

    /// Puts the constants and the multipliers into a `member`'s workspace.
    pub fn fill(
        &self,
        schedule: &Schedule,
        system: &System,
        coefficients: &Coefficients,
        member: &mut [f64],
    ) {
        let (constants, quadrant) =
            (schedule.constant_values(&coefficients.numbers), Quadrant::of(system.grid));
        for (&item, start) in self.starts.iter().filter(|(_, start)| !start.is_adjoint) {
            match item {
                Item::Value(id) => member[start.index] = constants[id],
                Item::Multiplier(index) => {
                    let entries = coefficients.multiplier(schedule.multipliers[index], quadrant);
                    for (cell, mode) in member[start.index..].iter_mut().zip(quadrant.wavenumbers()) {
                        *cell = entries[quadrant.index(Wavenumber { x: mode.y, y: mode.x })];
                    }
                }
                Item::Weights(index) => {
                    let weights = &coefficients.networks[index];
                    member[start.index..][..weights.len()].copy_from_slice(weights);
                }
                Item::Topography => {
                    let values = system
                        .topography
                        .iter()
                        .flat_map(|topography| reals(&topography.filtered(system.cutoff)));
                    member[start.index..].iter_mut().zip(values).for_each(|(cell, value)| *cell = value);
                }
                Item::Partials(_) | Item::Total(_) => {}
            }
        }
    }

    /// What an `adjoint` has gathered at a `node` for a number, a kernel or a network, from its `member`'s workspace.
    pub fn gathered(
        &self,
        schedule: &Schedule,
        system: &System,
        node: Id,
        adjoint: usize,
        member: &[f64],
    ) -> Vec<f64> {
        let total = &member[self.counts.place(self.starts[&Item::Total(node)], adjoint)..];
        let grid = system.grid;
        match schedule.derivatives[schedule.sink_of(node)].target {
            Target::Number(_) => return vec![total[0]],
            Target::Network(index) => {
                let network = &system.model.networks()[index];
                let mut sum = vec![0.0; network.weights()];
                total
                    .chunks(sum.len())
                    .take(shares(network, grid))
                    .for_each(|share| add_scaled(&mut sum, 1.0, share));
                return sum;
            }
            _ => {}
        }
        let extent = schedule.extent(schedule.reach(node)) as i64;
        let at = |x: i64, y: i64| total[(x * (2 * extent + 1) + y + extent) as usize];
        let entry = |mode: Wavenumber| match (mode.x, mode.y) {
            (x, y) if x.max(y) > extent => 0.0,
            (x, 0) => mode.multiplicity() * at(x, 0),
            (x, y) => mode.multiplicity() * (at(x, y) + at(x, -y)),
        };
        Quadrant::of(grid).wavenumbers().map(entry).collect()
    }
}
