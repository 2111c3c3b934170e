// Recursive doubling across the workgroup. The including shader defines `THREADS`.

// A step v ↦ x·v + (y, z) of two linear recurrences that share the multiplier x.
alias Recurrence = vec3<real>;

// Not a vector, whose padding would exceed the workgroup memory that WebGPU promises.
struct Packed {
    x: real,
    y: real,
    z: real,
}
var<workgroup> recurrences: array<Packed, 2u * THREADS>;

// What the steps of all earlier places make of zero, in log₂ THREADS rounds.
fn carried_into(place: u32, own: Recurrence) -> vec2<real> {
    var combined = own;
    workgroupBarrier();
{% for round in range(rounds + 1) %}
    {
        // Rounds alternate between two halves, which saves a barrier in each.
        const HALF_START = {{ round % 2 }}u * THREADS;
        const REACH = {{ 1 if loop.last else 2 ** round }}u;
        recurrences[HALF_START + place] = Packed(combined.x, combined.y, combined.z);
        workgroupBarrier();
        var earlier = Recurrence(ONE, ZERO, ZERO);
        if place >= REACH {
            let stored = recurrences[HALF_START + place - REACH];
            earlier = Recurrence(stored.x, stored.y, stored.z);
        }
  {% if loop.last %}
        return earlier.yz;
  {% else %}
        combined = Recurrence(combined.x * earlier.x, combined.yz + combined.x * earlier.yz);
  {% endif %}
    }
{% endfor %}
}
