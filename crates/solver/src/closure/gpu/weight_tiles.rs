//! How workgroups share out the derivative with respect to a network's weights.

use crate::closure::network::{Layer, Network};

/// The side of a tile of weights.
pub const SIDE: usize = 16;
/// The points are shared out until there are about so many workgroups, or so few points in each.
const FILLING_GROUPS: usize = 256;
const FEWEST_POINTS: usize = 256;

pub fn tiles(layer: Layer) -> usize {
    layer.outputs.div_ceil(SIDE) * (layer.inputs + 1).div_ceil(SIDE)
}

/// The workgroups that share the points of one tile. Each has a table of sums.
pub fn shares(network: &Network, grid: usize) -> usize {
    (FILLING_GROUPS / network.layers().into_iter().map(tiles).sum::<usize>())
        .min(grid * grid / FEWEST_POINTS)
        .max(1)
}
