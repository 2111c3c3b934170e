// The operations that a driver may round more coarsely than the host does.
{% include "prelude.wgsl" %}

var<immediate> count: u32;
@group(0) @binding(0) var<storage, read> source: array<real>;
@group(0) @binding(1) var<storage, read_write> destination: array<vec4<real>>;

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let a = source[id.x];
    let b = source[(id.x + 1u) % count];
    destination[id.x] = vec4(a + b, a * b, a / b, sqrt(a));
}
