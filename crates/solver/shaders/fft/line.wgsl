// Stockham's FFT with the line in registers. A thread holds the points lane + j·LANES, before and
// after, so transforms and pointwise products chain without touching memory. Workgroup memory
// only carries the exchange between passes. Neither direction is normalised.
{% include "fft/butterflies.wgsl" %}

const LENGTH = {{ fft.length }}u;
const LINES = {{ fft.lines }}u;
// The points in each thread.
const HELD = {{ fft.points }}u;
const LANES = LENGTH / HELD;
const THREADS = LINES * LANES;

// The twiddles: by pass, then by leg, then by phase.
@group(0) @binding(30) var<storage, read> roots: array<complex>;
var<workgroup> exchange: array<{{ "real" if fft.split else "complex" }}, {{ fft.positions }}u * LINES>;

// Always zero. A compiler that knew so would keep one transform's twiddles in registers for the
// next, and spill them.
var<private> unknown: u32;

// Σ_k x_k e^{+2πi jk/n}
fn to_grid(thread: u32, input: array<complex, HELD>) -> array<complex, HELD> {
    unknown += step.zero;
    let line = thread % LINES;
    let lane = thread / LINES;
    var x_0 = input;
{% for pass in fft.passes %}{% set x = "x_" ~ loop.index0 %}{% set next = fft.passes[loop.index % loop.length] %}
  {% if not loop.last %}
    var x_{{ loop.index }}: array<complex, {{ next.rounds * next.radix }}>;
  {% endif %}
    {
  {% for m in range(pass.rounds) %}
        let phase_{{ m }} = (lane + {{ m }}u * LANES) % {{ pass.span }}u;
        {
    {% if pass.span > 1 %}
      {% for leg in range(1, pass.radix) %}
        {% if leg in pass.loaded %}
            let w{{ leg }} = roots[phase_{{ m }} + unknown + {{ pass.first_root + pass.span * (pass.loaded | select("lt", leg) | list | length) }}u];
        {% else %}{% set below = pass.loaded | select("lt", leg) | last %}
            let w{{ leg }} = times(w{{ below }}, w{{ leg - below }});
        {% endif %}
            {{ x }}[{{ m + leg * pass.rounds }}] = times({{ x }}[{{ m + leg * pass.rounds }}], w{{ leg }});
      {% endfor %}
    {% endif %}
            let y = butterfly_{{ pass.radix }}(array({% for leg in range(pass.radix) %}{{ x }}[{{ m + leg * pass.rounds }}], {% endfor %}));
    {% for leg in range(pass.radix) %}
            {{ x }}[{{ m + leg * pass.rounds }}] = y[{{ leg }}];
    {% endfor %}
        }
  {% endfor %}
  {% if loop.last %}
        return {{ x }};
  {% else %}{% set y = "x_" ~ loop.index %}{% set block = pass.exchange.block %}{% set padding = pass.exchange.padding %}
    {% for m in range(pass.rounds) %}
        let written_{{ m }} = padded((lane + {{ m }}u * LANES - phase_{{ m }}) * {{ pass.radix }}u + phase_{{ m }}, {{ block }}u, {{ padding }}u) * LINES + line;
    {% endfor %}
    {% for m in range(next.rounds) %}
        let read_{{ m }} = padded({% if (m + 1) * fft.length // fft.points > next.butterflies %}min(lane + {{ m }}u * LANES, {{ next.butterflies - 1 }}u){% else %}lane + {{ m }}u * LANES{% endif %}, {{ block }}u, {{ padding }}u) * LINES + line;
    {% endfor %}
    {% for part in ([".x", ".y"] if fft.split else [""]) %}
        workgroupBarrier();
      {% for m in range(pass.rounds) %}
        {% if (m + 1) * fft.length // fft.points > pass.butterflies %}if lane + {{ m }}u * LANES < {{ pass.butterflies }}u {% endif %}{
        {% for leg in range(pass.radix) %}
            exchange[written_{{ m }} + {{ leg * pass.span }}u * LINES] = {{ x }}[{{ m + leg * pass.rounds }}]{{ part }};
        {% endfor %}
        }
      {% endfor %}
        workgroupBarrier();
      {% for m in range(next.rounds) %}{% for leg in range(next.radix) %}
        {{ y }}[{{ m + leg * next.rounds }}]{{ part }} = exchange[read_{{ m }} + {{ leg * (next.butterflies + next.butterflies // block * padding) }}u * LINES];
      {% endfor %}{% endfor %}
    {% endfor %}
  {% endif %}
    }
{% endfor %}
}

// Gaps keep the threads of a subgroup in different banks.
fn padded(position: u32, block: u32, padding: u32) -> u32 {
    return position + position / block * padding;
}

fn parts_exchanged(x: array<complex, HELD>) -> array<complex, HELD> {
    return array<complex, HELD>({% for j in range(fft.points) %}x[{{ j }}].yx, {% endfor %});
}

// Σ_j x_j e^{−2πi jk/n}
fn to_modes(thread: u32, x: array<complex, HELD>) -> array<complex, HELD> {
    return parts_exchanged(to_grid(thread, parts_exchanged(x)));
}
