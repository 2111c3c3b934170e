//! A schedule as the GPU runs it: a list of kernels, whose bodies are generated.

use serde_json::{Value, json};
use tangentflow_formula::{Exact, Id, Node, Pass, Schedule};

use super::tiling::Tiling;
use super::wgsl::{self, Body};
use super::workspace::{Cells, Item};
use crate::Precision;
use crate::closure::network::Network;
use crate::closure::slots::{Placement, Slot, SlotCounts};
use crate::closure::system::System;
use crate::gpu::{LinePlan, Work};

/// A number of about this size can stand in a shader, where it takes no load and no register.
const MODERATE: std::ops::Range<f64> = 1e-9..1e9;

/// A kernel, before the sizes of the buffers are known.
pub struct Draft {
    pub template: &'static str,
    pub label: &'static str,
    pub variables: Value,
    pub plan: Option<LinePlan>,
    /// The lines that it works on, and the layers of its dispatch.
    pub size: [usize; 2],
    pub work: Option<Work>,
}

pub enum Launch<K> {
    Kernel(K),
    /// vkfft, on so many planes.
    Transforms(SlotCounts),
    /// These, for each band of rows in turn.
    Bands(Vec<Launch<K>>),
}

impl<K> Launch<K> {
    pub fn map<'a, Other>(&'a self, change: &mut impl FnMut(&'a K) -> Other) -> Launch<Other> {
        match self {
            Self::Kernel(kernel) => Launch::Kernel(change(kernel)),
            Self::Transforms(counts) => Launch::Transforms(*counts),
            Self::Bands(launches) => {
                Launch::Bands(launches.iter().map(|launch| launch.map(change)).collect())
            }
        }
    }

    pub fn kernels(&self) -> Vec<&K> {
        match self {
            Self::Kernel(kernel) => vec![kernel],
            Self::Transforms(_) => Vec::new(),
            Self::Bands(launches) => launches.iter().flat_map(Self::kernels).collect(),
        }
    }
}

pub struct Routine {
    /// One stage. Going forward, its last launches are the next stage's first pass.
    pub launches: Vec<Launch<Draft>>,
    /// Where those start.
    pub beginning: usize,
    pub cells: Cells,
    pub slots: SlotCounts,
    pub planes: SlotCounts,
    /// The `Scatter` nodes.
    pub scatters: Vec<Id>,
    /// The most units of networks in a round.
    pub units: usize,
}

pub struct Compiler<'a> {
    pub schedule: &'a Schedule,
    /// `None` for vkfft.
    pub tiling: Option<&'a Tiling>,
    pub grid: usize,
    pub cutoff: usize,
    pub precision: Precision,
    /// None going forward.
    pub adjoints: usize,
    pub placement: Placement,
    pub cells: Cells,
    pub planes: SlotCounts,
    pub scatters: Vec<Id>,
    pub networks: &'a [Network],
    /// The arrays that have been named.
    pub arrays: usize,
}

impl<'a> Compiler<'a> {
    pub fn new(
        schedule: &'a Schedule,
        tiling: Option<&'a Tiling>,
        system: &'a System,
        precision: Precision,
        adjoints: usize,
        cells: Cells,
    ) -> Self {
        let placement = Placement::new(schedule);
        Self {
            schedule,
            tiling,
            grid: system.grid,
            cutoff: system.cutoff,
            precision,
            adjoints,
            placement,
            cells,
            planes: SlotCounts::default(),
            scatters: Vec::new(),
            networks: system.model.networks(),
            arrays: 0,
        }
    }

