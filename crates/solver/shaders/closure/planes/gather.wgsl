// Takes the kept modes from the transformed products, and finishes the stage.
{% include "closure/planes/planes.wgsl" %}

fn at(plane: u32, member: u32, k: vec2<i32>) -> complex {
    let wrapped = vec2<u32>(k + i32(GRID)) % GRID;
    return transformed[index_of(plane, member, wrapped.y * GRID + wrapped.x)];
}

fn gather_pair(plane: u32, slot: u32, member: u32, k: vec2<i32>) -> complex {
    let is_adjoint = plane >= PLANES;
    return times(gather_symbol(is_adjoint, slot, k), at(plane, member, k))
        + times(gather_symbol(is_adjoint, slot + 1u, k), conjugate(at(plane, member, -k)));
}

fn finish(member: u32, mode: u32) {
    let k = wavenumber_of(mode);
    if !is_within(k, CUTOFF) {
        return;
    }
{% if backward %}
    for (var number = 0u; number < ADJOINTS; number++) {
        let first = PLANES * (number + 1u);
        var products = gather_pair(first, 0u, member, k);
  {% if fields > 2 %}
        products += times(gather_symbol(true, 2u, k), at(first + 1u, member, k));
  {% endif %}
  {% if fields == 5 %}
        products += gather_pair(first + 2u, 3u, member, k);
  {% endif %}
        finish_adjoint_mode(member * ADJOINTS + number, k, products);
    }
{% else %}
    finish_mode(member, k, state[member * MODES + mode], gather_pair(0u, 0u, member, k));
{% endif %}
}

@compute @workgroup_size(THREADS)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var mode = id.x; mode < MODES; mode += {{ mode_groups * threads }}u) {
        finish(id.y, mode);
    }
}
