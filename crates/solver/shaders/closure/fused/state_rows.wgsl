// Part of a row kernel's body: takes the state's fields to the grid, and evaluates the closure there.
// ψ comes first, since only half of its registers stay in use.
{% if fields > 2 %}
    let psi = read_row(place, 2u, 2u);
{% endif %}
{% if fields == 5 %}
    let strain = read_row(place, 3u, 4u);
{% endif %}
    let z = read_row(place, 0u, 1u);
{% for j in range(fft.points) %}
    let closure_{{ j }} = closure_at(place.member, Fields(
        z[{{ j }}],
        {% if fields > 2 %}psi[{{ j }}].x{% else %}ZERO{% endif %},
        {% if fields == 5 %}strain[{{ j }}]{% else %}complex(){% endif %},
    ));
{% endfor %}
