// A pass over the modes, column by column. With transforms, it finishes fields along y and begins others.
{% include "closure/places.wgsl" %}
{% include "closure/adjoint_update.wgsl" if backward else "closure/update.wgsl" %}

fn wavenumber_at(place: Place, j: u32) -> vec2<i32> {
    return vec2(i32(place.line), signed(along(place, j)));
}

// Whether a thread's point j is a mode within `reach`. The Nyquist modes never are.
fn covers(place: Place, j: u32, reach: i32) -> bool {
    let k = wavenumber_at(place, j);
    let extent = min(reach, EXTENT);
    return is_live(j, extent) && dot(k, k) <= reach * reach && (reach <= EXTENT || max(k.x, abs(k.y)) <= EXTENT);
}

fn is_kept(place: Place, j: u32) -> bool {
    return is_live(j, CUTOFF) && is_within(wavenumber_at(place, j), CUTOFF);
}

fn load_mode(place: Place, j: u32, slot: u32, reach: i32) -> complex {
    if covers(place, j, reach) {
        return load(slot, place.member, place.line, along(place, j));
    }
    return complex();
}

// With two layers, q and ρ are read where they are used, since registers are too few to keep them.
fn state_at(place: Place, j: u32, layer: u32) -> complex {
    let k = wavenumber_at(place, j);
    if is_kept(place, j) {
        return {% if backward %}stored_state(place.member, layer, k){% else %}state[place.member * ENTRIES + layer * MODES + mode_of(k)]{% endif %};
    }
    return complex();
}

{% if backward %}
fn cotangent_at(place: Place, j: u32, layer: u32) -> complex {
    if is_kept(place, j) {
        return operand_of(place.member * ADJOINTS + place.adjoint, layer, wavenumber_at(place, j));
    }
    return complex();
}
{% endif %}

fn topography_at(place: Place, j: u32, cell: u32) -> complex {
    if is_kept(place, j) {
        let index = cell + 2u * mode_of(wavenumber_at(place, j));
        return complex(workspace[index], workspace[index + 1u]);
    }
    return complex();
}

// Whether any of the workgroup's columns has modes within `reach`.
fn is_busy(group: vec3<u32>, reach: i32) -> bool {
    return group.x * LINES <= u32(reach);
}

// The slot's modes, times N².
fn read_column(place: Place, slot: u32) -> array<complex, HELD> {
    let x = array<complex, HELD>({% for j in range(held) %}load(slot, place.member, place.line, along(place, {{ j }}u)), {% endfor %});
    return {% if fft %}to_modes(place.thread, x){% else %}x{% endif %};
}

fn write_column(place: Place, slot: u32, modes: array<complex, HELD>) {
    let x = {% if fft %}to_grid(place.thread, modes){% else %}modes{% endif %};
{% for j in range(held) %}
    store(slot, place.member, place.line, along(place, {{ j }}u), x[{{ j }}]);
{% endfor %}
}

// A multiplier's table holds one quadrant.
fn multiplier_at(table: u32, k: vec2<i32>) -> real {
    return workspace[table + u32(k.x * (EXTENT + 1) + abs(k.y))];
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var place = place_of(group, thread);
    // With one layer, q and ρ once they have been read.
    var current = array<complex, HELD>();
    var cotangent = array<complex, HELD>();
{% if shared and own %}
    if group.z == 0u {
{{ shared }}
    } else {
        place.adjoint = group.z - 1u;
{{ own }}
    }
{% else %}
    place.adjoint = group.z;
{{ shared }}{{ own }}
{% endif %}
}
