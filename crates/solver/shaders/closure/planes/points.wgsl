// The pointwise work of a round, on planes. Each adjoint has a layer of the dispatch.
{% include "closure/planes/planes.wgsl" %}
{% include "closure/pointwise.wgsl" %}
{% if has_network %}{% include "closure/planes/network.wgsl" %}{% endif %}

fn read_plane(place: Place, plane: u32) -> array<complex, HELD> {
    return array<complex, HELD>(transformed[point_of(plane, place.member, place.lane, place.line)]);
}

fn write_plane(place: Place, plane: u32, values: array<complex, HELD>) {
    if place.adjoint == 0u || plane >= {{ planes.shared }}u {
        untransformed[point_of(plane, place.member, place.lane, place.line)] = values[0];
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var place = place_in_band(group, thread);
    if place.line >= GRID {
        return;
    }
    place.adjoint = group.z;
{{ shared }}
}
