// The products at one grid point.
{% include "closure/planes/planes.wgsl" %}
{% include "closure/products.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= GRID {
        return;
    }
    let member = id.y;
    let point = id.z * GRID + id.x;
    let closure = closure_at(member, Fields(
        transformed[index_of(0u, member, point)],
        {% if fields > 2 %}transformed[index_of(1u, member, point)].x{% else %}ZERO{% endif %},
        {% if fields == 5 %}transformed[index_of(2u, member, point)]{% else %}complex(){% endif %},
    ));
{% if backward %}
    store_positions(closure, member, point);
    for (var number = 0u; number < ADJOINTS; number++) {
        let first = PLANES * (number + 1u);
        let own = transposed_product(closure, transformed[index_of(first, member, point)], member * ADJOINTS + number, point);
        untransformed[index_of(first, member, point)] = own.gradient;
  {% if fields > 2 %}
        untransformed[index_of(first + 1u, member, point)] = complex(own.psi, ZERO);
  {% endif %}
  {% if fields == 5 %}
        untransformed[index_of(first + 2u, member, point)] = own.strain;
  {% endif %}
    }
{% else %}
    untransformed[index_of(0u, member, point)] = product(closure);
{% endif %}
}
