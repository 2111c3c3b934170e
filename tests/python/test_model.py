"""The rollout and its wrappers against the JAX twin's automatic differentiation."""

import json
import multiprocessing
import pickle
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tangentflow as tf
import xarray as xr
from conftest import ROOT
from tangentflow.jax import rollout
from test_twin import BACKENDS
from twin import Grid, follow

FLOW = {"length": 5.0, "viscosity": 2e-3, "drag": 0.02, "beta": 1.5, "forcing": "0.4*cos(2*pi*(3*x - y)/5)"}
BARE = {"flow": FLOW, "les": {"grid": 24, "dt": 0.02, "cutoff": 7}}
CONTROL = {"initial": "2e-3*(1 + 0.5*cos(pi*sigma))", "s_max": 300.0, "points": 4}
TERMS = {
    "terms": ["eddy_viscosity", "spectral", "gradient"],
    "spectral": {"initial": "0.3*q - 0.005"},
    "gradient": {"initial": 0.7},
}
FULL = BARE | {"control": CONTROL, "closure": TERMS}
STOPS = np.array([0, 3, 4, 11])
TIMES = 0.02 * STOPS


def noise(seed, *shape):
    return 2 * np.random.default_rng(seed).normal(size=(*shape, 24, 24))


def twin(model, initial, parameters, tendency):
    grid, flux, gamma = Grid(FLOW, 24, 7, 0.02), None, 0
    if model.terms:
        phi, gamma, c = (parameters[term.place] for term in model.terms.values())
        cubic = jnp.linalg.solve(np.vander(model.terms["eddy_viscosity"].points), phi)
        flux = grid.flux(CONTROL, lambda sigma: jnp.polyval(cubic, sigma), c[0] * (5 / 7) ** 2 / 12)
        gamma = jnp.interp(grid.magnitude / 7, model.terms["spectral"].points, gamma) * grid.kept
    step = grid.stepper(grid.sample(FLOW["forcing"]) + grid.modes(tendency), gamma, flux)
    return follow(step, grid.modes(initial) * grid.kept, 11, lambda state, _: grid.field(state))[STOPS]


def assert_close(found, expected, tolerance=1e-8):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.shape(one) == np.shape(other)
        assert np.abs(one - other).max(initial=0) <= tolerance * np.abs(other).max(initial=0)


def gradient_of(states):
    return jax.value_and_grad(lambda *inputs: jnp.sum(jnp.sin(states(*inputs)) * noise(3, 4)), (0, 1, 2))


@pytest.fixture(scope="module")
def model():
    return tf.Model(FULL, backend="cpu", quiet=True)


@pytest.mark.parametrize("config", [BARE, FULL], ids=["bare", "full"])
def test_gradients_are_the_twins_on_both_backends_under_any_budget(config):
    first = tf.Model(config, quiet=True)
    inputs = noise(1, 3), first.parameters, noise(2, 3)
    expected = jax.jit(jax.vmap(gradient_of(lambda *own: twin(first, *own)), (0, None, 0)))(*inputs)
    for backend in BACKENDS:
        for memory in [None, "20kB"]:
            model = tf.Model(config, backend=backend, memory=memory, quiet=True)
            ours = gradient_of(lambda start, *rest, model=model: rollout(model, start, TIMES, *rest))
            found = jax.jit(jax.vmap(ours, (0, None, 0)))(*inputs)
            assert_close(found, expected)
            for term in model.terms.values():
                assert_close(found[1][1][:, term.place], expected[1][1][:, term.place])


