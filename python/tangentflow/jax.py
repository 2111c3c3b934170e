"""A rollout that JAX can differentiate in reverse mode, under `jit`, `grad` and `vmap`.

The solver runs outside XLA, on its own backend. Turn on `jax_enable_x64` for its full accuracy.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ._arrays import MAGNITUDE, finite, oriented
from ._listener import warn
from .errors import DivergedError, InputError
from .model import Model
from .optimize import Problem

Array = Any


def _words(array: Array) -> Array:
    """A callback's thread does not see `with jax.enable_x64`, and would round doubles. So they go as bits."""
    return jax.lax.bitcast_convert_type(array, jnp.uint32) if array.dtype == np.float64 else array


def _on_host(solve: Callable[..., Sequence[Any]], like: Sequence[Array], *arguments: Array) -> Any:
    """As is usual in JAX, a blow-up gives NaN, which the optimisers take as a rejected step."""
    rank, real = arguments[0].ndim, like[0].dtype
    is_double = real == np.float64

    def host(*given: Any) -> list[Any]:
        arrays = [np.ascontiguousarray(array) for array in given]
        arrays = [array.view(real)[..., 0] if is_double else array for array in arrays]
        mapped = arrays[0].shape[: arrays[0].ndim - rank]
        try:
            if not all((np.abs(array, dtype=np.float64) < MAGNITUDE).all() for array in arrays):
                raise DivergedError("a rollout was given values that have blown up")
            results = solve(*arrays)
        except DivergedError as error:
            warn(f"{error}; the result is NaN")
            results = [np.full(mapped + one.shape, np.nan) for one in like]
        results = [np.ascontiguousarray(result, real) for result in results]
        return [result[..., None].view(np.uint32) if is_double else result for result in results]

    words = ((2,), np.uint32) if is_double else ((), real)
    shapes = [jax.ShapeDtypeStruct(one.shape + words[0], words[1]) for one in like]
    results = jax.pure_callback(host, shapes, *map(_words, arguments), vmap_method="broadcast_all")
    return [jax.lax.bitcast_convert_type(result, real) for result in results]


def _states(model: Model, times: Any, store: bool, *inputs: Array) -> Array:
    def solve(initial: Any, *others: Any) -> list[Any]:
        return [model.rollout(initial, times, *others, store=store)]

    shape = inputs[0].shape[: -len(model.field_shape)] + np.shape(times) + model.field_shape
    return _on_host(solve, [jax.ShapeDtypeStruct(shape, inputs[0].dtype)], *inputs)[0]


def _forward(model: Model, times: Any, *inputs: Array) -> tuple[Array, tuple[Array, ...]]:
    return _states(model, times, True, *inputs), inputs


def _backward(model: Model, times: Any, inputs: tuple[Array, ...], cotangents: Array) -> tuple[Array, ...]:
    def solve(cotangents: Any, initial: Any, *others: Any) -> Sequence[Any]:
        return model.vjp(cotangents, initial, times, *others)

    return tuple(_on_host(solve, inputs, cotangents, *inputs))


def _primal(model: Model, times: Any, initial: Array, parameters: Array, tendency: Array) -> Array:
    return _states(model, times, False, initial, parameters, tendency)


_rollout = jax.custom_vjp(_primal, nondiff_argnums=(0, 1))
_rollout.defvjp(_forward, _backward)


def rollout(
    model: Model, initial: Array, times: ArrayLike, parameters: Array = None, tendency: Array = None
) -> Array:
    """As `Model.rollout`, differentiable in `initial`, `parameters` and `tendency`. `times` is static."""
    moments = finite("times", times)
    model.steps(moments)
    initial = jnp.asarray(oriented(initial))
    parameters = jnp.asarray(model.parameters if parameters is None else parameters)
    tendency = (
        jnp.zeros(model.field_shape, initial.dtype) if tendency is None else jnp.asarray(oriented(tendency))
    )
    batch = model.batch_shape(initial.shape, parameters.shape, tendency.shape)
    if any(jnp.iscomplexobj(array) for array in (initial, parameters, tendency)):
        raise InputError("a rollout was given complex values; give real fields on the grid")
    real = jnp.result_type(initial, float)
    ranked = (initial, len(model.field_shape)), (parameters, 1), (tendency, len(model.field_shape))
    inputs = [jnp.broadcast_to(array.astype(real), batch + array.shape[-rank:]) for array, rank in ranked]
    return _rollout(model, tuple(moments.tolist()) if moments.ndim else float(moments), *inputs)


def problem(function: Callable[[Array], Any], riesz: Callable[[Any], ArrayLike] | None = None) -> Problem:
    """For `minimize`, from a function that returns J, or J and a list of the constrained quantities."""

    def stacked(control: Array) -> Array:
        return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(function(control))])

    def split(compiled: Callable[[Array], Array], control: Array) -> tuple[Any, Any]:
        rows = np.asarray(compiled(control))
        return rows[0], rows[1:]

    return Problem(partial(split, jax.jit(stacked)), partial(split, jax.jit(jax.jacrev(stacked))), riesz)
