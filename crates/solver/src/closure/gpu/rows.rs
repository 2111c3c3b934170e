//! The kernels of a round on the grid: one, if its fields fit in registers and it has no network, and otherwise three that pass whole
//! planes on.

use std::collections::BTreeSet;

use serde_json::json;
use tangentflow_formula::{Id, Lookup, Node, Round, Space};

use super::routine::{Compiler, Draft, Launch};
use super::wgsl::{self, Body};
use super::workspace::Item;
use crate::closure::slots::{Slot, SlotCounts};
use crate::gpu::Work;

/// One or two fields that share a transform.
struct Pair {
    /// Their nodes on the grid.
    values: Vec<Id>,
    /// As closure/pairs.wgsl takes it.
    text: String,
    /// What its slots hold.
    reals: usize,
}

/// The shared pairs, and each adjoint's.
type Pairs = [Vec<Pair>; 2];

fn counts(pairs: &Pairs) -> SlotCounts {
    SlotCounts { shared: pairs[0].len(), own: pairs[1].len() }
}

impl Compiler<'_> {
    /// For a round's `Line` nodes, whose slots this frees, or for its `Transform` nodes.
    fn pairs(&mut self, nodes: &[Id]) -> Pairs {
        let schedule = self.schedule;
        let mut pair = |nodes: &[Id]| {
            let (mut slots, mut extents) = (["0u".to_string(), "0u".to_string()], [-1; 2]);
            let mut pair = Pair { values: Vec::new(), text: String::new(), reals: 0 };
            for (index, &id) in nodes.iter().enumerate() {
                slots[index] = wgsl::place("slot", self.placement.settle(id, schedule.is_adjoint(id)));
                extents[index] = self.extent(id) as i64;
                pair.reals += 2 * (self.extent(id) + 1) * self.grid;
                match schedule.graph[id] {
                    Node::Transform(value) => pair.values.push(value),
                    _ => pair.values.extend(self.placement.read(id).map(|_| id)),
                }
            }
            Pair {
                text: format!("Pair(vec2({}), vec2({}, {}))", slots.join(", "), extents[0], extents[1]),
                ..pair
            }
        };
        let (shared, own) = nodes.split_at(nodes.partition_point(|&id| !schedule.is_adjoint(id)));
        [shared, own].map(|nodes| nodes.chunks(2).map(&mut pair).collect())
    }

    /// The place σ of a `lookup`'s argument in its table.
    fn sigma(&self, lookup: Lookup) -> String {
        let [scale, offset] =
            [lookup.scale.0, lookup.offset.0].map(|number| wgsl::literal(number, self.precision));
        format!("{scale} * v{}_$ + {offset}", lookup.argument)
    }

    /// Adds the shared nodes of a `round`, or the adjoints' own, to a `body`.
    fn pointwise(&mut self, round: &Round, is_adjoint: bool, body: &mut Body) {
        let (schedule, prefix) = (self.schedule, if is_adjoint { "own" } else { "shared" });
        let (mut statements, mut uniforms) = (Vec::new(), BTreeSet::new());
        for &id in round.nodes.iter().filter(|&&id| schedule.is_adjoint(id) == is_adjoint) {
            let mut value = |operand: Id| match schedule.graph.facts(operand).space {
                Space::Uniform => {
                    uniforms.insert(operand);
                    format!("{prefix}_{operand}")
                }
                _ => format!("v{operand}_$"),
            };
            statements.push(match schedule.graph[id] {
                Node::Curve(lookup) => {
                    format!("let v{id}_$ = look_up(place, {}u, {}).x;", lookup.curve, self.sigma(lookup))
                }
                Node::Slope(lookup) => {
                    format!("let v{id}_$ = look_up(place, {}u, {}).y;", lookup.curve, self.sigma(lookup))
                }
                Node::Scatter(lookup, weight) => {
                    self.scatters.push(id);
                    body.reals += 2 * self.grid.pow(2);
                    format!(
                        "leave_for_scatter(place, $u, {}u, {}, {});",
                        self.scatters.len() - 1,
                        self.sigma(lookup),
                        value(weight)
                    )
                }
                Node::Network(..) | Node::Pullback(..) => self.network(round, id),
                Node::Component(call, place) => {
                    format!("let v{id}_$ = {};", self.component(round, call, place))
                }
                Node::Weights(_) => continue,
                Node::Mean(operand) => {
                    body.gather(
                        id,
                        self.cell(Item::Partials(id), id, self.grid),
                        self.grid,
                        self.is_writer(id),
                    );
                    format!("sum_{id} += {};", value(operand))
                }
                ref node => format!("let v{id}_$ = {};", wgsl::arithmetic(node, &mut value)),
            });
        }
        uniforms.into_iter().for_each(|id| body.once(&format!("let {prefix}_{id} = {};", self.uniform(id))));
        body.each(&statements.join("\n"));
    }

    /// Adds one part of a `round` to a `body`: its `inputs`, its pointwise work and its `outputs`.
    fn part(
        &mut self,
        round: &Round,
        is_adjoint: bool,
        [inputs, outputs]: [&Pairs; 2],
        is_fused: bool,
        body: &mut Body,
    ) {
        let (inputs, outputs) = (&inputs[usize::from(is_adjoint)], &outputs[usize::from(is_adjoint)]);
        let site = |index: usize, pair: &Pair| match is_fused {
            true => format!("row(place, {}", pair.text),
            false => format!("plane(place, {}", wgsl::place("plane", Slot { index, is_adjoint })),
        };
        for (index, pair) in inputs.iter().enumerate() {
            body.once(&format!("let pair_{} = read_{});", pair.values[0], site(index, pair)));
            for (id, part) in pair.values.iter().zip(["x", "y"]) {
                body.each(&format!("let v{id}_$ = pair_{}[$].{part};", pair.values[0]));
            }
        }
        self.pointwise(round, is_adjoint, body);
        for (index, pair) in outputs.iter().enumerate() {
            let second = pair.values.get(1).map_or("ZERO".into(), |id| format!("v{id}_$"));
            body.once(&format!(
                "write_{}, {});",
                site(index, pair),
                body.array(&format!("complex(v{}_$, {second})", pair.values[0]))
            ));
        }
        for pair in inputs.iter().chain(outputs) {
            body.lines += self.grid;
            body.reals += if is_fused { pair.reals } else { 2 * self.grid.pow(2) };
        }
    }

    pub fn round(&mut self, round: &Round) -> Launch<Draft> {
        let (inputs, outputs) = (self.pairs(&round.inputs), self.pairs(&round.outputs));
        let tiling = self.tiling.filter(|_| self.units_of(&round.nodes) == 0);
        let Some(plan) = tiling.and_then(|tiling| tiling.fusing(self.schedule, round)) else {
            return Launch::Bands(self.staged(round, &inputs, &outputs));
        };
        let [shared, own] = [false, true].map(|is_adjoint| {
            let mut body = Body::new(Some(plan.points));
            self.part(round, is_adjoint, [&inputs, &outputs], true, &mut body);
            body
        });
        Launch::Kernel(Draft {
            template: "rows",
            label: "rows",
            variables: json!({ "shared": shared.source(), "own": own.source() }),
            plan: Some(plan.clone()),
            size: [self.grid, 1],
            work: self.work(Some(plan), &shared, &own),
        })
    }

    fn staged(&mut self, round: &Round, inputs: &Pairs, outputs: &Pairs) -> Vec<Launch<Draft>> {
        self.planes = self.planes.most(counts(inputs)).most(counts(outputs));
        let mut body = Body::new(None);
        [false, true]
            .into_iter()
            .for_each(|is_adjoint| self.part(round, is_adjoint, [inputs, outputs], false, &mut body));
        let has_own = round.nodes.iter().chain(&round.outputs).any(|&id| self.schedule.is_adjoint(id));
        let layers = if has_own { self.adjoints } else { 1 };
        let points = Draft {
            template: "planes/points",
            label: "points",
            variables: json!({ "shared": body.source(), "has_network": self.units_of(&round.nodes) > 0 }),
            plan: None,
            size: [self.grid, layers],
            work: Some(Work {
                reals: (layers * body.reals) as f64,
                operations: (layers * round.nodes.len() * self.grid.pow(2)) as f64,
            }),
        };
        let weights: Vec<Draft> =
            round.nodes.iter().filter_map(|&id| self.weights_kernel(round, id)).collect();
        let transforms = |pairs: &Pairs| self.tiling.is_none().then_some(Launch::Transforms(counts(pairs)));
        [
            self.transfer("planes/spread", "to_planes", inputs),
            transforms(inputs),
            Some(Launch::Kernel(points)),
            transforms(outputs),
            self.transfer("planes/gather", "from_planes", outputs),
        ]
        .into_iter()
        .flatten()
        .chain(weights.into_iter().map(Launch::Kernel))
        .collect()
    }

    /// The kernel that moves some `pairs` between their slots and their planes, if there are any.
    fn transfer(&self, template: &'static str, label: &'static str, pairs: &Pairs) -> Option<Launch<Draft>> {
        let (layers, plan) =
            (counts(pairs).total(self.adjoints), self.tiling.map(|tiling| tiling.rows.clone()));
        let texts =
            pairs.each_ref().map(|pairs| pairs.iter().map(|pair| pair.text.as_str()).collect::<Vec<&str>>());
        let reals =
            |pairs: &[Pair]| pairs.iter().map(|pair| pair.reals + 2 * self.grid.pow(2)).sum::<usize>();
        let work = plan.as_ref().map(|plan| Work {
            reals: (reals(&pairs[0]) + self.adjoints * reals(&pairs[1])) as f64,
            operations: (layers * self.grid) as f64 * plan.operations(),
        });
        (layers > 0).then(|| {
            Launch::Kernel(Draft {
                template,
                label,
                variables: json!({ "pairs": texts }),
                plan,
                size: [self.grid, layers],
                work,
            })
        })
    }
}