def test_pytorch_gets_the_same_gradients_and_passes_gradcheck():
    import torch
    from tangentflow.torch import rollout

    for backend in BACKENDS:
        model = tf.Model(FULL, backend=backend, quiet=True)
        inputs = noise(1), model.parameters, noise(2)
        tensors = [torch.tensor(array, requires_grad=True) for array in inputs]

        def states(start, *rest, model=model):
            return rollout(model, start, TIMES, *rest)

        (states(*tensors).sin() * torch.tensor(noise(3, 4))).sum().backward()
        expected = gradient_of(lambda *own, model=model: twin(model, *own))(*inputs)[1]
        assert_close([tensor.grad.numpy() for tensor in tensors], list(expected))
        assert torch.autograd.gradcheck(states, tensors, eps=1e-7, fast_mode=True)

        def loss(*own, states=states):
            return (states(*own).sin() * torch.tensor(noise(3, 4))).sum()

        fields, *shared = torch.tensor(np.stack([noise(5), inputs[0]])), *map(torch.tensor, inputs[1:])
        mapped = torch.func.vmap(torch.func.grad(loss, (0, 1, 2)), (0, None, None))(fields, *shared)
        assert_close([part[1].numpy() for part in mapped], list(expected))


def test_a_shared_argument_gets_the_sum_and_a_stored_solve_changes_no_bit(model):
    initial, tendency, weights = noise(1, 2, 1), noise(2, 3), noise(3, 2, 3, 4)
    found = model.vjp(weights, initial, TIMES, tendency=tendency)
    each = [
        [model.vjp(weights[i, j], initial[i, 0], TIMES, None, tendency[j]) for j in range(3)]
        for i in range(2)
    ]
    parts = [np.array([[one[part] for one in row] for row in each]) for part in range(3)]
    assert_close(list(found), [parts[0].sum(1, keepdims=True), parts[1].sum((0, 1)), parts[2].sum(0)], 1e-13)
    for stored in [initial, 2 * initial]:
        model.rollout(stored, TIMES, tendency=tendency, store=True)
        assert_close(model.vjp(weights, initial, TIMES, tendency=tendency), found, 0)


def test_any_array_of_real_numbers_will_do(model):
    field = noise(1).round()
    expected = model.rollout(field, 0.1)
    unaligned = np.frombuffer(b"0" + field.tobytes(), offset=1).reshape(24, 24)
    strided = np.repeat(field, 2, 1)[:, ::2]
    for form in [
        field.T.copy().T,
        strided,
        unaligned,
        field.astype(">f4"),
        field.astype(int),
        field.tolist(),
    ]:
        assert np.array_equal(model.rollout(form, 0.1), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((24, 25)), 0.1), "ends in (24, 24)"),
        ((np.ones((0, 24, 24)), 0.1), "one or more fields"),
        ((noise(1) + 0j, 0.1), "complex128"),
        (("text", 0.1), "real numbers"),
        ((np.where(noise(1) > 3, np.nan, 0), 0.1), "is NaN"),
        ((np.ma.masked_greater(noise(1), 3), 0.1), "masked"),
        ((noise(1), 0.03), "whole steps of les.dt"),
        ((noise(1), -0.02), "whole steps of les.dt"),
        ((noise(1), [0.1, 0.1]), "each later"),
        ((noise(1), []), "one or more"),
        ((noise(1), 0.1, [1.0]), "parameters: the shape"),
        ((noise(1, 2), 0.1, None, noise(1, 3)), "batches"),
    ],
)
def test_bad_input_is_an_exception_that_names_its_cause(model, arguments, message):
    with pytest.raises(tf.InputError) as raised:
        model.rollout(*arguments)
    assert message in str(raised.value)


def test_a_blow_up_is_an_exception_or_in_jax_a_warning_and_nan(model):
    with pytest.raises(tf.DivergedError, match="lower les.dt"):
        model.rollout(1e4 * noise(1), 1.0)
    with pytest.warns(tf.TangentflowWarning, match="NaN"):
        assert np.isnan(jax.grad(lambda field: rollout(model, field, 1.0).sum())(1e4 * noise(1))).all()


