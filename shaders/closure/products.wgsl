// The pointwise products. With z = w_x + i w_y, advection and the eddy viscosity share the flux
// F = (ν − iψ) z, because −u·∇w = ∂x(ψ w_y) − ∂y(ψ w_x).

fn flux(nu: real, psi: real, z: complex) -> complex {
    return times(complex(nu, -psi), z);
}

{% if model == "smagorinsky" %}
const WIDTH_SQUARED: real = {{ width * width }};

// ν = φ(0) η² |S|
fn smagorinsky(member: u32, strain: complex) -> real {
    return tables[member * (CELLS + 1u)].x * WIDTH_SQUARED * sqrt(dot(strain, strain));
}
{% elif model == "tabulated" %}
const WIDTH_CUBED: real = {{ ansatz.width_cubed }};
const NU_0: real = {{ ansatz.nu0 }};
const CELLS_PER_S: real = {{ cells / ansatz.s_max }};
// Keeps 1/√s finite at s = 0. It only ever multiplies q∇w, which is of order s.
const TINY: real = {{ "1e-200" if real == "f64" else "1e-30" }};

// ν(s) = (η³ √s + ν₀) φ(min(s/s_max, 1))
struct Closure {
    nu: real,
    // 2 dν/ds
    slope: real,
    // ν/φ
    scale: real,
    // In cells of the table.
    position: real,
}

fn look_up(member: u32, z: complex) -> Closure {
    let s = dot(z, z) + TINY;
    let position = min(s * CELLS_PER_S, real(CELLS));
    let cell = min(u32(position), CELLS);
    let t = position - real(cell);
    let cubic = tables[member * (CELLS + 1u) + cell];
    let phi = ((cubic.w * t + cubic.z) * t + cubic.y) * t + cubic.x;
    let phi_slope = ((real(3.0) * cubic.w * t + TWO * cubic.z) * t + cubic.y) * CELLS_PER_S;
    let root = sqrt(s);
    let scale = WIDTH_CUBED * root + NU_0;
    return Closure(scale * phi, WIDTH_CUBED * phi / root + TWO * scale * phi_slope, scale, position);
}

// With g = ρ_x + iρ_y and q = g·z: the transposed flux 2ν′ q z + (ν + iψ) g.
fn adjoint_flux(closure: Closure, psi: real, z: complex, g: complex) -> complex {
    return closure.slope * dot(g, z) * z + flux(closure.nu, -psi, g);
}

// g × z, through which ψ acts.
fn adjoint_cross(z: complex, g: complex) -> complex {
    return complex(g.x * z.y - g.y * z.x, ZERO);
}
{% endif %}
