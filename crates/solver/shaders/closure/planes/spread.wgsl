// Fills the planes with modes. Mode k goes to index −k, so that the one transform, whose sign is
// negative, also leads to the grid.
{% include "closure/planes/planes.wgsl" %}

// A plane's entry at k, from `w` at whichever of ±k is stored.
fn entry(is_adjoint: bool, positive: u32, negative: u32, k: vec2<i32>, w: complex) -> complex {
    return select(times(spread_symbol(is_adjoint, positive, k), w), conjugate(times(spread_symbol(is_adjoint, negative, -k), w)), k.x < 0);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= GRID {
        return;
    }
    let member = id.y;
    let point = id.z * GRID + id.x;
    let k = -vec2(signed(id.x), signed(id.z));
    let stored = select(k, -k, k.x < 0);
    var w = complex();
    if is_within(k, CUTOFF) {
        w = {% if backward %}stored_state(member, stored){% else %}state[member * MODES + mode_of(stored)]{% endif %};
    }
    untransformed[index_of(0u, member, point)] = entry(false, 0u, 1u, k, w);
{% if fields > 2 %}
    untransformed[index_of(1u, member, point)] = entry(false, 2u, 2u, k, w);
{% endif %}
{% if fields == 5 %}
    untransformed[index_of(2u, member, point)] = entry(false, 3u, 4u, k, w);
{% endif %}
{% if backward %}
    for (var number = 0u; number < ADJOINTS; number++) {
        var rho = complex();
        if is_within(k, CUTOFF) {
            rho = operand_of(member * ADJOINTS + number, stored);
        }
        untransformed[index_of(PLANES * (number + 1u), member, point)] = entry(true, 0u, 1u, k, rho);
    }
{% endif %}
}
