// The units of the networks, on the band that the planes hold. Each track has its own, and each unit has a
// plane, so that neighbouring threads touch neighbouring numbers.
@group(0) @binding(22) var<storage, read_write> units: array<real>;

const BAND_POINTS = {{ band }}u * GRID;

fn unit_at(place: Place, unit: u32, point: u32) -> u32 {
    return ((place.member * max(ADJOINTS, 1u) + place.adjoint) * {{ units }}u + unit) * BAND_POINTS + point;
}
