// The middle of a backward stage. The stored state's fields and closure serve every adjoint.
{% include "closure/fused/lines.wgsl" %}
{% include "closure/products.wgsl" %}

const ADJOINTS = {{ adjoints }}u;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_of(group, thread);
    // The scatter takes the points in any order, so they are stored as the threads hold them.
    let first_point = group.x * LINES * GRID + thread;
{% include "closure/fused/state_rows.wgsl" %}
{% for j in range(fft.points) %}
    store_positions(closure_{{ j }}, place.member, first_point + {{ j }}u * THREADS);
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
        let slot = FIELDS * (number + 1u);
        let g = read_row(place, slot, slot + 1u);
  {% for j in range(fft.points) %}
        let own_{{ j }} = transposed_product(closure_{{ j }}, g[{{ j }}], place.member * ADJOINTS + number, first_point + {{ j }}u * THREADS);
  {% endfor %}
        write_row(place, slot, slot + 1u, array<complex, HELD>({% for j in range(fft.points) %}own_{{ j }}.gradient, {% endfor %}));
  {% if fields > 2 %}
        write_row(place, slot + 2u, slot + 2u, array<complex, HELD>({% for j in range(fft.points) %}complex(own_{{ j }}.psi, ZERO), {% endfor %}));
  {% endif %}
  {% if fields == 5 %}
        write_row(place, slot + 3u, slot + 4u, array<complex, HELD>({% for j in range(fft.points) %}own_{{ j }}.strain, {% endfor %}));
  {% endif %}
    }
{% endfor %}
}
