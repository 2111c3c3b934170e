//! The keys of a parameter that is a network.

use tangentflow_formula::Normalisation;

use super::reader::Reader;
use crate::closure::model::WrittenClosure;
use crate::closure::network::{Activation, Network};
use crate::{Result, limits};

pub const KEYS: [&str; 4] = ["hidden", "outputs", "activation", "seed"];
const ACTIVATIONS: [(&str, Activation); 3] =
    [("tanh", Activation::Tanh), ("silu", Activation::Silu), ("relu", Activation::Relu)];

/// It has no inputs yet, since the formula says how many there are.
pub fn read(reader: &mut Reader, section: &str) -> Result<Network> {
    let [hidden, outputs, activation, _] = KEYS.map(|name| format!("{section}.{name}"));
    if let Some(lone) = reader.document.get(&hidden).filter(|value| !value.is_array()).cloned() {
        reader.document.insert(&hidden, vec![lone]);
    }
    let depth = reader.default(&hidden, vec![16, 16]).length(&hidden);
    let complaint = format!("list the units in each of 1 to {} layers", limits::NETWORK_DEPTH);
    reader.require((1..=limits::NETWORK_DEPTH).contains(&depth), &hidden, complaint)?;
    let mut widths = vec![0];
    for layer in 0..depth {
        widths.push(reader.count(&format!("{hidden}.{layer}"), 1..=limits::NETWORK_WIDTH)?);
    }
    widths.push(reader.default(&outputs, 1).count(&outputs, 1..=limits::NETWORK_ENDS)?);
    let activation = reader.default(&activation, "tanh").choice(&activation, &ACTIVATIONS)?;
    Ok(Network { widths, activation, normalisation: Normalisation::default() })
}

/// Gives each network of a `written` closure its inputs and its first weights. `section` holds the parameters.
pub fn complete(reader: &mut Reader, section: &str, written: &mut WrittenClosure) -> Result<()> {
    let (mut total, inputs) = (0, written.inputs());
    for (index, definition) in written.parameters.iter_mut().enumerate() {
        let Some(network) = &mut definition.network else { continue };
        let key = format!("{section}.{}", definition.name);
        network.widths[0] = inputs[index];
        total += network.weights();
        let complaint = format!("the limit is {} inputs; give it fewer", limits::NETWORK_ENDS);
        reader.require(network.widths[0] <= limits::NETWORK_ENDS, &key, complaint)?;
        let complaint = format!(
            "this makes {total} weights, and the limit is {}; use fewer or narrower `hidden` layers",
            limits::NETWORK_WEIGHTS
        );
        reader.require(total <= limits::NETWORK_WEIGHTS, &key, complaint)?;
        let complaint = "a new network's last layer is zero, so it would do nothing; only one from closure.file can be fixed";
        reader.require(!definition.is_fixed, &format!("{key}.fixed"), complaint)?;
        let seed = format!("{key}.seed");
        let seed = reader.default(&seed, 1).integer(&seed, 0..=i64::MAX)? as u64;
        let weights = network.random_weights(seed ^ (index as u64).rotate_left(48), false);
        *definition = definition.clone().with_weights(weights);
    }
    Ok(())
}
