// Stockham's FFT with the line in registers. A thread holds the points lane + j·LANES, before and
// after, so transforms and pointwise products chain without touching memory. Workgroup memory
// only carries the exchange between passes. Neither direction is normalised.
{% include "fft/butterflies.wgsl" %}

const LENGTH = {{ fft.length }}u;
const LINES = {{ fft.lines }}u;
const LANES = {{ fft.length // fft.points }}u;
const THREADS = LINES * LANES;

alias Points = array<complex, {{ fft.points }}>;

// e^{2πi j/LENGTH}
@group(0) @binding(30) var<storage, read> roots: array<complex>;
var<workgroup> exchange: array<{{ "real" if fft.split else "complex" }}, LENGTH * LINES>;

// Σ_k x_k e^{+2πi jk/n}
fn to_grid(thread: u32, input: Points) -> Points {
    var x = input;
    let line = thread % LINES;
    let lane = thread / LINES;
{% for pass in fft.passes %}{% set butterflies = fft.points // pass.radix %}
    {
  {% for m in range(butterflies) %}
        let phase_{{ m }} = (lane + {{ m }}u * LANES) % {{ pass.span }}u;
        {
    {% if pass.span > 1 %}
            // One load, and powers by products no deeper than four.
            let w1 = roots[phase_{{ m }} * {{ fft.length // (pass.span * pass.radix) }}u];
      {% for leg in range(2, pass.radix) %}
            let w{{ leg }} = times(w{{ leg // 2 }}, w{{ leg - leg // 2 }});
      {% endfor %}
      {% for leg in range(1, pass.radix) %}
            x[{{ m + leg * butterflies }}] = times(x[{{ m + leg * butterflies }}], w{{ leg }});
      {% endfor %}
    {% endif %}
            let y = butterfly_{{ pass.radix }}(array({% for leg in range(pass.radix) %}x[{{ m + leg * butterflies }}], {% endfor %}));
    {% for leg in range(pass.radix) %}
            x[{{ m + leg * butterflies }}] = y[{{ leg }}];
    {% endfor %}
        }
  {% endfor %}
  {% if not loop.last %}{% for part in ([".x", ".y"] if fft.split else [""]) %}
        workgroupBarrier();
    {% for m in range(butterflies) %}{% for leg in range(pass.radix) %}
        exchange[((lane + {{ m }}u * LANES - phase_{{ m }}) * {{ pass.radix }}u + phase_{{ m }} + {{ leg * pass.span }}u) * LINES + line]
            = x[{{ m + leg * butterflies }}]{{ part }};
    {% endfor %}{% endfor %}
        workgroupBarrier();
    {% for j in range(fft.points) %}
        x[{{ j }}]{{ part }} = exchange[thread + {{ j }}u * THREADS];
    {% endfor %}
  {% endfor %}{% endif %}
    }
{% endfor %}
    return x;
}

fn parts_exchanged(x: Points) -> Points {
    return Points({% for j in range(fft.points) %}x[{{ j }}].yx, {% endfor %});
}

// Σ_j x_j e^{−2πi jk/n}
fn to_modes(thread: u32, x: Points) -> Points {
    return parts_exchanged(to_grid(thread, parts_exchanged(x)));
}
