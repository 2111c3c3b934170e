// Makes the column k_x = 0 that of a real field again. `System::needs_mirroring` says why.
{% include "closure/system.wgsl" %}

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var y = i32(id.x) + 1; y <= CUTOFF; y += {{ threads }}) {
        let layer = (id.y * LAYERS + id.z) * MODES;
        state[layer + mode_of(vec2(0, -y))] = conjugate(state[layer + mode_of(vec2(0, y))]);
    }
}
