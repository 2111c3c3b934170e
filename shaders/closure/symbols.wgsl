// The Fourier symbols that lead from ŵ to the fields on the grid, and from their products to R.
//
// Two real fields a and b travel as a + ib. For k_x ≥ 0, one slot holds a + ib and the next holds
// a − ib, which is the conjugate of what belongs at −k.
//
//   slots    DNS       LES
//   0, 1     u ± iv    w_x ± i w_y
//   2                  ψ
//   3, 4               the two components of the strain rate, for Smagorinsky's model

fn spread_symbol(slot: u32, k: vec2<i32>) -> complex {
    let x = real(k.x);
    let y = real(k.y);
    let sign = select(-ONE, ONE, slot == 0u || slot == 3u);
{% if model == "resolved" %}
    return complex(sign * x, y) / squared(k);
{% else %}
    var symbol = complex(ONE, ZERO);
  {% if model == "smagorinsky" %}
    symbol = select(symbol, complex(TWO * x * y, sign * (x * x - y * y)), slot > 2u);
  {% endif %}
    return select(symbol * (ONE / squared(k)), complex(-sign * y, x), slot < 2u);
{% endif %}
}

// DNS: Basdevant's form, −u·∇w = (∂yy − ∂xx)(uv) + ∂xy(u² − v²), from (u + iv)².
// LES: the divergence of the flux in slots 0 and 1, and for an adjoint Δ⁻¹ of slot 2.
fn gather_symbol(slot: u32, k: vec2<i32>) -> complex {
    let x = real(k.x);
    let y = real(k.y);
    let sign = select(-ONE, ONE, slot == 0u);
{% if model == "resolved" %}
    return HALF * NORMALISATION * complex(-x * y, HALF * sign * (y * y - x * x));
{% else %}
    return NORMALISATION * select(complex(-ONE / squared(k), ZERO), HALF * complex(sign * y, x), slot < 2u);
{% endif %}
}
