// Independent chains of multiply-adds, to measure the device's rate of arithmetic.
{% include "prelude.wgsl" %}

var<immediate> rounds: u32;
@group(0) @binding(0) var<storage, read> source: array<vec4<real>>;
@group(0) @binding(1) var<storage, read_write> destination: array<vec4<real>>;

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let factor = source[id.x] + HALF;
    var first = factor;
    var second = -factor;
    for (var turn = 0u; turn < rounds; turn++) {
{% for repeat in range(repeats) %}
        first = first * factor + HALF;
        second = second * factor + ONE;
{% endfor %}
    }
    destination[id.x] = first + second;
}
