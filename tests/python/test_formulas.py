"""Random formulas: the solver against NumPy, its adjoint against its tangent, and the CPU against the GPU."""

import json
import os
import pickle
import random

import numpy as np
import pytest
import tangentflow as tf
from test_twin import BACKENDS
from twin import CARRIED, EXPLICIT

#: More can be asked for.
SEEDS = int(os.environ.get("TANGENTFLOW_FORMULAS", "10"))
FIELDS = ["omega", "omega", "u", "v", "pv", "a", "b", "0.7", "(delta + eta - spacing)"]
OPERATIONS = [
    *["({} + {})", "({} - {})", "{}*{}", "{}*{}", "{}*{}", "a*{}", "{}/(2 + {}^2)", "({})^2", "({})^3"],
    *["dx({})/4", "dy({})/4", "lap({})/30", "inverse_lap({})", "cut({})", "gaussian({}, delta)", "upper({})"],
    *["advect({})/4", "advect({})/4", "jacobian({}, {})/20", "mean({})", "mean({}*{})"],
    *["radial({})", "radial({})", "oblong({})", "bend({})", "bend({})"],
    *["tanh({})", "sin({})", "exp(cos({}))", "sqrt(1 + ({})^2)", "log(2 + ({})^2)", "atan({})"],
    *["max({}, 0.123)", "abs(0.321 + {})", "(1 + ({})^2)^b"],
]


def expression(source, depth, names):
    if depth == 0 or source.random() < 0.1:
        return source.choice(names)
    operation = source.choice(OPERATIONS).replace("{}^2", "({})^2")
    return f"({operation.format(*(expression(source, depth - 1, names) for _ in range(2)))})"


def random_case(seed):
    """A configuration whose formula uses every one of its lines and parameters."""
    source = random.Random(seed)
    first = expression(source, 3, FIELDS)
    second = expression(source, 2, [*FIELDS, "first", "first"])
    last = expression(source, 3, [*FIELDS, "first", "second"])
    formula = f"first = {first}\nsecond = {second} + first\n{last} + a*second*omega"
    parameters = {
        "a": 0.8,
        "b": {"initial": 0.4, "fixed": source.random() < 0.3},
        "radial": {"kind": "kernel", "initial": "cos(2*q)", "points": 5, "fixed": source.random() < 0.3},
        "oblong": {"kind": "kernel", "of": ["qx", "qy"], "initial": "sin(1 + qx - 2*qy)", "points": 3},
        "bend": {"kind": "curve", "range": [-1.1, 1.7], "initial": "sin(2*s)", "points": 6},
    }
    words = "".join(letter if letter.isalpha() else " " for letter in formula).split()
    grid, cutoff = source.choice([(16, 4), (16, 5), (18, 5), (24, 5), (27, 8), (32, 8), (48, 7)])
    return {
        "flow": {"viscosity": 0, "length": source.choice([2 * np.pi, 7.5]), "beta": source.choice([0, 1.3])},
        "les": {"grid": grid, "cutoff": cutoff, "dt": 1e-3, "filter_width": 0.9},
        "closure": {
            "formula": formula,
            "parameters": {name: own for name, own in parameters.items() if name in words},
        },
    }


def stored(case, folder):
    dns = {"grid": case["les"]["grid"], "dt": 1e-3, "amplitude": 0.5}
    tf.simulate(
        case | {"problem": "closure", "flow": case["flow"] | {"duration": 1e-3}, "dns": dns},
        folder,
        quiet=True,
    )
    return tf.Closure(folder)


def step(model, beta, closure, field):
    """The scheme in NumPy. Without damping it is explicit."""
    k = 2 * np.pi / model.length * np.fft.fftfreq(model.grid, 1 / model.grid)
    squared = k**2 + k[:, None] ** 2
    kept = (squared > 0) & (squared <= (2 * np.pi / model.length * (model.cutoff + 1e-9)) ** 2)

    def by(symbol, field):
        return np.fft.ifft2(symbol * kept * np.fft.fft2(field)).real

    earlier = 0
    for current, carried in zip(EXPLICIT, CARRIED, strict=True):
        u, v = (by(1j * own / np.where(kept, squared, 1), field) for own in (k[:, None], -k))
        rate = by(-1j * k, u * field) + by(-1j * k[:, None], v * field) - beta * v + closure.tendency(field)
        field, earlier = field + model.dt * (current * rate + carried * earlier), rate
    return field


def assert_near(found, expected, tolerance):
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_formula(seed, tmp_path):
    case, noise = random_case(seed), np.random.default_rng(seed)
    print(case)
    models = [tf.Model(case, backend=backend, quiet=True) for backend in BACKENDS]
    model, time = models[0], 2e-3
    initial, change, cotangent = model.rollout(noise.normal(size=(3, model.grid, model.grid)), 0.0)
    closure, beta = stored(case, tmp_path), case["flow"]["beta"]
    expected = step(model, beta, closure, step(model, beta, closure, initial)) - initial
    products = []
    for own in models:
        assert_near(own.rollout(initial, time) - initial, expected, 1e-10)
        products.append(own.vjp(cotangent, initial, time))
        assert_near(products[-1].initial - cotangent, products[0].initial - cotangent, 1e-9)
        assert_near(products[-1].parameters, products[0].parameters, 1e-9)

    # ⟨F′δ, y⟩ = ⟨δ, F′ᵀy⟩, for what the steps add to the field.
    direction = noise.normal(size=model.parameters.shape)
    for along_field, along_parameters in [(change, 0 * direction), (0 * change, direction)]:
        starts = [
            (initial + size * along_field, model.parameters + size * along_parameters)
            for size in (1e-6, -1e-6)
        ]
        after, before = (model.rollout(field, time, parameters=values) - field for field, values in starts)
        tangent = (after - before) / 2e-6
        adjoint = (
            np.vdot(products[0].initial - cotangent, along_field) + products[0].parameters @ along_parameters
        )
        assert abs(np.vdot(tangent, cotangent) - adjoint) <= 1e-5 * np.linalg.norm(tangent) + 1e-8


def test_a_stored_formula_is_named_pickled_and_batched(tmp_path):
    case = random_case(0) | {
        "closure": {
            "terms": ["spectral"],
            "spectral": {"initial": 0.1},
            "formula": "tau(omega)*mean(u^2) + shape(v)",
            "parameters": {
                "tau": {"kind": "kernel", "initial": "q"},
                "shape": {"kind": "curve", "range": [0, 1], "initial": "s"},
            },
        }
    }
    closure = pickle.loads(pickle.dumps(stored(case, tmp_path)))
    model = tf.Model({key: case[key] for key in ("flow", "les")}, control=closure, quiet=True)
    assert list(model.terms) == ["spectral", "tau", "shape"] and closure.formula == case["closure"]["formula"]
    assert_near(model.parameters[model.terms["tau"].place], model.terms["tau"].points, 1e-14)
    fields = np.random.default_rng(1).normal(size=(2, model.grid, model.grid))
    assert_near(closure.tendency(fields)[1], closure.tendency(fields[1]), 1e-14)

    file = json.loads((tmp_path / "closure.json").read_text())
    (tmp_path / "closure.json").write_text(json.dumps(file | {"formula": "tau(omega) + shape(__import__)"}))
    with pytest.raises(tf.InputError, match="line 1, column 20"):
        tf.Closure(tmp_path)
