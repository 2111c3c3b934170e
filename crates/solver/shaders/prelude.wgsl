// The start of every shader: the precision, and complex arithmetic.
{% if real == "f64" %}
enable wgpu_f64;
{% endif %}
alias real = {{ real }};
alias complex = vec2<real>;

const ZERO: real = 0.0;
const HALF: real = 0.5;
const ONE: real = 1.0;
const TWO: real = 2.0;

fn times(a: complex, b: complex) -> complex {
    return complex(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn times_i(a: complex) -> complex {
    return complex(-a.y, a.x);
}

fn conjugate(a: complex) -> complex {
    return complex(a.x, -a.y);
}
