//! Makes the inputs and the outputs of a closure's networks about 1 in size, on the training states.

use tangentflow_formula::{Id, Node, Normalisation};

use super::evaluation::evaluate;
use super::solver::Solver;
use super::strengths::strengths;
use crate::Result;
use crate::spectral::Spectrum;

/// So many of the states are enough for a mean and a deviation.
const STATES: usize = 16;
/// An input that varies by less than this share of its mean is not magnified beyond that.
const LEAST_VARIATION: f64 = 0.1;

/// The mean and the deviation of each input of the network with this `index`, which has not been normalised.
pub fn of_inputs(
    solver: &Solver,
    control: &[f64],
    states: &[&Spectrum],
    index: usize,
) -> Result<Normalisation> {
    let (system, program) = (&solver.system, solver.system.program()?);
    let calls = program.forward.graph.nodes().filter_map(|node| match node {
        Node::Network(own, inputs) if *own == index => Some(inputs.iter().copied()),
        _ => None,
    });
    let (nodes, coefficients): (Vec<Id>, _) = (calls.flatten().collect(), system.model.coefficients(control));
    let inputs = system.model.networks()[index].widths[0];
    let mut sums = vec![[0.0; 3]; inputs];
    for state in states.iter().step_by(states.len().div_ceil(STATES)) {
        for (place, field) in evaluate(system, &coefficients, state, &nodes)?.iter().enumerate() {
            let [count, sum, squares] = sums[place % inputs];
            sums[place % inputs] =
                [count + field.len() as f64, sum + field.sum(), field.fold(squares, |sum, x| sum + x * x)];
        }
    }
    let moments = |[count, sum, squares]: [f64; 3]| {
        let mean = sum / count;
        let deviation = (squares / count - mean * mean).max((LEAST_VARIATION * mean).powi(2)).sqrt();
        if deviation.is_normal() && mean.is_finite() { [mean, deviation] } else { [0.0, 1.0] }
    };
    Ok(Normalisation { inputs: sums.into_iter().map(moments).collect(), outputs: Vec::new() })
}

/// For each learned parameter that is a network, the factors at which each output acts as strongly as a usual closure.
pub fn of_outputs(solver: &mut Solver, control: &[f64], states: &[&Spectrum]) -> Result<Vec<Vec<f64>>> {
    let model = solver.system.model.clone();
    let parameters = model.parts().iter().filter_map(|part| part.parameter());
    let found = parameters.zip(strengths(solver, control, states)?).filter_map(|(parameter, strengths)| {
        let last = parameter.definition.network.as_ref()?.last_layer();
        // A row of weights has about the norm 1, so each of them counts with 1/√n.
        let factor = |row: &[f64]| {
            parameter.typical_for(row).map_or(1.0, |typical| typical * (row.len() as f64).sqrt())
        };
        Some(strengths[last.weights()].chunks(last.inputs + 1).map(factor).collect())
    });
    Ok(found.collect())
}
