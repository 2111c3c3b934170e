// F = φ η² |S| ∇w. A baseline only, which is never transposed.

// ν
alias smagorinsky_Point = real;

fn smagorinsky_at(table: u32, fields: Fields) -> real {
    return constant_of(table) * WIDTH_SQUARED * sqrt(dot(fields.strain, fields.strain));
}

fn smagorinsky_flux(nu: real, fields: Fields) -> complex {
    return nu * fields.gradient;
}
