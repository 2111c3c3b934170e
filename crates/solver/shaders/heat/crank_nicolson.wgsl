// Many Crank–Nicolson steps of one rod in each workgroup, forward or adjoint:
//
//   x += (M + ½Δt K)⁻¹ (−g Δt K x + sources)
//
// The host factorises the matrix as L D Lᵀ. Each triangular solve is a linear recurrence: a thread
// runs it over its own CHUNK points from zero, a scan over the threads finds what each should have
// started from, and a correction adds that in. Point k of a thread is stored at k·THREADS + thread.
{% include "prelude.wgsl" %}

const THREADS = {{ threads }}u;
const CHUNK = {{ chunk }}u;
const STORED = THREADS * CHUNK;
const LAST = {{ last }}u;
const PROBES = {{ probes | length }}u;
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

// Drives and readings are stored by step, then by rod.
struct Drive {
    // g
    conduction: real,
    // The source per length, and per length and temperature for the taped states around the step.
    per_length: real,
    before: real,
    after: real,
    sources: array<real, PROBES>,
}

struct Reading {
    // ½∫x² and ∫x
    energy: real,
    integral: real,
    values: array<real, PROBES>,
}

// −L's subdiagonal, 1/D, and how much of the carry reaches the point from the left and the right.
@group(0) @binding(0) var<storage, read> factors: array<vec4<real>>;
@group(0) @binding(1) var<storage, read> drives: array<Drive>;
@group(0) @binding(2) var<storage, read_write> rods: array<real>;
@group(0) @binding(3) var<storage, read_write> work: array<real>;
@group(0) @binding(4) var<storage, read_write> tape: array<real>;
@group(0) @binding(5) var<storage, read_write> readings: array<Reading>;

// Each thread's first and last value.
var<workgroup> edges: array<vec2<real>, THREADS>;

fn only_if(condition: bool, value: real) -> real {
    return select(ZERO, value, condition);
}

// The trapezoid rule's weight, and zero for the padding.
fn length_of(point: u32) -> real {
    return only_if(point <= LAST, select(DX, HALF * DX, point == 0u || point == LAST));
}

// The right-hand side, and L⁻¹ of it from a zero carry. Returns the last value.
fn eliminate(thread: u32, start: u32, entry: u32, drive: Drive) -> real {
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
        var source = drive.per_length;
        if sweep.backward == 1u {
            source += drive.before * tape[entry * STORED + stored] + drive.after * tape[(entry + 1u) * STORED + stored];
        }
        let conduction = only_if(point > 0u, left - here) + only_if(point < LAST, right - here);
        var added = source * length_of(point);
{% for probe in probes %}
        added += only_if(point == {{ probe }}u, drive.sources[{{ loop.index0 }}]);
{% endfor %}
        value = drive.conduction * (COUPLING * conduction - only_if(point == LAST, LOSS * here)) + added + factors[stored].x * value;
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

// Corrects the increment with its `carry` and adds it. Returns the thread's share of the integrals.
fn update(thread: u32, start: u32, entry: u32, reading: u32, carry: real) -> vec2<real> {
    var sums = vec2<real>();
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
{% for probe in probes %}
        if point == {{ probe }}u {
            readings[reading].values[{{ loop.index0 }}] = after;
        }
{% endfor %}
        sums += after * length_of(point) * vec2(HALF * after, ONE);
    }
    return sums;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(num_workgroups) count: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let start = group.y * STORED;
    let last_stored = (CHUNK - 1u) * THREADS + thread;
    let from_left = factors[last_stored].z;
    let from_right = factors[thread].w;
    for (var row = 0u; row < sweep.steps; row++) {
        let entry = select(sweep.first_entry + row, sweep.first_entry - row, sweep.backward == 1u);
        edges[thread] = vec2(rods[start + thread], rods[start + last_stored]);
        workgroupBarrier();
        let record = row * count.y + group.y;
        let last = eliminate(thread, start, entry, drives[record]);
        let first = substitute(thread, start, carried_into(thread, Recurrence(from_left, last, ZERO)).x);
        // The remaining scans run from the far end, so thread 0 ends up with the totals.
        let reversed = THREADS - 1u - thread;
        let own = update(thread, start, entry, record, carried_into(reversed, Recurrence(from_right, first, ZERO)).x);
        let total = own + carried_into(reversed, Recurrence(ONE, own));
        if thread == 0u {
            readings[record].energy = total.x;
            readings[record].integral = total.y;
        }
    }
}
