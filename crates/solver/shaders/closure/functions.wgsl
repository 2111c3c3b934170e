// The elementary functions, to within a few roundings. WGSL has none in f64, and promises few digits in f32.
{% set is_wide = real == "f64" %}

const PI: real = 3.14159265358979323846;
const LARGEST: real = {{ "1e308" if is_wide else "3e38" }};

// These two pass a NaN on.
fn minimum(a: real, b: real) -> real {
    return select(b, a, a < b || a != a);
}

fn maximum(a: real, b: real) -> real {
    return select(b, a, a > b || a != a);
}

fn unit_step(x: real) -> real {
    return select(select(x, ZERO, x < ZERO), ONE, x >= ZERO);
}

fn signum(x: real) -> real {
    return select(select(x, -ONE, x < ZERO), ONE, x > ZERO);
}

fn reciprocal_or_zero(x: real) -> real {
    return select(ONE / x, ZERO, x == ZERO);
}

{% if is_transcendental %}
// eˣ − 1 for |x| ≤ ½ log 2, by its series.
fn small_exponential(x: real) -> real {
    var sum = ONE;
{% for n in range(13 if is_wide else 7, 1, -1) %}
    sum = ONE + sum * (x * real(1.0 / {{ n }}.0));
{% endfor %}
    return x * sum;
}

// eˣ = 2ⁿ eʳ. The first part of log 2 is short, so that its product with n is exact.
fn exponential(argument: real) -> real {
    const LIMIT: real = {{ "800.0" if is_wide else "120.0" }};
    let x = minimum(maximum(argument, -LIMIT), LIMIT);
    let n = floor(x * real(1.44269504088896340736) + HALF);
    let r = fma(n, real(2.12194440054690582768e-4), fma(n, real(-0.693359375), x));
    let half = i32(n) / 2;
    return (ONE + small_exponential(r)) * ldexp(ONE, half) * ldexp(ONE, i32(n) - half);
}

fn exponential_minus_one(x: real) -> real {
    return select(exponential(x) - ONE, small_exponential(x), abs(x) < real(0.34));
}

fn hyperbolic_sine(x: real) -> real {
    let e = exponential_minus_one(abs(x));
    return HALF * signum(x) * (e + select(e / (e + ONE), ONE, e > LARGEST));
}

fn hyperbolic_cosine(x: real) -> real {
    let e = exponential(abs(x));
    return HALF * (e + ONE / e);
}

fn hyperbolic_tangent(x: real) -> real {
    let e = exponential_minus_one(TWO * minimum(abs(x), real(20.0)));
    return signum(x) * e / (e + TWO);
}

// log x = n log 2 + 2 artanh((m − 1)/(m + 1)), for x = 2ⁿ m with m near 1.
fn logarithm(x: real) -> real {
    // naga gives frexp a 64-bit exponent in f64, which few devices have.
    var m = x;
    var n = 0;
{% for bits in [512, 256, 128, 64, 32, 16, 8, 4, 2, 1][0 if is_wide else 3:] %}
    n += {{ bits }} * (i32(m >= real(0x1p{{ bits }})) - i32(m < real(0x2p-{{ bits }})));
    m *= select(select(ONE, real(0x1p{{ bits }}), m < real(0x2p-{{ bits }})), real(0x1p-{{ bits }}), m >= real(0x1p{{ bits }}));
{% endfor %}
    n += i32(m > real(1.4142));
    m *= select(ONE, HALF, m > real(1.4142));
    let s = (m - ONE) / (m + ONE);
    var sum = ZERO;
{% for n in range(21 if is_wide else 9, 0, -2) %}
    sum = real(1.0 / {{ n }}.0) + s * s * sum;
{% endfor %}
    let usual = real(n) * real(0.69314718055994530942) + TWO * s * sum;
    // −∞ at zero, and NaN below.
    return select(select(x, usual, x < LARGEST), -ONE / sqrt(x), x <= ZERO);
}

fn decimal_logarithm(x: real) -> real {
    return logarithm(x) * real(0.43429448190325182765);
}

fn power(a: real, b: real) -> real {
    let is_whole = floor(b) == b;
    let magnitude = exponential(b * logarithm(select(a, abs(a), is_whole)));
    let is_negative = a < ZERO && is_whole && TWO * floor(HALF * b) != b;
    return select(select(magnitude, -magnitude, is_negative), ONE, b == ZERO);
}

// The cosine and the sine, from their series after n quarter turns.
fn turn(x: real) -> complex {
    let n = floor(x * (TWO / PI) + HALF);
    let r = fma(n, real(-7.54978995489188216916e-8), fma(n, real(-4.837512969970703125e-4), fma(n, real(-1.5703125), x)));
    var sums = complex(ONE, ONE);
{% for n in range(16 if is_wide else 8, 0, -2) %}
    sums = ONE - r * r * sums * complex(1.0 / {{ n * (n - 1) }}.0, 1.0 / {{ n * (n + 1) }}.0);
{% endfor %}
    let quarters = n - real(4.0) * floor(real(0.25) * n);
    let first = complex(sums.x, r * sums.y);
    let turned = select(first, times_i(first), quarters == ONE || quarters == real(3.0));
    return select(turned, -turned, quarters >= TWO);
}

fn sine(x: real) -> real {
    return turn(x).y;
}

fn cosine(x: real) -> real {
    return turn(x).x;
}

fn tangent(x: real) -> real {
    let parts = turn(x);
    return parts.y / parts.x;
}

// atan2. The angle is folded into the first octant, and then to within π/12 of zero.
fn angle(y: real, x: real) -> real {
    const ROOT: real = 1.73205080756887729353;
    let larger = maximum(abs(x), abs(y));
    let ratio = select(minimum(abs(x), abs(y)) / larger, ZERO, larger == ZERO);
    let is_wide = ratio > TWO - ROOT;
    let t = select(ratio, (ROOT * ratio - ONE) / (ROOT + ratio), is_wide);
    var sum = ZERO;
{% for n in range(27 if is_wide else 11, 0, -2) %}
    sum = real(1.0 / {{ n }}.0) - t * t * sum;
{% endfor %}
    let octant = t * sum + select(ZERO, PI / 6.0, is_wide);
    let quadrant = select(octant, HALF * PI - octant, abs(y) > abs(x));
    let upper = select(quadrant, PI - quadrant, x < ZERO);
    return select(upper, -upper, y < ZERO);
}

fn arc_tangent(x: real) -> real {
    return angle(x, ONE);
}

fn arc_sine(x: real) -> real {
    return angle(x, sqrt((ONE - x) * (ONE + x)));
}

fn arc_cosine(x: real) -> real {
    return angle(sqrt((ONE - x) * (ONE + x)), x);
}
{% endif %}
