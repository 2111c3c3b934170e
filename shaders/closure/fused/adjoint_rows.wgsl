// The middle of a backward stage. The stored state's fields and closure serve every adjoint.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/products.wgsl" %}

const ADJOINTS = {{ adjoints }}u;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    // The scatter takes the points in any order, so they are stored as the threads hold them.
    let first_point = group.x * LINES * GRID + thread;
    let z = read_row(place, 0u, 1u);
    let psi = read_row(place, 2u, 2u);
{% for j in range(fft.points) %}
    let closure_{{ j }} = look_up(place.member, z[{{ j }}]);
    positions[place.member * POINTS + first_point + {{ j }}u * THREADS] = closure_{{ j }}.position;
{% endfor %}
    // A few adjoints are unrolled. Many would take too long to compile.
{% set is_unrolled = adjoints <= 3 %}
{% for copy in range(adjoints if is_unrolled else 1) %}
  {% if is_unrolled %}
    {
        let number = {{ copy }}u;
  {% else %}
    for (var number = 0u; number < ADJOINTS; number++) {
  {% endif %}
        let slot = 3u * (number + 1u);
        var g = read_row(place, slot, slot + 1u);
        var cross = Points();
{% for j in range(fft.points) %}
        terms[(place.member * ADJOINTS + number) * POINTS + first_point + {{ j }}u * THREADS] = closure_{{ j }}.scale * dot(g[{{ j }}], z[{{ j }}]);
        cross[{{ j }}] = adjoint_cross(z[{{ j }}], g[{{ j }}]);
        g[{{ j }}] = adjoint_flux(closure_{{ j }}, psi[{{ j }}].x, z[{{ j }}], g[{{ j }}]);
{% endfor %}
        write_row(place, slot, slot + 1u, g);
        write_row(place, slot + 2u, slot + 2u, cross);
    }
{% endfor %}
}
