// y_j = Σ_k x_k e^{+2πi jk/r} for r = 2, 3, 4, 8 and 16.

const SINE_60: real = 0.86602540378443864676;
const SINE_45: real = 0.70710678118654752440;

fn butterfly_2(x: array<complex, 2>) -> array<complex, 2> {
    return array(x[0] + x[1], x[0] - x[1]);
}

fn butterfly_3(x: array<complex, 3>) -> array<complex, 3> {
    let sum = x[1] + x[2];
    let middle = x[0] - HALF * sum;
    let turn = SINE_60 * times_i(x[1] - x[2]);
    return array(x[0] + sum, middle + turn, middle - turn);
}

fn butterfly_4(x: array<complex, 4>) -> array<complex, 4> {
    let even = butterfly_2(array(x[0], x[2]));
    let odd = butterfly_2(array(x[1], x[3]));
    return array(even[0] + odd[0], even[1] + times_i(odd[1]), even[0] - odd[0], even[1] - times_i(odd[1]));
}

fn butterfly_8(x: array<complex, 8>) -> array<complex, 8> {
    let even = butterfly_4(array(x[0], x[2], x[4], x[6]));
    let odd = butterfly_4(array(x[1], x[3], x[5], x[7]));
    let first = SINE_45 * (times_i(odd[1]) + odd[1]);
    let second = times_i(odd[2]);
    let third = SINE_45 * (times_i(odd[3]) - odd[3]);
    return array(
        even[0] + odd[0], even[1] + first, even[2] + second, even[3] + third,
        even[0] - odd[0], even[1] - first, even[2] - second, even[3] - third,
    );
}

fn butterfly_16(x: array<complex, 16>) -> array<complex, 16> {
    const SINE: real = 0.38268343236508977173;
    const COSINE: real = 0.92387953251128675613;
    let even = butterfly_8(array({% for k in range(8) %}x[{{ 2 * k }}], {% endfor %}));
    var odd = butterfly_8(array({% for k in range(8) %}x[{{ 2 * k + 1 }}], {% endfor %}));
{% for k in [0, 4] %}
    odd[{{ k + 1 }}] = times(odd[{{ k + 1 }}], complex(COSINE, SINE));
    odd[{{ k + 2 }}] = SINE_45 * (times_i(odd[{{ k + 2 }}]) + odd[{{ k + 2 }}]);
    odd[{{ k + 3 }}] = times(odd[{{ k + 3 }}], complex(SINE, COSINE));
{% endfor %}
{% for k in range(4, 8) %}
    odd[{{ k }}] = times_i(odd[{{ k }}]);
{% endfor %}
    return array({% for sign in "+-" %}{% for k in range(8) %}even[{{ k }}] {{ sign }} odd[{{ k }}], {% endfor %}{% endfor %});
}
