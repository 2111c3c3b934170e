// The middle of a forward stage: out along x, the products, and back. No field on the grid
// reaches memory.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/products.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
{% include "closure/fused/state_rows.wgsl" %}
    write_row(place, 0u, 1u, array<complex, HELD>({% for j in range(fft.points) %}product(closure_{{ j }}), {% endfor %}));
}
