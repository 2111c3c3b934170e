// Finishes one forward stage and begins the next: back along y, the time update, and out along y.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/update.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    let products = gather_column(place, 0u, 2u * step.finish);
    var w = Points();
{% for j in live %}
    {
        let k = wavenumber_at(place, {{ j }}u);
        if is_within(k, CUTOFF) {
            w[{{ j }}] = state[place.member * MODES + mode_of(k)];
            if step.finish == 1u {
                w[{{ j }}] = finish_mode(place.member, k, w[{{ j }}], products[{{ j }}]);
            }
        }
    }
{% endfor %}
    spread_column(place, 0u, {{ forward_slots }}u, w);
}
