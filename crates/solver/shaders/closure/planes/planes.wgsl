// Planes on the grid, each of which holds a pair of real fields. They are whole for vkfft. For a round whose
// fields would not fit in registers, they hold one band of rows at a time.
{% include "closure/places.wgsl" %}
{% include "closure/pairs.wgsl" %}

// What the pointwise work writes and what it reads. vkfft goes from the first to the second, in both directions.
@group(0) @binding(20) var<storage, read_write> untransformed: array<complex>;
@group(0) @binding(21) var<storage, read_write> transformed: array<complex>;

fn place_in_band(group: vec3<u32>, thread: u32) -> Place {
    var place = place_of(group, thread);
    place.line += step.first_row;
    return place;
}

fn own_plane(place: Place, index: u32) -> u32 {
    return {{ planes.shared }}u + place.adjoint * {{ planes.own }}u + index;
}

fn point_of(plane: u32, member: u32, x: u32, y: u32) -> u32 {
    return (plane * step.members + member) * {{ plane }}u + (y - step.first_row) * GRID + x;
}

{% if pairs %}
struct Transfer {
    pair: Pair,
    plane: u32,
}

// The layers of a dispatch take the shared pairs, and then each adjoint's.
fn transfer_of(first: Place, layer: u32) -> Transfer {
    const SHARED = {{ pairs[0] | length }}u;
    const OWN = {{ [pairs[1] | length, 1] | max }}u;
    var place = first;
  {% for pair in pairs[0] %}
    if layer == {{ loop.index0 }}u {
        return Transfer({{ pair }}, layer);
    }
  {% endfor %}
    place.adjoint = (layer - SHARED) / OWN;
  {% for pair in pairs[1] %}
    if (layer - SHARED) % OWN == {{ loop.index0 }}u {
        return Transfer({{ pair }}, own_plane(place, {{ loop.index0 }}u));
    }
  {% endfor %}
    return Transfer();
}
{% endif %}
