// The constants, the buffers and the mode numbering that every closure kernel shares.
// A "track" is one adjoint of one member: member · ADJOINTS + adjoint.
{% include "prelude.wgsl" %}

const GRID = {{ grid }}u;
const CUTOFF = {{ cutoff }};
// The stored modes of a layer, and of a state, whose layers follow each other.
const MODES = u32((2 * CUTOFF + 1) * (CUTOFF + 1));
const LAYERS = {{ layers }}u;
const ENTRIES = LAYERS * MODES;
// The largest |k_x| and |k_y| of any value.
const EXTENT = {{ (grid - 1) // 2 }};
const POINTS = GRID * GRID;
const ADJOINTS = {{ adjoints }}u;
const SCATTERS = {{ scatters }}u;
const CELLS = {{ cells }}u;
const NORMALISATION: real = 1.0 / {{ grid * grid }}.0;

struct Step {
{% for field in step_fields %}
    {{ field }}: u32,
{% endfor %}
}
var<immediate> step: Step;

// With its extra tendency, for each member, if the flow is driven. Any unsteady forcing follows.
@group(0) @binding(0) var<storage, read> forcing: array<complex>;
@group(0) @binding(1) var<storage, read> tables: array<vec4<real>>;
@group(0) @binding(2) var<storage, read> references: array<complex>;
@group(0) @binding(3) var<storage, read_write> state: array<complex>;
@group(0) @binding(4) var<storage, read_write> carry: array<complex>;
@group(0) @binding(5) var<storage, read_write> tape: array<complex>;
@group(0) @binding(6) var<storage, read_write> adjoint: array<complex>;
@group(0) @binding(7) var<storage, read_write> adjoint_carry: array<complex>;
// For each scatter: each point's position in its table, and its weight for each track.
@group(0) @binding(8) var<storage, read_write> positions: array<real>;
@group(0) @binding(9) var<storage, read_write> weights: array<real>;
// What any sponge leaves of each mode. Then each mode's rate of decay: for each member if the model damps.
@group(0) @binding(10) var<storage, read> decay: array<real>;
// Which of the windows in `references` each member follows.
@group(0) @binding(12) var<storage, read> member_windows: array<real>;

// The wavenumber at an index of a transform.
fn signed(index: u32) -> i32 {
    return select(i32(index), i32(index) - i32(GRID), 2u * index > GRID);
}

fn is_within(k: vec2<i32>, cutoff: i32) -> bool {
    return dot(k, k) > 0 && dot(k, k) <= cutoff * cutoff;
}

fn squared(k: vec2<i32>) -> real {
    return real(max(dot(k, k), 1));
}

// Only k_x ≥ 0 is stored, column by column, since the kernels that touch modes work along k_y.
fn mode_of(k: vec2<i32>) -> u32 {
    return u32(k.x * (2 * CUTOFF + 1) + k.y + CUTOFF);
}

fn wavenumber_of(mode: u32) -> vec2<i32> {
    return vec2(i32(mode / u32(2 * CUTOFF + 1)), i32(mode % u32(2 * CUTOFF + 1)) - CUTOFF);
}

// Where this step's state number `entry` is on the tape.
fn taped(entry: u32, member: u32, mode: u32) -> u32 {
    return ((step.first_entry + entry) * step.members + member) * ENTRIES + mode;
}

// The target at the end of this step, if it has one.
fn reference(member: u32, mode: u32) -> complex {
    return references[((step.reference - 1u) * step.windows + u32(member_windows[member])) * ENTRIES + mode];
}

// The weight in time of a backward stage's share of a derivative.
fn quadrature() -> real {
    var weight = ZERO;
{% for adjoint in adjoint_stages %}
    weight = select(weight, real({{ adjoint.quadrature }}), step.stage == {{ loop.index0 }}u);
{% endfor %}
    return weight;
}
