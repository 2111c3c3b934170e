// The derivative with respect to a network's weights: Σ cotangent(i) · input(j) over the band, where a bias
// has the input 1. A workgroup takes a tile of one layer's weights and a share of the points, and adds to
// a table that it alone owns, so the order of the sums is fixed.
{% include "closure/places.wgsl" %}
{% include "closure/planes/units.wgsl" %}

const SIDE = {{ side }}u;
const SHARES = {{ shares }}u;
// The points that are staged at a time. One spare entry keeps the rows in different banks.
const STAGED = 32u;
var<workgroup> cotangents: array<array<real, STAGED + 1u>, SIDE>;
var<workgroup> inputs: array<array<real, STAGED + 1u>, SIDE>;

struct Tile {
    // Of its layer.
    inputs: u32,
    outputs: u32,
    first_weight: u32,
    first_input: u32,
    // Its place among that layer's tiles.
    number: u32,
}

fn tile_of(number: u32) -> Tile {
    {% for layer, first_tile in tiled_layers | reverse %}
    if number >= {{ first_tile }}u {
        return Tile({{ layer.inputs }}u, {{ layer.outputs }}u, {{ layer.first_weight }}u, {{ first_unit + layer.first_input }}u, number - {{ first_tile }}u);
    }
    {% endfor %}
    return Tile();
}

@compute @workgroup_size(SIDE * SIDE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let place = Place(thread, group.y, group.z, 0u, 0u);
    let tile = tile_of(group.x / SHARES);
    let across = tile.inputs / SIDE + 1u;
    let corner = SIDE * vec2(tile.number / across, tile.number % across);
    let points = min(BAND_POINTS, (GRID - min(step.first_row, GRID)) * GRID);
    var sum = ZERO;
    for (var first = group.x % SHARES * STAGED; first < points; first += SHARES * STAGED) {
        for (var entry = thread; entry < SIDE * STAGED; entry += SIDE * SIDE) {
            let row = entry / STAGED;
            let point = first + entry % STAGED;
            var cotangent = ZERO;
            var input = ONE;
            if point < points && corner.x + row < tile.outputs {
                cotangent = units[unit_at(place, tile.first_input + {{ slopes }}u + tile.inputs + corner.x + row, point)];
            }
            if point < points && corner.y + row < tile.inputs {
                input = units[unit_at(place, tile.first_input + corner.y + row, point)];
            }
            cotangents[row][entry % STAGED] = cotangent;
            inputs[row][entry % STAGED] = input;
        }
        workgroupBarrier();
        for (var point = 0u; point < STAGED; point++) {
            sum += cotangents[thread / SIDE][point] * inputs[thread % SIDE][point];
        }
        workgroupBarrier();
    }
    let own = corner + vec2(thread / SIDE, thread % SIDE);
    if own.x < tile.outputs && own.y <= tile.inputs {
        let weight = tile.first_weight + own.x * (tile.inputs + 1u) + own.y;
        workspace[{{ total }} + group.x % SHARES * {{ weights }}u + weight] += quadrature() * NORMALISATION * sum;
    }
}
