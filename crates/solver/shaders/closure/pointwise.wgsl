// What the pointwise work of a round can call.
{% include "closure/functions.wgsl" %}

// In cells, from the place σ in a table that covers [0, 1].
fn position_of(sigma: real) -> real {
    return clamp(sigma * real(CELLS), ZERO, real(CELLS));
}

// A curve's value, and its slope with respect to σ.
fn look_up(place: Place, curve: u32, sigma: real) -> vec2<real> {
    let position = position_of(sigma);
    let cell = min(u32(position), CELLS);
    let t = position - real(cell);
    let cubic = tables[(place.member * {{ curves }}u + curve) * (CELLS + 1u) + cell];
    let slope = real(CELLS) * ((real(3.0) * cubic.w * t + TWO * cubic.z) * t + cubic.y);
    return vec2(((cubic.w * t + cubic.z) * t + cubic.y) * t + cubic.x, select(slope, ZERO, sigma < ZERO));
}

// Leaves a point's place in a table and its weight for the scatter with this `number`.
fn leave_for_scatter(place: Place, j: u32, number: u32, sigma: real, weight: real) {
    if place.line < GRID {
        let point = place.line * GRID + along(place, j);
        if place.adjoint == 0u {
            positions[(place.member * SCATTERS + number) * POINTS + point] = position_of(sigma);
        }
        weights[((place.member * ADJOINTS + place.adjoint) * SCATTERS + number) * POINTS + point] = weight;
    }
}
