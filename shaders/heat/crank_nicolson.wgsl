// Many Crank–Nicolson steps of one rod in each workgroup, forward or adjoint:
//
//   x += (M + ½Δt K)⁻¹ (−Δt K x + drive)
//
// The host factorises the matrix as L D Lᵀ. Each triangular solve is a linear recurrence: a thread
// runs it over its own CHUNK points from zero, a scan over the threads finds what each should have
// started from, and a correction adds that in. Point k of a thread is stored at k·THREADS + thread.
{% include "prelude.wgsl" %}

const THREADS = {{ threads }}u;
const CHUNK = {{ chunk }}u;
const STORED = THREADS * CHUNK;
const LAST = {{ last }}u;
const SENSOR = {{ sensor }}u;
const SENSOR_FRACTION: real = {{ sensor_fraction }};
const DX: real = {{ dx }};
// Δt times the conductance between neighbours, and Δt times the far end's transfer coefficient.
const COUPLING: real = {{ coupling }};
const LOSS: real = {{ loss }};

{% include "heat/scan.wgsl" %}

struct Sweep {
    steps: u32,
    first_entry: u32,
    backward: u32,
    record: u32,
}
var<immediate> sweep: Sweep;

// −L's subdiagonal, 1/D, and how much of the carry reaches the point from the left and the right.
@group(0) @binding(0) var<storage, read> factors: array<vec4<real>>;
// By step, then by rod: at the near end, the far end and the sensor; per length; and per length
// and temperature, for the taped states before and after the step.
@group(0) @binding(1) var<storage, read> drives: array<array<real, 6>>;
@group(0) @binding(2) var<storage, read_write> rods: array<real>;
@group(0) @binding(3) var<storage, read_write> work: array<real>;
@group(0) @binding(4) var<storage, read_write> tape: array<real>;
// By step, then by rod: the sensor, ½∫x², ∫x, and the near end.
@group(0) @binding(5) var<storage, read_write> readings: array<vec4<real>>;

// Each thread's first and last value.
var<workgroup> edges: array<vec2<real>, THREADS>;

fn only_if(condition: bool, value: real) -> real {
    return select(ZERO, value, condition);
}

// The trapezoid rule's weight, and zero for the padding.
fn length_of(point: u32) -> real {
    return only_if(point <= LAST, select(DX, HALF * DX, point == 0u || point == LAST));
}

fn sensor_weight(point: u32) -> real {
    return only_if(point == SENSOR, ONE - SENSOR_FRACTION) + only_if(point == SENSOR + 1u, SENSOR_FRACTION);
}

// The right-hand side, and L⁻¹ of it from a zero carry. Returns the last value.
fn eliminate(thread: u32, start: u32, entry: u32, drive: array<real, 6>) -> real {
    var left = edges[max(thread, 1u) - 1u].y;
    var here = edges[thread].x;
    var value = ZERO;
    for (var k = 0u; k < CHUNK; k++) {
        let point = thread * CHUNK + k;
        let stored = k * THREADS + thread;
        var right = edges[min(thread + 1u, THREADS - 1u)].x;
        if k + 1u < CHUNK {
            right = rods[start + stored + THREADS];
        }
        var source = drive[3];
        if sweep.backward == 1u {
            source += drive[4] * tape[entry * STORED + stored] + drive[5] * tape[(entry + 1u) * STORED + stored];
        }
        let conduction = only_if(point > 0u, left - here) + only_if(point < LAST, right - here);
        let ends = only_if(point == 0u, drive[0]) + only_if(point == LAST, drive[1] - LOSS * here);
        value = COUPLING * conduction + ends + drive[2] * sensor_weight(point) + source * length_of(point) + factors[stored].x * value;
        work[start + stored] = value;
        left = here;
        here = right;
    }
    return value;
}

// Corrects L⁻¹ with its `carry`, and applies (D Lᵀ)⁻¹ from a zero carry. Returns the first value.
fn substitute(thread: u32, start: u32, carry: real) -> real {
    var value = ZERO;
    for (var k = CHUNK; k > 0u; k--) {
        let stored = (k - 1u) * THREADS + thread;
        let factor = factors[stored];
        value = factor.y * (work[start + stored] + factor.z * carry + HALF * COUPLING * value);
        work[start + stored] = value;
    }
    return value;
}

// Corrects the increment with its `carry` and adds it. Returns the thread's share of the readings.
fn update(thread: u32, start: u32, entry: u32, carry: real) -> vec3<real> {
    var sums = vec3<real>();
    for (var k = 0u; k < CHUNK; k++) {
        let point = thread * CHUNK + k;
        let stored = k * THREADS + thread;
        let before = rods[start + stored];
        let after = before + (work[start + stored] + factors[stored].w * carry);
        rods[start + stored] = after;
        if sweep.record == 1u {
            if entry == 0u {
                tape[stored] = before;
            }
            tape[(entry + 1u) * STORED + stored] = after;
        }
        sums += after * vec3(sensor_weight(point), HALF * after * length_of(point), length_of(point));
    }
    return sums;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(num_workgroups) count: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let start = group.x * STORED;
    let last_stored = (CHUNK - 1u) * THREADS + thread;
    let from_left = factors[last_stored].z;
    let from_right = factors[thread].w;
    for (var row = 0u; row < sweep.steps; row++) {
        let entry = select(sweep.first_entry + row, sweep.first_entry - row, sweep.backward == 1u);
        edges[thread] = vec2(rods[start + thread], rods[start + last_stored]);
        workgroupBarrier();
        let last = eliminate(thread, start, entry, drives[row * count.x + group.x]);
        let first = substitute(thread, start, carried_into(thread, Recurrence(from_left, last, ZERO, ZERO)).x);
        // The remaining scans run from the far end, so thread 0 ends up with the totals.
        let reversed = THREADS - 1u - thread;
        let own = update(thread, start, entry, carried_into(reversed, Recurrence(from_right, first, ZERO, ZERO)).x);
        let total = own + carried_into(reversed, Recurrence(ONE, own));
        if thread == 0u {
            readings[row * count.x + group.x] = vec4(total, rods[start]);
        }
    }
}
