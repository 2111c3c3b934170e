// F_i = −c (Δ²/12) ∂_j u_i ∂_j w. With z = w_x + i w_y and the strain rate e, F = c (Δ²/24) conj(e z).

// c Δ²/24
alias gradient_Point = real;

fn gradient_at(table: u32, fields: Fields) -> real {
    return constant_of(table) * GRADIENT_FACTOR;
}

fn gradient_flux(coefficient: real, fields: Fields) -> complex {
    return coefficient * conjugate(times(fields.strain, fields.gradient));
}

// g·F = c (Δ²/24) Re(e z g) is symmetric in its three fields.
fn gradient_transpose(coefficient: real, fields: Fields, g: complex) -> Transposed {
    let for_gradient = conjugate(times(fields.strain, g));
    return Transposed(
        coefficient * for_gradient,
        coefficient * conjugate(times(fields.gradient, g)),
        GRADIENT_FACTOR * dot(for_gradient, fields.gradient),
    );
}
