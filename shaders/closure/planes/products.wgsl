// The products at one grid point.
{% include "closure/planes/planes.wgsl" %}
{% include "closure/products.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= GRID {
        return;
    }
    let member = id.z;
    let point = id.y * GRID + id.x;
    let z = transformed[index_of(0u, member, point)];
{% if model == "resolved" %}
    untransformed[index_of(0u, member, point)] = times(z, z);
{% else %}
    let psi = transformed[index_of(1u, member, point)].x;
  {% if model == "smagorinsky" %}
    untransformed[index_of(0u, member, point)] = flux(smagorinsky(member, transformed[index_of(2u, member, point)]), psi, z);
  {% elif not backward %}
    untransformed[index_of(0u, member, point)] = flux(look_up(member, z).nu, psi, z);
  {% else %}
    let closure = look_up(member, z);
    positions[member * POINTS + point] = closure.position;
    for (var number = 0u; number < ADJOINTS; number++) {
        let g = transformed[index_of(2u + 2u * number, member, point)];
        terms[(member * ADJOINTS + number) * POINTS + point] = closure.scale * dot(g, z);
        untransformed[index_of(2u + 2u * number, member, point)] = adjoint_flux(closure, psi, z, g);
        untransformed[index_of(3u + 2u * number, member, point)] = adjoint_cross(z, g);
    }
  {% endif %}
{% endif %}
}
