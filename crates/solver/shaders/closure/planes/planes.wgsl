// Whole complex planes, for vkfft. Plane 0 holds slots 0 and 1 of symbols.wgsl, plane 1 holds ψ,
// and plane 2 the strain rate, as far as the model needs them. Each adjoint has as many again.
{% include "closure/system.wgsl" %}
{% include "closure/symbols.wgsl" %}
{% include "closure/adjoint_update.wgsl" if backward else "closure/update.wgsl" %}

const THREADS = {{ threads }}u;
const PLANES = (FIELDS + 1u) / 2u;

@group(0) @binding(20) var<storage, read_write> untransformed: array<complex>;
@group(0) @binding(21) var<storage, read> transformed: array<complex>;

fn index_of(plane: u32, member: u32, point: u32) -> u32 {
    return (plane * step.members + member) * {{ field }}u + point;
}
