// Two real fields a and b share a transform along x, as a + ib.

// The slots of a and b, and the largest |k_x| of each. A lone field's partner has the extent −1.
struct Pair {
    slots: vec2<u32>,
    extents: vec2<i32>,
}

// The entry of a + ib at a wavenumber `k` along x. `rows` are those that the slots hold it in, for k ≥ 0 and k < 0.
fn packed(pair: Pair, member: u32, k: i32, rows: vec2<u32>) -> complex {
    let row = select(rows.x, rows.y, k < 0);
    var a = complex();
    var b = complex();
    if abs(k) <= pair.extents.x {
        a = load(pair.slots.x, member, u32(abs(k)), row);
    }
    if abs(k) <= pair.extents.y {
        b = load(pair.slots.y, member, u32(abs(k)), row);
    }
    return select(a + times_i(b), conjugate(a) + times_i(conjugate(b)), k < 0);
}

// Stores a and b at a `column`, from the entries of a + ib there and at the opposite wavenumber.
fn unpack(pair: Pair, member: u32, column: i32, row: u32, z: complex, opposite: complex) {
    if column <= pair.extents.x {
        store(pair.slots.x, member, u32(column), row, HALF * (z + conjugate(opposite)));
    }
    if column <= pair.extents.y {
        store(pair.slots.y, member, u32(column), row, HALF * times_i(conjugate(opposite) - z));
    }
}

{% if fft %}
fn read_row(place: Place, pair: Pair) -> array<complex, HELD> {
    var x = array<complex, HELD>();
  {% for j in range(held) %}
    if is_live({{ j }}u, max(pair.extents.x, pair.extents.y)) {
        x[{{ j }}] = packed(pair, place.member, signed(along(place, {{ j }}u)), vec2(place.line));
    }
  {% endfor %}
    return to_grid(place.thread, x);
}

fn write_row(place: Place, pair: Pair, values: array<complex, HELD>) {
    let extent = max(pair.extents.x, pair.extents.y);
    let x = to_modes(place.thread, values);
    workgroupBarrier();
  {% for j in range(held // 2, held) %}
    {
        let k = signed(along(place, {{ j }}u));
        if is_live({{ j }}u, extent) && k < 0 && -k <= extent {
            share(place, u32(-k - 1), x[{{ j }}]);
        }
    }
  {% endfor %}
    workgroupBarrier();
  {% for j in range((held + 1) // 2) %}
    {
        let k = i32(along(place, {{ j }}u));
        if is_live({{ j }}u, extent) && k <= extent {
            let opposite = shared_at(place, u32(max(k - 1, 0)));
            unpack(pair, place.member, k, place.line, x[{{ j }}], {% if j == 0 %}select(opposite, x[0], k == 0){% else %}opposite{% endif %});
        }
    }
  {% endfor %}
}
{% endif %}