    pub fn routine(mut self) -> Routine {
        let (mut launches, mut first, mut beginning) = (Vec::new(), Vec::new(), 0);
        let last = self.schedule.passes.iter().rposition(|pass| matches!(pass, Pass::Modes(_)));
        for (index, pass) in self.schedule.passes.iter().enumerate() {
            match pass {
                Pass::Modes(nodes) if self.adjoints > 0 => {
                    let label = match index {
                        0 => "spread",
                        _ if Some(index) == last => "gather",
                        _ => "columns",
                    };
                    launches.extend(
                        self.backward_columns(label, nodes, Some(index) == last)
                            .into_iter()
                            .map(Launch::Kernel),
                    );
                }
                Pass::Modes(nodes) if index == 0 => first = self.column_parts(nodes, true, false),
                Pass::Modes(nodes) => {
                    let mut parts = self.column_parts(nodes, false, Some(index) == last);
                    if Some(index) == last {
                        beginning = launches.len() + parts.len() - 1;
                        let mut first = std::mem::take(&mut first).into_iter();
                        parts
                            .last_mut()
                            .into_iter()
                            .zip(first.next())
                            .for_each(|(finish, begin)| finish.append(begin));
                        parts.extend(first);
                    }
                    launches.extend(
                        parts
                            .into_iter()
                            .map(|part| Launch::Kernel(self.column_kernel("columns", Some(part), None))),
                    );
                }
                Pass::Grid(round) => launches.push(self.round(round)),
                Pass::Uniform(nodes) => launches.push(Launch::Kernel(self.uniforms(nodes))),
            }
        }
        Routine {
            units: self.schedule.rounds().map(|round| self.units_of(&round.nodes)).max().unwrap_or(0),
            launches,
            beginning,
            cells: self.cells,
            slots: self.placement.slots.counts(),
            planes: self.planes,
            scatters: self.scatters,
        }
    }

    /// The largest |k_x| and |k_y| of a node that holds or reads modes.
    pub fn extent(&self, id: Id) -> usize {
        self.schedule.extent(self.schedule.reach(id))
    }

    pub fn cell(&mut self, item: Item, like: Id, length: usize) -> Slot {
        self.cells.settle(item, self.schedule.is_adjoint(like), length)
    }

    /// The value of a uniform node that an earlier kernel or the host has found.
    pub fn uniform(&mut self, id: Id) -> String {
        match self.schedule.graph[id] {
            Node::Number(Exact(value)) if MODERATE.contains(&value.abs()) => {
                wgsl::literal(value, self.precision)
            }
            _ => format!("workspace[{}]", wgsl::place("cell", self.cell(Item::Value(id), id, 1))),
        }
    }

    /// The condition under which a layer of a dispatch stores what a node gives.
    pub fn is_writer(&self, id: Id) -> &'static str {
        if self.schedule.is_adjoint(id) { "true" } else { "place.adjoint == 0u" }
    }

    /// What the `shared` body does, and each adjoint's `own`.
    pub fn work(&self, plan: Option<&LinePlan>, shared: &Body, own: &Body) -> Option<Work> {
        plan.map(|plan| Work {
            reals: (shared.reals + self.adjoints * own.reals) as f64,
            operations: (shared.lines + self.adjoints * own.lines) as f64 * plan.operations(),
        })
    }

    fn total(&mut self, id: Id, lines: usize) -> String {
        format!(
            "total_of(place, {}, {lines}u)",
            wgsl::place("cell", self.cell(Item::Partials(id), id, lines))
        )
    }

    fn uniforms(&mut self, nodes: &[Id]) -> Draft {
        let (schedule, mut body) = (self.schedule, Body::new(Some(1)));
        for &id in nodes {
            let value = match schedule.graph[id] {
                Node::Inner(..) => self.total(id, self.extent(id) + 1),
                Node::Mean(_) => format!("NORMALISATION * {}", self.total(id, self.grid)),
                ref node => wgsl::arithmetic(node, &mut |operand| {
                    if nodes.contains(&operand) { format!("v{operand}") } else { self.uniform(operand) }
                }),
            };
            body.once(&format!("let v{id} = {value};"));
            body.once(&format!(
                "if thread == 0u && {} {{ {} = v{id}; }}",
                self.is_writer(id),
                self.uniform(id)
            ));
            if schedule.sink_of(id) < schedule.derivatives.len() {
                let total = wgsl::place("cell", self.cell(Item::Total(id), id, 1));
                body.once(&format!("if thread == 0u {{ workspace[{total}] += quadrature() * v{id}; }}"));
            }
        }
        let layers = if nodes.iter().any(|&id| schedule.is_adjoint(id)) { self.adjoints } else { 1 };
        Draft {
            template: "uniforms",
            label: "uniforms",
            variables: json!({ "shared": body.source() }),
            plan: None,
            size: [1, layers],
            work: None,
        }
    }
}
