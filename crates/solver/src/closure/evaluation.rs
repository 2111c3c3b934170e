//! A schedule's nodes at one state, on the host and on whole fields. It is slow, and only for set-up and diagnostics.

use ndarray::{Array2, arr2};
use num_complex::Complex64;
use tangentflow_formula::{Id, Node, Term};

use super::coefficients::{Coefficients, Quadrant};
use super::system::System;
use crate::Result;
use crate::spectral::{Spectrum, Wavenumber};

/// On the grid, even if the node holds modes. A uniform value has one entry.
type Field = Array2<f64>;

/// R
pub fn rate(system: &System, coefficients: &Coefficients, state: &Spectrum) -> Result<Spectrum> {
    let fields = evaluate(system, coefficients, state, &system.program()?.forward.rates)?;
    Ok(Spectrum::stacked(&Vec::from_iter(
        fields.iter().map(|field| Spectrum::of_field(field.view(), system.cutoff)),
    )))
}

/// What the closure adds to ∂q/∂t. The `unclosed` system is the same but for that.
pub fn closure_tendency(
    system: &System,
    unclosed: &System,
    coefficients: &Coefficients,
    state: &Spectrum,
) -> Result<Spectrum> {
    let damping = |k: Wavenumber| {
        coefficients
            .damping
            .get(Spectrum::index(system.cutoff, k))
            .map_or(Complex64::ZERO, |rate| (-rate).into())
    };
    let damped = state.multiplied(damping);
    if !system.model.has_formulas() {
        return Ok(damped);
    }
    Ok(damped
        .plus(1.0, &rate(system, coefficients, state)?)
        .plus(-1.0, &rate(unclosed, coefficients, state)?))
}

/// The values of some `wanted` nodes of the forward schedule.
pub fn evaluate(
    system: &System,
    coefficients: &Coefficients,
    state: &Spectrum,
    wanted: &[Id],
) -> Result<Vec<Field>> {
    let (program, grid) = (system.program()?, system.grid);
    let graph = &program.forward.graph;
    let mut reads = vec![0; graph.size()];
    wanted.iter().for_each(|&id| reads[id] += 1);
    for id in (0..graph.size()).rev() {
        if reads[id] > 0 {
            graph[id].operands().into_iter().for_each(|operand| reads[operand] += 1);
        }
    }
    // Only a network has more than one field.
    let mut values: Vec<Vec<Field>> = vec![Vec::new(); graph.size()];
    for id in 0..graph.size() {
        if reads[id] == 0 {
            continue;
        }
        values[id] = match graph[id] {
            Node::Network(index, ref inputs) => {
                let network = &system.model.networks()[index];
                let at = |point| {
                    network.evaluate(
                        &coefficients.networks[index],
                        inputs.iter().map(|&input| values[input][0][point]).collect(),
                    )
                };
                let outputs = Array2::from_shape_fn((grid, grid), at);
                (0..network.last_layer().outputs).map(|output| outputs.map(|all| all[output])).collect()
            }
            ref node => vec![field_of(node, &values, system, coefficients, state)],
        };
        for operand in graph[id].operands() {
            reads[operand] -= 1;
            values[operand].retain(|_| reads[operand] > 0);
        }
    }
    Ok(wanted.iter().map(|&id| values[id][0].clone()).collect())
}

fn field_of(
    node: &Node,
    values: &[Vec<Field>],
    system: &System,
    coefficients: &Coefficients,
    state: &Spectrum,
) -> Field {
    let grid = system.grid;
    let value = |id: Id| &values[id][0];
    let mean = |field: &Field| arr2(&[[field.sum() / field.len() as f64]]);
    let zeros = || Field::zeros((grid, grid));
    match *node {
        Node::Number(number) => arr2(&[[number.0]]),
        Node::Parameter(index) => arr2(&[[coefficients.numbers[index]]]),
        Node::Mean(a) => mean(value(a)),
        Node::Inner(a, b) => mean(&(value(a) * value(b))),
        Node::State(layer) => state.layer(layer).field(grid),
        Node::Topography => {
            system.topography.as_ref().map_or_else(zeros, |topography| topography.field(grid))
        }
        Node::Transform(a) | Node::Line(a) => value(a).clone(),
        Node::Filtered(multiplier, source) => {
            let quadrant = Quadrant::of(grid);
            let table = coefficients.multiplier(multiplier, quadrant);
            multiplied(value(source), |k| table[quadrant.index(k)].into())
        }
        Node::Combination(ref terms) => {
            terms.iter().fold(zeros(), |sum, Term { source, symbol, coefficient }| {
                let unit = if symbol.is_imaginary() { Complex64::I } else { Complex64::ONE };
                let is_within = |k: Wavenumber| f64::from(k.squared() <= (symbol.radius() as f64).powi(2));
                sum + multiplied(value(*source), |k| unit * is_within(k) * symbol.at(k)) * value(*coefficient)
            })
        }
        Node::Broadcast(a) => zeros() + value(a),
        Node::Curve(lookup) => value(lookup.argument).map(|argument| {
            coefficients.tables[lookup.curve].at(lookup.scale.0 * argument + lookup.offset.0)
        }),
        Node::Sum(ref terms) => {
            terms.iter().fold(arr2(&[[0.0]]), |sum, &(a, b)| &sum + &(value(a) * value(b)))
        }
        Node::Product(a, b) => value(a) * value(b),
        Node::Unary(function, a) => value(a).mapv(|x| function.apply(x)),
        Node::Binary(function, a, b) => {
            ndarray::Zip::from(value(a)).and(value(b)).map_collect(|&a, &b| function.apply(a, b))
        }
        Node::Component(network, output) => values[network][output].clone(),
        _ => unreachable!("{node:?} belongs to the transpose"),
    }
}

/// A Fourier multiplier on all but the Nyquist modes.
fn multiplied(field: &Field, symbol: impl Fn(Wavenumber) -> Complex64) -> Field {
    let grid = field.nrows();
    let is_held = |k: Wavenumber| 2 * k.x.max(k.y.abs()) < grid as i64;
    let modes = Spectrum::of_field(field.view(), 3 * grid / 4)
        .multiplied(|k| if is_held(k) { symbol(k) } else { Complex64::ZERO });
    modes.field(grid) + symbol(Wavenumber { x: 0, y: 0 }).re * field.sum() / field.len() as f64
}
