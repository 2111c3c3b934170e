// Finishes one forward stage and begins the next: back along y, the time update, and out along y.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/update.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    // With no stage to finish this is wasted, once in a submission; a branch would cost every stage.
    let products = gather_column(place, 0u, 1u, gather_column(place, 0u, 0u, array<complex, HELD>()));
    var w = array<complex, HELD>();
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
{% for field in range(fields) %}
    spread_column(place, 0u, {{ field }}u, w);
{% endfor %}
}
