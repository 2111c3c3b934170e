// One stage of the IMEX scheme, for one mode. −L is its rate of decay, and D = 1 / (1 − Δt αI L).

// Δt times αI, αI + βI, αE and βE.
alias Stage = vec4<real>;

fn forward_stage() -> Stage {
    var chosen = Stage();
{% for stage in stages %}
    chosen = select(chosen, Stage({{ stage.implicit }}, {{ stage.linear }}, {{ stage.current }}, {{ stage.carried }}), step.stage == {{ loop.index0 }}u);
{% endfor %}
    return chosen;
}

// Δt (αI + βI) L, and D.
fn damping(stage: Stage, member: u32, k: vec2<i32>) -> vec2<real> {
    let rate = decay[{% if has_sponge %}MODES + {% endif %}{% if has_damping %}member * MODES + {% endif %}mode_of(k)];
    return vec2(-stage.y * rate, ONE / (ONE + stage.x * rate));
}

// What the sponge leaves of a mode, if it `acts` in this stage.
fn sponge(acts: bool, k: vec2<i32>) -> real {
    return {% if has_sponge %}select(ONE, decay[mode_of(k)], acts){% else %}ONE{% endif %};
}

{% if unsteady_start %}
// The host has left the modes within `step.reach`, by step, by stage and then by member.
fn unsteady_forcing(member: u32, k: vec2<i32>) -> complex {
    let reach = i32(step.reach);
    if !is_within(k, reach) {
        return complex();
    }
    let place = (step.row * {{ stages | length }}u + step.stage) * step.members + member;
    return forcing[{{ unsteady_start }}u + (place * (step.reach + 1u) + u32(k.x)) * (2u * step.reach + 1u) + u32(k.y + reach)];
}
{% endif %}

// w + D [ Δt (αI + βI) L w + Δt αE R + Δt βE R₋₁ ]
fn updated(stage: Stage, member: u32, k: vec2<i32>, w: complex, rate: complex, carried: complex) -> complex {
    let factors = damping(stage, member, k);
    return w + factors.y * (factors.x * w + stage.z * rate + stage.w * carried);
}

// A kept mode's state, after the stage that has the rate `unforced`, if there is a stage to finish.
fn finish_mode(member: u32, layer: u32, k: vec2<i32>, unforced: complex) -> complex {
    let mode = layer * MODES + mode_of(k);
    let index = member * ENTRIES + mode;
    let w = state[index];
    if step.finish == 0u {
        return w;
    }
    var rate = unforced + forcing[{{ "index" if is_driven else "mode" }}];
    {% if unsteady_start %}
    if layer == 0u {
        rate += unsteady_forcing(member, k);
    }
    {% endif %}
    let next = sponge(step.stage == {{ stages | length - 1 }}u, k) * updated(forward_stage(), member, k, w, rate, carry[index]);
    state[index] = next;
    carry[index] = rate;
    if step.record == 1u {
        tape[taped(step.stage + 1u, member, mode)] = next;
        // Later steps find their first state where the step before left its last.
        if step.stage == 0u && step.first_entry == 0u {
            tape[taped(0u, member, mode)] = w;
        }
    }
    return next;
}
