// From planes to slots: back along x, or from the modes that vkfft has left.
{% include "closure/planes/planes.wgsl" %}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = place_in_band(group, thread);
    let transfer = transfer_of(place, group.z);
{% if fft %}
    write_row(place, transfer.pair, array<complex, HELD>(
  {% for j in range(held) %}
        untransformed[point_of(transfer.plane, place.member, along(place, {{ j }}u), place.line)],
  {% endfor %}
    ));
{% else %}
    for (var x = thread; i32(x) <= max(transfer.pair.extents.x, transfer.pair.extents.y); x += THREADS) {
        let z = transformed[point_of(transfer.plane, place.member, x, place.line)];
        let opposite = transformed[point_of(transfer.plane, place.member, (GRID - x) % GRID, (GRID - place.line) % GRID)];
        unpack(transfer.pair, place.member, i32(x), place.line, z, opposite);
    }
{% endif %}
}
