"""`check` against automatic differentiation, on seeded random combinations of terms, filters and boxes."""

import os
import random

import pytest
import tomllib
from twin import Problem

TERMS = ["eddy_viscosity", "spectral", "gradient"]
BACKENDS = ["cpu"] if os.environ.get("TANGENTFLOW_SKIP_GPU_TESTS") else ["cpu", "gpu"]


def configuration(seed):
    """Seeds 1 to 7 cover every set of terms, and every filter."""
    draw = random.Random(seed)
    terms = [term for bit, term in enumerate(TERMS) if seed >> bit & 1]
    length, cutoff = draw.uniform(1, 20), draw.randint(5, 7)
    radius = length / 6.283185307179586
    x, y = f"x/{radius}", f"y/{radius}"
    shape, first = ["sharp", "gaussian", "box"][seed % 3], draw.randint(2, 4)
    objective = draw.choice(['"vorticity"', '"vorticity", every = 0.1', '"palinstrophy"'])
    sections = {
        "eddy_viscosity": f"""
            control = {{ initial = "2e-3*(1 + 0.5*cos(pi*sigma))", s_max = {60 / radius**2} }}
            check.direction = "1e-3*cos(2*pi*sigma)" """,
        "spectral": f"""
            closure.spectral.initial = "{draw.uniform(0.1, 0.5)}*q - 0.005"
            check.spectral = "0.05 - 0.2*q" """,
        "gradient": f"""
            closure.gradient.initial = {draw.uniform(0.3, 1.2)}
            check.gradient = 0.3""",
    }
    return f"""
        problem = "closure"
        flow.length = {length}
        flow.viscosity = {2e-3 * radius**2}
        flow.hyperviscosity = {{ coefficient = {1e-7 * radius**6}, order = 3 }}
        flow.drag = 0.02
        flow.beta = {draw.choice([0, 1.5]) / radius}
        flow.forcing = "0.4*cos(3*{x})*sin(2*{y})"
        flow.duration = 0.4
        dns = {{ grid = 36, dt = 0.01, initial = "2*sin({x} + 0.3)*cos(2*{y}) + cos(3*{x} - {y}) + sin(2*{x} + 5*{y})" }}
        les = {{ grid = 24, dt = 0.02, cutoff = {cutoff}, filter = "{shape}", filter_width = {draw.uniform(0.5, 1) * length / cutoff} }}
        objective = {{ quantity = {objective} }}
        constraint = [
            {{ quantity = "enstrophy", band = [{first}, {cutoff}], at_most = "target" }},
            {{ quantity = "energy", band = [1, {first}], at_least = "target" }},
            {{ quantity = "{draw.choice(["energy", "palinstrophy"])}", equals = "target" }},
        ]
        closure.terms = {terms}
    """ + "".join(sections[term] for term in terms)  # noqa: E501


def numbers(check):
    keys = ("value", "derivative", "target")
    return [row[key] for row in (check["objective"], *check["constraints"]) for key in keys if key in row]


@pytest.mark.parametrize("seed", range(1, 8))
def test_values_and_derivatives_are_those_of_the_twin(desk, seed):
    (desk.folder / "case.toml").write_text(configuration(seed))
    expected = numbers(Problem(tomllib.loads(configuration(seed))).check())
    for backend in BACKENDS:
        found = numbers(desk.run("check", "case.toml", f"--backend={backend}"))
        assert found == pytest.approx(expected, rel=1e-8, abs=0)
