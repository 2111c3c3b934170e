// The fields that are observed, each of which is Σⱼ (aⱼ + bⱼ Q) qⱼ with the screening Q = m² / (m² + λ).
{% include "closure/system.wgsl" %}

const VIEWS = {{ views | length }}u;

// The share of each mode's |ŵ|² that is observed.
@group(0) @binding(22) var<storage, read> observed: array<real>;

// Each layer's weight in a view.
fn mixing(view: u32, k: vec2<i32>) -> vec2<real> {
    var weights = vec2(ONE, ZERO);
    {% for view in views if views | length > 1 %}
    if view == {{ loop.index0 }}u {
        let screened = squared(k) / (squared(k) + real({{ view.screening }}));
        weights = vec2<real>({{ view.barotropic | join(", ") }}) + screened * vec2<real>({{ view.baroclinic | join(", ") }});
        {% if view.is_zonal %}
        weights *= select(ZERO, ONE, k.x == 0);
        {% endif %}
    }
    {% endfor %}
    return weights;
}

fn target_view(member: u32, mode: u32, weights: vec2<real>) -> complex {
    return weights.x * reference(member, mode){% if layers > 1 %} + weights.y * reference(member, MODES + mode){% endif %};
}
