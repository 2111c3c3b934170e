// Where a thread of a generated kernel works, and where the values between the kernels are kept.
//
// A slot of `fields` holds the columns k_x ≥ 0 of one real field: as modes, or transformed along y. It is
// stored in tiles of TILE rows, so that the column and the row kernels both read and write contiguous runs.
{% include "closure/system.wgsl" %}
{% if fft %}
{% include "fft/line.wgsl" %}
{% else %}
// With no transform to hold, a workgroup walks along its line.
const LINES = 1u;
const HELD = 1u;
const LANES = 64u;
const THREADS = LANES;
var<workgroup> exchange: array<complex, THREADS>;
{% endif %}

const TILE = {{ tile }}u;
const COLUMNS = {{ columns }}u;
const FIELD = {{ field }}u;

{% for page in range(field_pages) %}
@group(0) @binding({{ 40 + page }}) var<storage, read_write> fields_{{ page }}: array<complex>;
{% endfor %}
// For each member: uniform values, sums and multipliers, and then those of each of its adjoints.
@group(0) @binding(14) var<storage, read_write> workspace: array<real>;

struct Place {
    thread: u32,
    member: u32,
    adjoint: u32,
    // The row or the column.
    line: u32,
    lane: u32,
}

fn place_of(group: vec3<u32>, thread: u32) -> Place {
    return Place(thread, group.y, 0u, group.x * LINES + thread % LINES, thread / LINES);
}

// The index of a thread's point j along its line.
fn along(place: Place, j: u32) -> u32 {
    return place.lane + j * LANES;
}

// Whether any thread's point j has a wavenumber of at most `extent`. Compilers drop the code for the others.
fn is_live(j: u32, extent: i32) -> bool {
    return j * LANES <= u32(extent) || (j + 1u) * LANES + u32(extent) > GRID;
}

fn own_slot(place: Place, index: u32) -> u32 {
    return {{ slots.shared }}u + place.adjoint * {{ slots.own }}u + index;
}

fn shared_cell(place: Place, index: u32) -> u32 {
    return place.member * {{ member_cells }}u + index;
}

fn own_cell(place: Place, index: u32) -> u32 {
    return shared_cell(place, {{ workspace.shared }}u + place.adjoint * {{ workspace.own }}u + index);
}

fn index_of(slot: u32, member: u32, column: u32, row: u32) -> u32 {
    let on_page = slot{% if field_pages > 1 %} % {{ slots_per_page }}u{% endif %};
    return (on_page * step.members + member) * FIELD + (row / TILE * COLUMNS + column) * TILE + row % TILE;
}

fn load(slot: u32, member: u32, column: u32, row: u32) -> complex {
    let index = index_of(slot, member, column, row);
{% for page in range(field_pages - 1) %}
    if slot < {{ (page + 1) * slots_per_page }}u {
        return fields_{{ page }}[index];
    }
{% endfor %}
    return fields_{{ field_pages - 1 }}[index];
}

fn store(slot: u32, member: u32, column: u32, row: u32, value: complex) {
    let index = index_of(slot, member, column, row);
{% for page in range(field_pages - 1) %}
    if slot < {{ (page + 1) * slots_per_page }}u {
        fields_{{ page }}[index] = value;
        return;
    }
{% endfor %}
    fields_{{ field_pages - 1 }}[index] = value;
}

// Workgroup memory, between transforms. Each line has room for LANES reals, or for half its length in complex numbers.
fn share(place: Place, position: u32, value: complex) {
    let index = position * LINES + place.thread % LINES;
{% if fft and fft.split %}
    exchange[index] = value.x;
    exchange[index + GRID / 2u * LINES] = value.y;
{% else %}
    exchange[index] = value;
{% endif %}
}

fn shared_at(place: Place, position: u32) -> complex {
    let index = position * LINES + place.thread % LINES;
    return {% if fft and fft.split %}complex(exchange[index], exchange[index + GRID / 2u * LINES]){% else %}exchange[index]{% endif %};
}

// The sum of the `value`s along a line, in a fixed order. Only the line's first thread gets it.
fn line_sum(place: Place, value: real) -> real {
    const SUMMERS = min(LANES, 16u);
    let lane = place.thread / LINES;
    workgroupBarrier();
    share(place, lane, complex(value, ZERO));
    workgroupBarrier();
    var total = value;
    if lane < SUMMERS {
        for (var other = lane + SUMMERS; other < LANES; other += SUMMERS) {
            total += shared_at(place, other).x;
        }
        share(place, lane, complex(total, ZERO));
    }
    workgroupBarrier();
    if lane == 0u {
        for (var other = 1u; other < SUMMERS; other++) {
            total += shared_at(place, other).x;
        }
    }
    return total;
}

// Leaves one partial sum for each of the first `lines` lines, from `cell` on.
fn store_sum(place: Place, cell: u32, lines: u32, value: real) {
    let total = line_sum(place, value);
    if place.thread < LINES && place.line < lines {
        workspace[cell + place.line] = total;
    }
}
