// Finishes a backward stage: back along y, and the update of one adjoint in each layer.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/adjoint_update.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    var products = array<complex, HELD>();
{% for field in range(fields) %}
    products = gather_column(place, FIELDS * (group.z + 1u), {{ field }}u, products);
{% endfor %}
{% for j in live %}
    if is_within(wavenumber_at(place, {{ j }}u), CUTOFF) {
        finish_adjoint_mode(place.member * ADJOINTS + group.z, wavenumber_at(place, {{ j }}u), products[{{ j }}]);
    }
{% endfor %}
}
