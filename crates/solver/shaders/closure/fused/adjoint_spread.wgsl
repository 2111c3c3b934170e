// Begins a backward stage along y. Layer 0 of the dispatch takes the stored state into its
// slots, and layer a + 1 takes adjoint a's ρ into the first two of its own.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/adjoint_update.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    var modes = array<complex, HELD>();
{% for j in live %}
    {
        let k = wavenumber_at(place, {{ j }}u);
        if is_within(k, CUTOFF) {
            if group.z == 0u {
                modes[{{ j }}] = stored_state(place.member, k);
            } else {
                modes[{{ j }}] = operand_of(place.member * ADJOINTS + group.z - 1u, k);
            }
        }
    }
{% endfor %}
    spread_column(place, FIELDS * group.z, 0u, modes);
    spread_column(place, FIELDS * group.z, 1u, modes);
    if group.z == 0u {
{% for field in range(2, fields) %}
        spread_column(place, 0u, {{ field }}u, modes);
{% endfor %}
    }
}
