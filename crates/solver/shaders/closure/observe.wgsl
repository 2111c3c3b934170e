// Energy, enstrophy, palinstrophy and the distance from the target, by Parseval's identity.
// Each workgroup leaves a partial sum, and the host finishes in f64. Each view has a layer of the dispatch.
{% include "closure/views.wgsl" %}

const THREADS = 64u;
const OBSERVERS = {{ observers }}u;
const TWO_PI_SQUARED: real = 19.739208802178717238;

alias Summand = vec4<real>;
{% include "reduction.wgsl" %}

@group(0) @binding(20) var<storage, read_write> partials: array<vec4<real>>;
// |ŵ|², summed over the observed steps.
@group(0) @binding(21) var<storage, read_write> power: array<real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let member = group.y;
    var sums = Summand();
    for (var mode = group.x * THREADS + thread; mode < MODES; mode += OBSERVERS * THREADS) {
        let k = wavenumber_of(mode);
        if observed[mode] > ZERO {
            let weights = mixing(group.z, k);
            let index = member * ENTRIES + mode;
            let w = weights.x * state[index]{% if layers > 1 %} + weights.y * state[index + MODES]{% endif %};
            var misfit = complex();
            if step.reference > 0u {
                misfit = w - target_view(member, mode, weights);
            }
            let square = observed[mode] * dot(w, w);
            power[(member * VIEWS + group.z) * MODES + mode] += square;
            sums += select(TWO, ONE, k.x == 0) * Summand(square / squared(k), square, square * squared(k), dot(misfit, misfit));
        }
    }
    let total = workgroup_sum(thread, sums);
    if thread == 0u {
        partials[((step.row * step.members + member) * VIEWS + group.z) * OBSERVERS + group.x] = TWO_PI_SQUARED * total;
    }
}
