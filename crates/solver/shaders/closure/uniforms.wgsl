// Finishes the sums that a pass has gathered, and evaluates the uniform values that follow from them.
// Each adjoint has a layer of the dispatch.
{% include "closure/places.wgsl" %}
{% include "closure/functions.wgsl" %}

// Only the first thread gets it.
fn total_of(place: Place, cell: u32, lines: u32) -> real {
    var sum = ZERO;
    for (var line = place.thread; line < lines; line += THREADS) {
        sum += workspace[cell + line];
    }
    return line_sum(place, sum);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var place = place_of(group, thread);
    place.adjoint = group.z;
{{ shared }}
}
