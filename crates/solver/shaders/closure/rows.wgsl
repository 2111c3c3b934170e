// A round in one kernel: out along x, the pointwise work, and back. No field on the grid reaches memory.
{% include "closure/places.wgsl" %}
{% include "closure/pairs.wgsl" %}
{% include "closure/pointwise.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var place = place_of(group, thread);
{{ shared }}
    // A few adjoints are unrolled. Many would take too long to compile.
{% if own and adjoints <= 3 %}
  {% for number in range(adjoints) %}
    {
        place.adjoint = {{ number }}u;
{{ own }}
    }
  {% endfor %}
{% elif own %}
    for (var number = 0u; number < ADJOINTS; number++) {
        place.adjoint = number;
{{ own }}
    }
{% endif %}
}
