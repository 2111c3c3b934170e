// F = ν(s) ∇w,   ν(s) = (η³ √s + ν₀) φ(min(s/s_max, 1)),   s = |∇w|²

struct eddy_viscosity_Point {
    nu: real,
    // 2 dν/ds
    slope: real,
    // ν/φ
    scale: real,
    // In cells of the table.
    position: real,
}

fn eddy_viscosity_at(table: u32, fields: Fields) -> eddy_viscosity_Point {
    // TINY keeps 1/√s finite at s = 0. It only ever multiplies q∇w, which is of order s.
    let s = dot(fields.gradient, fields.gradient) + TINY;
    let position = min(s * CELLS_PER_S, real(CELLS));
    let phi = look_up(table, position);
    let root = sqrt(s);
    let scale = WIDTH_CUBED * root + NU_0;
    return eddy_viscosity_Point(scale * phi.x, WIDTH_CUBED * phi.x / root + TWO * scale * phi.y * CELLS_PER_S, scale, position);
}

fn eddy_viscosity_flux(point: eddy_viscosity_Point, fields: Fields) -> complex {
    return point.nu * fields.gradient;
}

// With q = g·∇w: 2ν′ q ∇w + ν g for ∇w, and (η³ √s + ν₀) q for φ.
fn eddy_viscosity_transpose(point: eddy_viscosity_Point, fields: Fields, g: complex) -> Transposed {
    let q = dot(g, fields.gradient);
    return Transposed(point.slope * q * fields.gradient + point.nu * g, complex(), point.scale * q);
}
