// One backward stage, for one mode. With R′ the linearisation about the stored state:
//
//   discrete:    μ = D λ,  ρ = Δt (αE μ + βE₊₁ μ₊₁),  λ += Δt (αI + βI) L μ + R′ᵀρ
//   continuous:  ρ = λ,  and λ takes a forward stage with the rate R′ᵀρ
{% include "closure/update.wgsl" %}

// The derivative with respect to each mode's rate of decay, for each track.
@group(0) @binding(11) var<storage, read_write> damping_sums: array<real>;

fn backward_stage() -> Stage {
    var chosen = Stage();
{% for adjoint in adjoint_stages %}{% set stage = adjoint.stage %}
    chosen = select(chosen, Stage({{ stage.implicit }}, {{ stage.linear }}, {{ stage.current }}, {{ stage.carried }}), step.stage == {{ loop.index0 }}u);
{% endfor %}
    return chosen;
}

fn stored_state(member: u32, layer: u32, k: vec2<i32>) -> complex {
    var entry = 0u;
    var blend = ZERO;
{% for adjoint in adjoint_stages %}
    entry = select(entry, {{ adjoint.entry }}u, step.stage == {{ loop.index0 }}u);
    blend = select(blend, real({{ adjoint.blend }}), step.stage == {{ loop.index0 }}u);
{% endfor %}
    let w = tape[taped(entry, member, layer * MODES + mode_of(k))];
    return w{% if not discrete %} + blend * (tape[taped({{ stages | length }}u, member, layer * MODES + mode_of(k))] - w){% endif %};
}

// ρ
fn operand(track: u32, k: vec2<i32>, lambda: complex, carried: complex) -> complex {
{% if discrete %}
    let stage = backward_stage();
    return stage.z * damping(stage, track / ADJOINTS, k).y * lambda + stage.w * carried;
{% else %}
    return lambda;
{% endif %}
}

fn operand_of(track: u32, layer: u32, k: vec2<i32>) -> complex {
    let index = track * ENTRIES + layer * MODES + mode_of(k);
    return operand(track, k, sponge(step.stage == 0u, k) * adjoint[index], adjoint_carry[index]);
}

// Finishes the stage for a kept mode, given R′ᵀρ.
fn finish_adjoint_mode(track: u32, layer: u32, k: vec2<i32>, rate: complex) {
    let index = track * ENTRIES + layer * MODES + mode_of(k);
    let unsponged = adjoint[index];
    let lambda = sponge(step.stage == 0u, k) * unsponged;
    let carried = adjoint_carry[index];
{% if discrete %}
    let stage = backward_stage();
    let factors = damping(stage, track / ADJOINTS, k);
  {% if has_damping %}
    // μ·(−Δt βI w − Δt αI w₊), for the stage from w to w₊. The tape holds w₊ after the sponge.
    let next = tape[taped({{ stages | length }}u - step.stage, track / ADJOINTS, layer * MODES + mode_of(k))];
    let before = dot(lambda, stored_state(track / ADJOINTS, layer, k));
    damping_sums[track * MODES + mode_of(k)] += factors.y * ((stage.x - stage.y) * before - stage.x * dot(unsponged, next));
  {% endif %}
  {% if is_driven %}
    // The derivative with respect to the extra tendency follows the carries, since bindings are few.
    adjoint_carry[step.members * ENTRIES + index] += operand(track, k, lambda, carried);
  {% endif %}
    adjoint[index] = lambda + factors.x * factors.y * lambda + rate;
    adjoint_carry[index] = factors.y * lambda;
{% else %}
    adjoint[index] = updated(backward_stage(), track / ADJOINTS, k, lambda, rate, carried);
    adjoint_carry[index] = rate;
{% endif %}
}
