// The fields between the column and the row kernels: transformed along y but not along x, and only
// for the kept k_x. They are stored in tiles of TILE rows, so that both kernels read and write
// contiguous runs.
{% include "closure/system.wgsl" %}
{% include "closure/symbols.wgsl" %}
{% include "fft/line.wgsl" %}

const TILE = {{ tile }}u;
const COLUMNS = {{ columns }}u;
const FIELD = {{ field }}u;

{% for page in range(field_pages) %}
@group(0) @binding({{ 40 + page }}) var<storage, read_write> fields_{{ page }}: array<complex>;
{% endfor %}

// A thread's place: its member, and the row or column that it works on.
struct Place {
    thread: u32,
    member: u32,
    line: u32,
    lane: u32,
}

fn place_of(group: vec3<u32>, thread: u32) -> Place {
    return Place(thread, group.y, group.x * LINES + thread % LINES, thread / LINES);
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

// The wavenumber of a column thread's point j.
fn wavenumber_at(place: Place, j: u32) -> vec2<i32> {
    return vec2(i32(place.line), signed(place.lane + j * LANES));
}

// Fills slot `first` + `field` with that field of `modes`, transformed along y. Slots from FIELDS on
// are the adjoints'.
fn spread_column(place: Place, first: u32, field: u32, modes: array<complex, HELD>) {
    var x = array<complex, HELD>();
{% for j in live %}
    x[{{ j }}] = times(spread_symbol(first > 0u, field, wavenumber_at(place, {{ j }}u)), modes[{{ j }}]);
{% endfor %}
    x = to_grid(place.thread, x);
{% for j in range(fft.points) %}
    store(first + field, place.member, place.line, place.lane + {{ j }}u * LANES, x[{{ j }}]);
{% endfor %}
}

// Transforms slot `first` + `field` back along y, and adds its share of R to `earlier`.
fn gather_column(place: Place, first: u32, field: u32, earlier: array<complex, HELD>) -> array<complex, HELD> {
    let x = to_modes(place.thread, array<complex, HELD>(
{% for j in range(fft.points) %}
        load(first + field, place.member, place.line, place.lane + {{ j }}u * LANES),
{% endfor %}
    ));
    var total = earlier;
{% for j in live %}
    total[{{ j }}] += times(gather_symbol(first > 0u, field, wavenumber_at(place, {{ j }}u)), x[{{ j }}]);
{% endfor %}
    return total;
}

// A row on the grid, from the slots that hold its k_x ≥ 0 and its k_x < 0. A real field has one
// slot for both.
fn read_row(place: Place, positive: u32, negative: u32) -> array<complex, HELD> {
    var x = array<complex, HELD>();
{% for j in live %}
    {
        let k = signed(place.lane + {{ j }}u * LANES);
        if abs(k) <= CUTOFF {
            let value = load(select(positive, negative, k < 0), place.member, u32(abs(k)), place.line);
            x[{{ j }}] = select(value, conjugate(value), k < 0);
        }
    }
{% endfor %}
    return to_grid(place.thread, x);
}

// The reverse of `read_row`.
fn write_row(place: Place, positive: u32, negative: u32, values: array<complex, HELD>) {
    let x = to_modes(place.thread, values);
{% for j in live %}
    {
        let k = signed(place.lane + {{ j }}u * LANES);
        if abs(k) <= CUTOFF && (k >= 0 || negative != positive) {
            store(select(positive, negative, k < 0), place.member, u32(abs(k)), place.line, select(x[{{ j }}], conjugate(x[{{ j }}]), k < 0));
        }
    }
{% endfor %}
    if place.lane == 0u && negative != positive {
        store(negative, place.member, 0u, place.line, conjugate(x[0]));
    }
}
