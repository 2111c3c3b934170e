// The pointwise products, composed from the model's terms. With z = w_x + i w_y, advection is the
// flux −iψz, because −u·∇w = ∂x(ψ w_y) − ∂y(ψ w_x). Without terms, z = u + iv and the product is z².

const TINY: real = {{ "1e-200" if real == "f64" else "1e-30" }};

// The fields at a point, or derivatives with respect to them.
struct Fields {
    gradient: complex,
    psi: real,
    strain: complex,
}

// The derivatives of g·F with respect to the fields, and to the term's coefficient.
struct Transposed {
    gradient: complex,
    strain: complex,
    coefficient: real,
}

// A table's value and its slope per cell.
fn look_up(table: u32, position: real) -> vec2<real> {
    let cell = min(u32(position), CELLS);
    let t = position - real(cell);
    let cubic = tables[table * (CELLS + 1u) + cell];
    return vec2(((cubic.w * t + cubic.z) * t + cubic.y) * t + cubic.x, (real(3.0) * cubic.w * t + TWO * cubic.z) * t + cubic.y);
}

fn constant_of(table: u32) -> real {
    return tables[table * (CELLS + 1u)].x;
}

{% for term in terms %}
  {% for constant in term.constants %}
const {{ constant[0] }}: real = {{ constant[1] }};
  {% endfor %}
{{ term.source }}
{% endfor %}

// What the terms compute once at a point, for the flux and for every adjoint.
struct Closure {
    fields: Fields,
{% for term in terms %}
    {{ term.name }}_point: {{ term.name }}_Point,
{% endfor %}
}

fn closure_at(member: u32, fields: Fields) -> Closure {
    return Closure(fields, {% for term in terms %}{{ term.name }}_at(member * TERMS + {{ loop.index0 }}u, fields), {% endfor %});
}

fn product(closure: Closure) -> complex {
    let z = closure.fields.gradient;
{% if terms %}
    return -closure.fields.psi * times_i(z){% for term in terms %} + {{ term.name }}_flux(closure.{{ term.name }}_point, closure.fields){% endfor %};
{% else %}
    return times(z, z);
{% endif %}
}

{% if adjoints > 0 %}
// Leaves a point's places in the tables for the scatter.
fn store_positions(closure: Closure, member: u32, point: u32) {
  {% for term in terms %}{% if term.is_tabulated %}
    positions[(member * TERMS + {{ loop.index0 }}u) * POINTS + point] = closure.{{ term.name }}_point.position;
  {% endif %}{% endfor %}
}

// The derivatives of g·product with respect to the fields. Those for the coefficients are left for
// the scatter.
fn transposed_product(closure: Closure, g: complex, track: u32, point: u32) -> Fields {
    let z = closure.fields.gradient;
  {% if terms %}
    var total = Fields(closure.fields.psi * times_i(g), g.x * z.y - g.y * z.x, complex());
    {% for term in terms %}
    {
        let own = {{ term.name }}_transpose(closure.{{ term.name }}_point, closure.fields, g);
        total.gradient += own.gradient;
        total.strain += own.strain;
        terms[(track * TERMS + {{ loop.index0 }}u) * POINTS + point] = own.coefficient;
    }
    {% endfor %}
    return total;
  {% else %}
    return Fields(TWO * times(g, conjugate(z)), ZERO, complex());
  {% endif %}
}
{% endif %}
