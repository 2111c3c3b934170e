// The adjoint sources at the end of a step:
//
//   λ += (a/k² + b + c k² + e·spectral_weight(k)) ŵ + d (ŵ − ŵ_target)
{% include "closure/system.wgsl" %}

// a, b, c, d and e, by step and then by track.
@group(0) @binding(20) var<storage, read> sources: array<array<real, 5>>;
@group(0) @binding(21) var<storage, read> spectral_weights: array<real>;

fn add_source(track: u32, mode: u32) {
    let member = track / ADJOINTS;
    let k = wavenumber_of(mode);
    if !is_within(k, CUTOFF) {
        return;
    }
    let source = sources[step.row * step.members * ADJOINTS + track];
    let w = tape[taped({{ stages | length }}u, member, mode)];
    let index = track * MODES + mode;
    var increment = (source[0] / squared(k) + source[1] + source[2] * squared(k) + source[4] * spectral_weights[index]) * w;
    if step.reference > 0u {
        increment += source[3] * (w - reference(member, mode));
    }
    adjoint[index] += increment;
}

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var mode = id.x; mode < MODES; mode += {{ mode_groups * threads }}u) {
        add_source(id.y, mode);
    }
}
