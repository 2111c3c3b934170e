// A network and its transpose at a thread's point. The weights' addresses are the same in every thread.
{% include "closure/planes/units.wgsl" %}

fn own_unit(place: Place, unit: u32) -> u32 {
    return unit_at(place, unit, (place.line - step.first_row) * GRID + place.lane);
}

// Each gives its value and its slope.
fn tanh_unit(x: real) -> vec2<real> {
    let value = hyperbolic_tangent(x);
    return vec2(value, ONE - value * value);
}

fn silu_unit(x: real) -> vec2<real> {
    let gate = HALF + HALF * hyperbolic_tangent(HALF * x);
    return vec2(x * gate, gate * (ONE + x * (ONE - gate)));
}

fn relu_unit(x: real) -> vec2<real> {
    let slope = select(ZERO, ONE, x > ZERO);
    return vec2(slope * x, slope);
}

// Σⱼ weight(i, j) · source(j) for eight units i from `first` on, of which the `count`-th and later repeat
// the last. The `strides` are those of i and j.
fn eight_sums(place: Place, weights: u32, strides: vec2<u32>, first: u32, count: u32, source: u32, sources: u32) -> array<real, 8> {
    var sums = array<real, 8>();
    for (var j = 0u; j < sources; j++) {
        let x = units[own_unit(place, source + j)];
        {% for i in range(8) %}
        sums[{{ i }}] += workspace[weights + min(first + {{ i }}u, count - 1u) * strides.x + j * strides.y] * x;
        {% endfor %}
    }
    return sums;
}

// The sums of one layer, which follow its inputs.
fn layer(place: Place, weights: u32, first_input: u32, inputs: u32, outputs: u32) {
    for (var first = 0u; first < outputs; first += 8u) {
        let sums = eight_sums(place, weights, vec2(inputs + 1u, 1u), first, outputs, first_input, inputs);
        {% for i in range(8) %}
        if first + {{ i }}u < outputs {
            let bias = workspace[weights + (first + {{ i }}u) * (inputs + 1u) + inputs];
            units[own_unit(place, first_input + inputs + first + {{ i }}u)] = sums[{{ i }}] + bias;
        }
        {% endfor %}
    }
}

{% for activation in ["tanh", "silu", "relu"] %}
// Replaces `count` sums by their activations. The slopes go `slopes` units further on, unless that is 0.
fn {{ activation }}_units(place: Place, first: u32, count: u32, slopes: u32) {
    for (var unit = first; unit < first + count; unit++) {
        let result = {{ activation }}_unit(units[own_unit(place, unit)]);
        units[own_unit(place, unit)] = result.x;
        if slopes > 0u {
            units[own_unit(place, unit + slopes)] = result.y;
        }
    }
}
{% endfor %}

// From the cotangents of a layer's sums to those of the sums before, which replace the slopes there.
fn layer_back(place: Place, weights: u32, first_input: u32, inputs: u32, outputs: u32, has_slopes: bool) {
    for (var first = 0u; first < inputs; first += 8u) {
        let sums = eight_sums(place, weights, vec2(1u, inputs + 1u), first, inputs, first_input + inputs, outputs);
        {% for i in range(8) %}
        if first + {{ i }}u < inputs {
            let index = own_unit(place, first_input + first + {{ i }}u);
            units[index] = sums[{{ i }}] * select(ONE, units[index], has_slopes);
        }
        {% endfor %}
    }
}
