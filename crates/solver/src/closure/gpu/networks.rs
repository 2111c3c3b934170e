//! The statements that run a network, and the kernel that gathers the derivative with respect to its weights.
//!
//! Each call in a round has units of its own: the values of all its layers and, for a transpose, then their slopes.

use serde_json::json;
use tangentflow_formula::{Id, Node, Round};

use super::routine::{Compiler, Draft};
use super::weight_tiles::{SIDE, shares, tiles};
use super::wgsl;
use super::workspace::Item;
use crate::closure::network::{Activation, Layer, Network};
use crate::gpu::Work;

impl<'a> Compiler<'a> {
    /// The network that a node calls, with its number, and the units that the call takes.
    fn call(&self, id: Id) -> Option<(usize, &'a Network, usize)> {
        match self.schedule.graph[id] {
            Node::Network(index, _) => Some((index, &self.networks[index], self.networks[index].units())),
            Node::Pullback(index, _) => {
                Some((index, &self.networks[index], 2 * self.networks[index].units()))
            }
            _ => None,
        }
    }

    /// The units of the calls among some `nodes`.
    pub fn units_of<'b>(&self, nodes: impl IntoIterator<Item = &'b Id>) -> usize {
        nodes.into_iter().filter_map(|&id| self.call(id)).map(|(.., units)| units).sum()
    }

    fn first_unit(&self, round: &Round, call: Id) -> usize {
        self.units_of(round.nodes.iter().take_while(|&&id| id != call))
    }

    /// The statements of a `Network` or a `Pullback` node.
    pub fn network(&mut self, round: &Round, id: Id) -> String {
        let Some((index, network, units)) = self.call(id) else { return String::new() };
        let (first, slopes, layers) = (self.first_unit(round, id), units - network.units(), network.layers());
        let weights = wgsl::place("cell", self.cells.settle(Item::Weights(index), false, network.weights()));
        let operands = self.schedule.graph[id].operands();
        let set = |unit: usize, operand: usize| {
            let value = operands.get(operand).map_or("ZERO".into(), |id| format!("v{id}_$"));
            format!("units[own_unit(place, {}u)] = {value};", first + unit)
        };
        let arguments = |layer: &Layer, shift: usize| {
            format!(
                "place, {weights} + {}u, {}u, {}u, {}u",
                layer.first_weight,
                first + shift + layer.first_input,
                layer.inputs,
                layer.outputs
            )
        };
        let forward = |layer: &Layer| {
            let name = match network.activation {
                Activation::Tanh => "tanh",
                Activation::Silu => "silu",
                Activation::Relu => "relu",
            };
            let activate = format!(
                "{name}_units(place, {}u, {}u, {slopes}u);",
                first + layer.first_output(),
                layer.outputs
            );
            format!("layer({});\n{}", arguments(layer, 0), if layer.is_hidden { &activate } else { "" })
        };
        let mut statements: Vec<String> = (0..layers[0].inputs).map(|input| set(input, input)).collect();
        // A transpose has no use for the outputs.
        statements.extend(layers.iter().filter(|layer| layer.is_hidden || slopes == 0).map(forward));
        if slopes > 0 {
            let last = network.last_layer();
            statements.extend(
                (0..last.outputs)
                    .map(|output| set(slopes + last.first_output() + output, layers[0].inputs + output)),
            );
            let back = |layer: &Layer| {
                format!("layer_back({}, {});", arguments(layer, slopes), layer.first_input > 0)
            };
            statements.extend(layers.iter().rev().map(back));
        }
        statements.join("\n")
    }

    /// The value of one result of a `call`.
    pub fn component(&self, round: &Round, call: Id, place: usize) -> String {
        let first = self.call(call).map_or(0, |(_, network, units)| {
            if units == network.units() { network.last_layer().first_output() } else { network.units() }
        });
        format!("units[own_unit(place, {}u)]", self.first_unit(round, call) + first + place)
    }

    /// The kernel of a `Weights` node.
    pub fn weights_kernel(&mut self, round: &Round, id: Id) -> Option<Draft> {
        let Node::Weights(pullback) = self.schedule.graph[id] else { return None };
        let (_, network, units) = self.call(pullback)?;
        let (shares, weights, mut count) = (shares(network, self.grid), network.weights(), 0);
        let with_first_tile = |layer: Layer| {
            count += tiles(layer);
            (layer, count - tiles(layer))
        };
        let layers: Vec<(Layer, usize)> = network.layers().into_iter().map(with_first_tile).collect();
        let points = self.adjoints * self.grid.pow(2);
        Some(Draft {
            template: "planes/weights",
            label: "weights",
            variables: json!({
                "side": SIDE,
                "shares": shares,
                "tiled_layers": layers,
                "weights": weights,
                "first_unit": self.first_unit(round, pullback),
                "slopes": network.units(),
                "total": wgsl::place("cell", self.cell(Item::Total(id), id, shares * weights)),
            }),
            plan: None,
            size: [count * shares, self.adjoints],
            work: Some(Work { reals: (points * units) as f64, operations: (2 * points * weights) as f64 }),
        })
    }
}
