//! How the fused kernels share out rows and columns, and how the fields between them are stored.

use tangentflow_formula::{Id, Round, Schedule, Space};

use crate::Result;
use crate::gpu::{Device, LinePlan};

/// A large card has about this many compute units.
const FILLING_GROUPS: usize = 128;
/// The points of a line in each thread. With more, f64 kernels spill.
const POINTS: usize = 8;
/// Up to this grid, a thread has half as many. Such a grid fills no card, and shorter kernels compile sooner.
const SMALL_GRID: usize = 48;
/// Device memory is read in sectors of this many bytes.
const SECTOR: usize = 32;
/// The bytes that a thread can hold for each of its points while it transforms a row: with that many points, and
/// with half as many.
const HELD_BYTES: [usize; 2] = [48, 152];
/// A fused kernel repeats its pointwise nodes for each of a thread's points, so more take too long to compile.
const MOST_FUSED_NODES: usize = 200;

pub struct Tiling {
    pub columns: LinePlan,
    pub rows: LinePlan,
    /// With half the points in a thread, for rounds that hold many fields.
    short_rows: LinePlan,
    real_bytes: usize,
    /// The rows that are stored side by side. Every row kernel takes whole tiles.
    pub tile: usize,
    pub padded_rows: usize,
    pub padded_columns: usize,
}

/// The most values that a `round` holds at a point during any of its transforms.
fn held_values(schedule: &Schedule, round: &Round) -> usize {
    let count = |nodes: &[Id], is_adjoint: bool| {
        nodes.iter().filter(|&&id| schedule.is_adjoint(id) == is_adjoint).count()
    };
    let own = round.nodes.iter().filter(|&&id| schedule.is_adjoint(id));
    let is_kept = |&id: &Id| !schedule.is_adjoint(id) && schedule.graph.facts(id).space == Space::Grid;
    let kept = own
        .flat_map(|&id| schedule.graph[id].operands())
        .filter(is_kept)
        .collect::<std::collections::BTreeSet<Id>>()
        .len();
    let beside =
        count(&round.outputs, false).max(count(&round.inputs, true)).max(count(&round.outputs, true));
    count(&round.inputs, false).max(kept + beside)
}

impl Tiling {
    /// For a batch of so many `members`, whose fields have at most so many `columns`.
    pub fn new(device: &Device, grid: usize, columns: usize, members: usize) -> Result<Self> {
        let points = if grid <= SMALL_GRID { POINTS / 2 } else { POINTS };
        let rows = |points: usize| {
            LinePlan::new(device, grid, points).map(|plan| plan.side_by_side(grid, FILLING_GROUPS / 2))
        };
        let (rows, short_rows) = (rows(points)?, rows(POINTS / 2)?);
        let tile = rows.lines.min(short_rows.lines);
        let column_plan = |members: usize| {
            LinePlan::new(device, grid, points)
                .map(|plan| plan.side_by_side(members * columns, FILLING_GROUPS).at_least(SECTOR / tile))
        };
        Ok(Self {
            columns: column_plan(members)?,
            padded_rows: grid.next_multiple_of(rows.lines.max(short_rows.lines)),
            padded_columns: columns.next_multiple_of(column_plan(members.max(64 * FILLING_GROUPS))?.lines),
            real_bytes: device.precision.bytes(),
            rows,
            short_rows,
            tile,
        })
    }

    /// The rows of a band that has at most so many `points`, if any has. The bands make up the padded rows.
    pub fn band(&self, points: usize) -> usize {
        let (lines, groups) = (self.rows.lines, self.padded_rows / self.rows.lines);
        lines
            * (1..=points / (lines * self.rows.length))
                .rfind(|&count| groups.is_multiple_of(count))
                .unwrap_or(1)
    }

    /// The plan with which one kernel can do a whole `round` without spilling registers.
    pub fn fusing(&self, schedule: &Schedule, round: &Round) -> Option<&LinePlan> {
        let bytes = self.real_bytes * held_values(schedule, round);
        let fitting =
            [&self.rows, &self.short_rows].into_iter().zip(HELD_BYTES).find(|&(_, most)| bytes <= most);
        fitting.map(|(plan, _)| plan).filter(|_| round.nodes.len() <= MOST_FUSED_NODES)
    }
}
