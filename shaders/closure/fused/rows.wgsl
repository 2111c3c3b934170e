// The middle of a forward stage: out along x, the products, and back. No field on the grid
// reaches memory.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/products.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    // ψ comes first, since only half of its registers stay in use.
{% if model != "resolved" %}
    let psi = read_row(place, 2u, 2u);
{% endif %}
{% if model == "smagorinsky" %}
    let strain = read_row(place, 3u, 4u);
{% endif %}
    var z = read_row(place, 0u, 1u);
{% for j in range(fft.points) %}
  {% if model == "resolved" %}
    z[{{ j }}] = times(z[{{ j }}], z[{{ j }}]);
  {% elif model == "tabulated" %}
    z[{{ j }}] = flux(look_up(place.member, z[{{ j }}]).nu, psi[{{ j }}].x, z[{{ j }}]);
  {% else %}
    z[{{ j }}] = flux(smagorinsky(place.member, strain[{{ j }}]), psi[{{ j }}].x, z[{{ j }}]);
  {% endif %}
{% endfor %}
    write_row(place, 0u, 1u, z);
}
