// From slots to planes: along x to the grid, or for vkfft as modes.
{% include "closure/planes/planes.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_in_band(group, thread);
    let transfer = transfer_of(place, group.z);
{% if fft %}
    let x = read_row(place, transfer.pair);
    if place.line < GRID {
  {% for j in range(held) %}
        transformed[point_of(transfer.plane, place.member, along(place, {{ j }}u), place.line)] = x[{{ j }}];
  {% endfor %}
    }
{% else %}
    // Mode k goes to index −k, so that the one transform, whose sign is negative, also leads to the grid.
    let rows = vec2((GRID - place.line) % GRID, place.line);
    for (var x = thread; x < GRID; x += THREADS) {
        untransformed[point_of(transfer.plane, place.member, x, place.line)] = packed(transfer.pair, place.member, -signed(x), rows);
    }
{% endif %}
}
