//! How the fused kernels share out rows and columns, and how the fields between them are stored.

use crate::Result;
use crate::closure::stepper::Capacity;
use crate::closure::system::System;
use crate::gpu::{Device, LinePlan};

/// A large card has about this many compute units.
const FILLING_GROUPS: usize = 128;
/// The points of a line in each thread. With more, f64 kernels spill.
const POINTS: usize = 8;
/// Device memory is read in sectors of this many bytes.
const SECTOR: usize = 32;

pub struct Tiling {
    pub columns: LinePlan,
    pub rows: LinePlan,
    pub adjoint_rows: Option<LinePlan>,
    /// The rows that are stored side by side. Every row kernel takes whole tiles.
    pub tile: usize,
    pub padded_rows: usize,
    pub padded_columns: usize,
}

impl Tiling {
    pub fn new(device: &Device, system: &System, capacity: Capacity) -> Result<Self> {
        let (grid, columns) = (system.grid, system.cutoff + 1);
        // The scatter's sums follow the order of the rows, so their plan must not depend on the batch.
        let rows = |points: usize| {
            LinePlan::new(device, grid, points).map(|plan| plan.side_by_side(grid, FILLING_GROUPS / 2))
        };
        // A thread keeps the closure at each of its points while it transforms the adjoints.
        let kept_bytes = device.precision.bytes() * system.model.fields().count();
        let adjoint_rows = (capacity.adjoints > 0)
            .then(|| rows(if kept_bytes > 20 { POINTS / 2 } else { POINTS }))
            .transpose()?;
        let rows = rows(POINTS)?;
        let adjoint_lines = adjoint_rows.as_ref().map_or(rows.lines, |plan| plan.lines);
        let tile = rows.lines.min(adjoint_lines);
        let column_plan = |members: usize| {
            LinePlan::new(device, grid, POINTS)
                .map(|plan| plan.side_by_side(members * columns, FILLING_GROUPS).at_least(SECTOR / tile))
        };
        Ok(Self {
            columns: column_plan(capacity.members)?,
            padded_rows: grid.next_multiple_of(rows.lines.max(adjoint_lines)),
            padded_columns: columns.next_multiple_of(column_plan(64 * FILLING_GROUPS)?.lines),
            rows,
            adjoint_rows,
            tile,
        })
    }
}