def test_threads_can_share_a_model(model):
    found = {}

    def solve(seed):
        found[seed] = model.rollout(noise(seed), 1.0)

    threads = [threading.Thread(target=solve, args=(seed,)) for seed in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert all(np.array_equal(found[seed], model.rollout(noise(seed), 1.0)) for seed in range(4))


def test_a_closure_gives_the_tendency_that_the_solver_adds(desk):
    config = FULL | {"problem": "closure", "dns": {"grid": 24, "dt": 0.02}, "flow": FLOW | {"duration": 0.1}}
    closure = tf.simulate(config, "out", cache="cache", quiet=True).closure
    brief = {"set": {"les.dt": 1e-7}, "quiet": True}
    closed, bare = tf.Model(BARE, control="out", **brief), tf.Model(BARE, **brief)
    added = (closed.rollout(noise(1, 2), 1e-7) - bare.rollout(noise(1, 2), 1e-7)) / 1e-7
    assert_close(closure.tendency(noise(1, 2)), added, 1e-5)
    with pytest.raises(tf.InputError, match="more than 14 points"):
        closure.tendency(np.ones((12, 12)))
    (desk.folder / "other.json").write_text(json.dumps({"terms": 1}))
    with pytest.raises(tf.InputError, match="closure.json"):
        tf.Closure("other.json")


def test_a_data_array_is_read_by_the_names_of_its_dimensions(model):
    field, weights = noise(1), noise(2)
    x = model.mesh[0][0]

    def labelled(array):
        return xr.DataArray(array[::-1].T, {"x": x, "y": x[::-1]}, ("x", "y"))

    expected = model.rollout(field, 0.1, None, weights)
    assert np.array_equal(model.rollout(labelled(field), 0.1, None, labelled(weights)), expected)
    assert_close(rollout(model, labelled(field), 0.1, None, labelled(weights)), expected)
    assert_close(model.vjp(labelled(weights), labelled(field), 0.1), model.vjp(weights, field, 0.1), 0)


def test_a_blow_up_step_by_step_gives_nan_too(model):
    field = jnp.asarray(1e3 * noise(1))
    with pytest.warns(tf.TangentflowWarning, match="NaN"):
        for _ in range(6):
            field = rollout(model, field, 0.02)
        assert np.isnan(field).all() and np.isnan(rollout(model, 1e40 * noise(1), 0.02)).all()


def test_doubles_survive_when_only_a_context_enables_them():
    program = f"""
import jax, numpy as np, tangentflow as tf
from tangentflow.jax import rollout
model, field = tf.Model({BARE}, quiet=True), np.random.default_rng(1).normal(size=(24, 24))
with jax.enable_x64(True):
    for _ in range(20):
        found = jax.jit(jax.grad(lambda start: (rollout(model, start, 1.0) * field).sum()))(field)
        assert np.abs(np.asarray(found) - model.vjp(field, field, 1.0).initial).max() < 1e-13
"""
    subprocess.run([sys.executable, "-B", "-c", program], cwd=ROOT / "python", check=True)


def test_a_closure_is_a_control_and_can_be_pickled(desk):
    config = FULL | {"problem": "closure", "dns": {"grid": 24, "dt": 0.02}, "flow": FLOW | {"duration": 0.1}}
    options = {"cache": "cache", "quiet": True}
    first = tf.simulate(config, "out", **options)
    closure = pickle.loads(pickle.dumps(first.closure))
    assert np.array_equal(closure.tendency(noise(1)), first.closure.tendency(noise(1)))
    scored = config | {"score": {"duration": 2, "lead": 0.2, "baselines": []}}
    by_path, by_object = (tf.score(scored, control=one, **options) for one in ("out", closure))
    assert by_path["scorecard"]["closures"][0]["horizon"] == by_object["scorecard"]["closures"][0]["horizon"]
    (desk.folder / "out/closure.json").unlink()
    assert tf.simulate(config, control=closure, **options)["misfit"] == pytest.approx(first["misfit"])
    assert tf.Model(BARE, control=closure, quiet=True).terms.keys() == closure.terms.keys()


def solved(model):
    return model.rollout(noise(1), 0.1)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_model_works_after_pickling_and_after_a_fork(model):
    expected = solved(model)
    assert np.array_equal(solved(pickle.loads(pickle.dumps(model))), expected)
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put(solved(model)), daemon=True)
    child.start()
    assert np.array_equal(results.get(timeout=60), expected)
