// Copies one buffer to another, to measure the device's bandwidth.
{% include "prelude.wgsl" %}

var<immediate> length: u32;
@group(0) @binding(0) var<storage, read> source: array<vec4<real>>;
@group(0) @binding(1) var<storage, read_write> destination: array<vec4<real>>;

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < length {
        destination[id.x] = source[id.x];
    }
}
