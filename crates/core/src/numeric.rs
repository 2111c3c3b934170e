//! Small vector algebra, quadrature and interpolation on the host.

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// target += factor · source
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (value, addend) in target.iter_mut().zip(source) {
        *value += factor * addend;
    }
}

/// base + factor · offset
pub fn displaced(base: &[f64], factor: f64, offset: &[f64]) -> Vec<f64> {
    base.iter().zip(offset).map(|(a, b)| a + factor * b).collect()
}

pub fn scaled(factor: f64, values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

/// The values, moved within a lower and an upper bound.
pub fn clamped([low, high]: [Option<f64>; 2], mut values: Vec<f64>) -> Vec<f64> {
    values
        .iter_mut()
        .for_each(|value| *value = value.clamp(low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX)));
    values
}

pub fn largest_magnitude(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The weight of sample `index` in the trapezoid rule for a mean over `intervals` equal intervals.
pub fn trapezoid_weight(index: usize, intervals: usize) -> f64 {
    let share = if index == 0 || index == intervals { 0.5 } else { 1.0 };
    share / intervals as f64
}

/// The trapezoid rule for the mean of equally spaced samples.
pub fn trapezoid_mean(samples: impl ExactSizeIterator<Item = f64>) -> f64 {
    let intervals = samples.len() - 1;
    samples.enumerate().map(|(index, value)| trapezoid_weight(index, intervals) * value).sum()
}

/// `intervals + 1` equally spaced points from `start` to `end`.
pub fn spaced(start: f64, end: f64, intervals: usize) -> Vec<f64> {
    let point = |index: usize| start + (end - start) * index as f64 / intervals as f64;
    (0..=intervals).map(point).collect()
}

/// Indices and weights of the Lagrange polynomial through the `count` increasing `nodes` around `at`.
pub fn lagrange_weights(nodes: &[f64], at: f64, count: usize) -> Vec<(usize, f64)> {
    let count = count.min(nodes.len());
    let after = nodes.partition_point(|&node| node <= at);
    let first = after.saturating_sub(count / 2).min(nodes.len() - count);
    let stencil = first..first + count;
    let weight = |index: usize| -> f64 {
        let others = stencil.clone().filter(|&other| other != index);
        others.map(|other| (at - nodes[other]) / (nodes[index] - nodes[other])).product()
    };
    stencil.clone().map(|index| (index, weight(index))).collect()
}

/// The broken line through the `values` at the increasing `nodes`, which is constant beyond them.
pub fn broken_line(nodes: &[f64], values: &[f64], at: f64) -> f64 {
    let weights = lagrange_weights(nodes, at.clamp(nodes[0], nodes[nodes.len() - 1]), 2);
    weights.into_iter().map(|(index, weight)| weight * values[index]).sum()
}

/// With at most this many `digits`, and an exponent only where it saves zeros.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e10).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// Without its round-off.
pub fn brief(value: f64) -> String {
    significant(value, 7)
}

/// A share as a percentage for a message, to two or three digits.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0 %".into(),
        tiny if tiny.abs() < 1e-4 => "less than 0.0001 %".into(),
        value => format!("{value:.*} %", (1.0 - value.abs().log10().floor()).max(0.0) as usize),
    }
}

pub fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// The largest value less the smallest.
pub fn spread<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    let widen = |[low, high]: [f64; 2], &value: &f64| [low.min(value), high.max(value)];
    let [low, high] = values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], widen);
    (high - low).max(0.0)
}

/// The entrywise mean, summed in order.
pub fn mean_of<'a>(lists: impl ExactSizeIterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let (weight, mut mean) = (1.0 / lists.len() as f64, Vec::new());
    for list in lists {
        mean.resize(list.len(), 0.0);
        add_scaled(&mut mean, weight, list);
    }
    mean
}

/// As in "a, b and c".
pub fn listed(items: &[String]) -> String {
    match items {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn percentages_read_as_people_write_them() {
        let found = [0.6, 0.0, 0.0312, 4.2e-5, 1e-9, -2.5].map(super::percent);
        assert_eq!(found, ["60 %", "0 %", "3.1 %", "0.0042 %", "less than 0.0001 %", "-250 %"]);
    }
}
