// The adjoint sources at the end of a step. Each view w passes this on to its layers:
//
//   λ += (a/k² + b + c k² + e·spectral_weight(k)) ŵ + d (ŵ − ŵ_target)
{% include "closure/views.wgsl" %}

// a, b, c, d and e, by step, by track and then by view.
@group(0) @binding(20) var<storage, read> sources: array<array<real, 5>>;
@group(0) @binding(21) var<storage, read> spectral_weights: array<real>;

fn add_source(track: u32, mode: u32) {
    let member = track / ADJOINTS;
    let k = wavenumber_of(mode);
    if observed[mode] == ZERO {
        return;
    }
    let upper = tape[taped({{ stages | length }}u, member, mode)];
    let lower = {% if layers > 1 %}tape[taped({{ stages | length }}u, member, MODES + mode)]{% else %}complex(){% endif %};
    for (var view = 0u; view < VIEWS; view++) {
        let source = sources[(step.row * step.members * ADJOINTS + track) * VIEWS + view];
        let weights = mixing(view, k);
        let w = weights.x * upper + weights.y * lower;
        let by_shell = spectral_weights[(track * VIEWS + view) * MODES + mode];
        var increment = (source[0] / squared(k) + source[1] + source[2] * squared(k) + source[4] * by_shell) * w;
        if step.reference > 0u {
            increment += source[3] * (w - target_view(member, mode, weights));
        }
        {% for layer in range(layers) %}
        adjoint[track * ENTRIES + {{ layer }}u * MODES + mode] += weights[{{ layer }}] * increment;
        {% endfor %}
    }
}

@compute @workgroup_size({{ threads }})
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var mode = id.x; mode < MODES; mode += {{ mode_groups * threads }}u) {
        add_source(id.y, mode);
    }
}
