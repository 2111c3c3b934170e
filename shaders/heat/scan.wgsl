// Recursive doubling across the workgroup. The including shader defines `THREADS`.

// A step y ↦ x·y + (y, z, w) of three linear recurrences that share the multiplier x.
alias Recurrence = vec4<real>;

var<workgroup> recurrences: array<Recurrence, 2u * THREADS>;

// What the steps of all earlier places make of zero, in log₂ THREADS rounds.
fn carried_into(place: u32, own: Recurrence) -> vec3<real> {
    var combined = own;
    workgroupBarrier();
{% for round in range(rounds + 1) %}
    {
        // Rounds alternate between two halves, which saves a barrier in each.
        const HALF_START = {{ round % 2 }}u * THREADS;
        const REACH = {{ 1 if loop.last else 2 ** round }}u;
        recurrences[HALF_START + place] = combined;
        workgroupBarrier();
        var earlier = Recurrence(ONE, ZERO, ZERO, ZERO);
        if place >= REACH {
            earlier = recurrences[HALF_START + place - REACH];
        }
  {% if loop.last %}
        return earlier.yzw;
  {% else %}
        combined = Recurrence(combined.x * earlier.x, combined.yzw + combined.x * earlier.yzw);
  {% endif %}
    }
{% endfor %}
}
