// The derivative with respect to a curve's table: every grid point adds its share to the four spline
// coefficients of its cell. This is the paper's integral of a Dirac distribution.
//
// Floating-point sums depend on their order, so a workgroup adds in 64-bit fixed point, with
// integer atomics in workgroup memory, and then adds the result to a table that it alone owns.
// The scale is Σ|term|, which bounds every partial sum.
{% include "closure/system.wgsl" %}

const THREADS = {{ threads }}u;
const SCATTERERS = {{ scatterers }}u;
const SLOT = {{ slot }}u;
const TABLE = CELLS + 4u;
const HIGH_SCALE: real = 1073741824.0;
const LOW_SCALE: real = 4294967296.0;
const SMALLEST_BOUND: real = {{ "1e-280" if real == "f64" else "1e-28" }};

alias Summand = real;
{% include "reduction.wgsl" %}

@group(0) @binding(20) var<storage, read_write> sums: array<real>;
var<workgroup> high: array<atomic<i32>, TABLE>;
var<workgroup> low: array<atomic<u32>, TABLE>;

fn add(entry: u32, value: real) {
    let whole = floor(value);
    let fraction = u32((value - whole) * LOW_SCALE);
    let before = atomicAdd(&low[entry], fraction);
    atomicAdd(&high[entry], i32(whole) + i32(before + fraction < before));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let own = group.y * SCATTERS + SLOT;
    let first = group.x * THREADS + thread;
    for (var entry = thread; entry < TABLE; entry += THREADS) {
        atomicStore(&high[entry], 0);
        atomicStore(&low[entry], 0u);
    }
    var magnitude = ZERO;
    for (var point = first; point < POINTS; point += SCATTERERS * THREADS) {
        magnitude += abs(weights[own * POINTS + point]);
    }
    // An overflow makes this infinite or NaN, and the host sees it in every entry.
    let bound = workgroup_sum(thread, magnitude) + SMALLEST_BOUND;

    let scale = HIGH_SCALE / (real(6.0) * bound);
    for (var point = first; point < POINTS; point += SCATTERERS * THREADS) {
        let position = positions[(group.y / ADJOINTS * SCATTERS + SLOT) * POINTS + point];
        let cell = min(u32(position), CELLS);
        let t = position - real(cell);
        let rest = ONE - t;
        let term = weights[own * POINTS + point] * scale;
        add(cell, term * rest * rest * rest);
        add(cell + 1u, term * (real(4.0) - real(3.0) * t * t * (ONE + rest)));
        add(cell + 2u, term * (real(4.0) - real(3.0) * rest * rest * (ONE + t)));
        add(cell + 3u, term * t * t * t);
    }
    workgroupBarrier();

    let unit = quadrature() * NORMALISATION * bound / HIGH_SCALE;
    for (var entry = thread; entry < TABLE; entry += THREADS) {
        let total = real(atomicLoad(&high[entry])) + real(atomicLoad(&low[entry])) / LOW_SCALE;
        sums[(own * SCATTERERS + group.x) * TABLE + entry] += unit * total;
    }
}
