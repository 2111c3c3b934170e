// Adds a caller's own derivative with respect to the state: λ += c.
{% include "closure/system.wgsl" %}

@group(0) @binding(20) var<storage, read> injected: array<complex>;

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var mode = id.x; mode < ENTRIES; mode += {{ mode_groups * threads }}u) {
        adjoint[id.y * ENTRIES + mode] += injected[id.y * ENTRIES + mode];
    }
}
