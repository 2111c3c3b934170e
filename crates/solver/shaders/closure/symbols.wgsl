// The Fourier symbols that lead from ŵ to the fields on the grid, and from their products to R.
//
// Two real fields a and b travel as a + ib. For k_x ≥ 0, one slot holds a + ib and the next holds
// a − ib, which is the conjugate of what belongs at −k.
//
//   slots    without a flux    with one
//   0, 1     u ± iv            w_x ± i w_y
//   2                          ψ
//   3, 4                       the two components of the strain rate, if a term needs them
//
// An adjoint has as many slots as the state, for its derivatives with respect to those fields.

fn sign_of(slot: u32) -> real {
    return select(-ONE, ONE, slot == 0u || slot == 3u);
}

fn state_symbol(slot: u32, k: vec2<i32>) -> complex {
    let x = real(k.x);
    let y = real(k.y);
{% if fields == 2 %}
    return complex(sign_of(slot) * x, y) / squared(k);
{% else %}
    var symbol = complex(ONE, ZERO);
  {% if fields == 5 %}
    symbol = select(symbol, complex(TWO * x * y, sign_of(slot) * (x * x - y * y)), slot > 2u);
  {% endif %}
    return select(symbol * (ONE / squared(k)), complex(-sign_of(slot) * y, x), slot < 2u);
{% endif %}
}

// The divergence of the flux, or Basdevant's form, −u·∇w = (∂yy − ∂xx)(uv) + ∂xy(u² − v²), from (u + iv)².
fn product_symbol(slot: u32, k: vec2<i32>) -> complex {
    let x = real(k.x);
    let y = real(k.y);
{% if fields == 2 %}
    return complex(-x * y, HALF * sign_of(slot) * (y * y - x * x));
{% else %}
    return complex(sign_of(slot) * y, x);
{% endif %}
}

// An adjoint takes the same way in reverse, and negated both ways, so that a flux meets g = ∇ρ.
fn spread_symbol(is_adjoint: bool, slot: u32, k: vec2<i32>) -> complex {
    return select(state_symbol(slot, k), -conjugate(product_symbol(slot, k)), is_adjoint);
}

fn gather_symbol(is_adjoint: bool, slot: u32, k: vec2<i32>) -> complex {
    let share = NORMALISATION * select(HALF, ONE, slot == 2u);
    return share * select(product_symbol(slot, k), -conjugate(state_symbol(slot, k)), is_adjoint);
}
