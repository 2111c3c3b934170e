"""A formula in plain NumPy. It shares the solver's parser, and nothing of its compiler."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import _native
from ._arrays import Floats, finite
from ._coefficients import clipped, kernel, spline
from ._modes import Modes, Spectral, on_grid
from ._network import Network
from .errors import InputError

#: NumPy's names for the functions that act point by point, where they differ from the parser's.
RENAMED = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
RENAMED |= {"negate": "negative", "min": "minimum", "max": "maximum"}
FORMS = [("number", []), ("kernel", ["q"]), ("kernel", ["qx", "qy"]), ("curve", ["s"])]

#: A number of arguments, and what is done with them.
Meaning = tuple[int, Callable[..., Any]]
#: A parameter as closure.json holds it.
Stored = dict[str, Any]


def _is_uniform(value: Any) -> bool:
    return not isinstance(value, Spectral) and np.shape(value)[-2:] in ((), (1, 1))


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's general power would take longer than the transforms."""
    is_square = np.ndim(exponent) == 0 and exponent == 2
    return np.square(on_grid(base)) if is_square else np.power(on_grid(base), on_grid(exponent))


def _pointwise(name: str) -> Meaning:
    if name == "step":
        return 1, lambda f: np.heaviside(on_grid(f), 1)
    if name == "power":
        return 2, _power
    function = getattr(np, RENAMED.get(name, name))

    def apply(*arguments: Any) -> Any:
        fields = [value for value in arguments if isinstance(value, Spectral)]
        is_sum = name in ("add", "subtract", "negate") and len(fields) == len(arguments)
        is_scaled = name in ("multiply", "divide") and _is_uniform(arguments[-1])
        if fields and (is_sum or is_scaled or (name == "multiply" and _is_uniform(arguments[0]))):
            return Spectral(
                function(*(getattr(value, "modes", value) for value in arguments)), fields[0].shape
            )
        return function(*map(on_grid, arguments))

    return function.nin, apply


def _across_layers(weights: Floats, value: Any) -> Any:
    def mixed(array: Any) -> Any:
        return (weights * array).sum(-3, keepdims=True)

    return Spectral(mixed(value.modes), value.shape) if isinstance(value, Spectral) else mixed(value)


def _builtins(modes: Modes, potential: Spectral) -> dict[str, Meaning]:
    box, omega = modes.box, modes.vorticity(potential)
    u, v = modes.velocity(omega)
    layers = np.eye(len(box.shares))[:, :, None, None]

    def jacobian(a: Any, b: Any) -> Floats:
        (ax, ay), (bx, by) = modes.gradient(a), modes.gradient(b)
        return ax * by - ay * bx

    return {
        "omega": (0, lambda: omega),
        "pv": (0, lambda: potential),
        "u": (0, lambda: u),
        "v": (0, lambda: v),
        "delta": (0, lambda: box.width),
        "eta": (0, lambda: box.length / box.cutoff),
        "spacing": (0, lambda: box.length / modes.shape[1]),
        "dx": (1, partial(modes.multiply, modes.derivatives[0])),
        "dy": (1, partial(modes.multiply, modes.derivatives[1])),
        "lap": (1, partial(modes.multiply, -modes.squared)),
        "inverse_lap": (1, partial(modes.multiply, modes.inverse_laplacian)),
        "cut": (1, partial(modes.multiply, modes.kept)),
        "gaussian": (2, lambda f, width: modes.multiply(np.exp(-modes.squared * width**2 / 24), f)),
        "advect": (1, lambda f: modes.divergence(u.values * on_grid(f), v.values * on_grid(f))),
        "jacobian": (2, jacobian),
        "mean": (1, lambda f: f if _is_uniform(f) else np.mean(on_grid(f), (-2, -1), keepdims=True)),
        "upper": (1, partial(_across_layers, layers[0])),
        "lower": (1, partial(_across_layers, layers[-1])),
        "depth_mean": (1, partial(_across_layers, modes.shares)),
    }


def _by_layer(functions: list[Callable[..., Any]], modes: Modes, *arguments: Any) -> Any:
    """Applies each layer's function to that layer of the `arguments`."""
    whole = np.broadcast_arrays(*map(on_grid, arguments), np.zeros((len(functions), *modes.shape)))[:-1]
    return np.stack(
        [own(*(array[..., layer, :, :] for array in whole)) for layer, own in enumerate(functions)], -3
    )


def _curve(stored: Stored) -> Callable[[Floats], Any]:
    start, end = stored["points"][0], stored["points"][-1]
    table = spline(stored, start, end)
    return lambda s: table(np.clip((s - start) / (end - start), 0, 1))


def _parameter(name: str, copies: list[Stored], modes: Modes) -> Meaning:
    match copies[0]["kind"]:
        case "kernel":
            qx, qy = modes.across / modes.box.cutoff, abs(modes.up) / modes.box.cutoff
            return 1, partial(modes.multiply, np.stack([kernel(copy, qx, qy) for copy in copies]))
        case "curve":
            return 1, partial(_by_layer, [_curve(copy) for copy in copies], modes)
        case "network":
            return copies[0]["widths"][0], partial(_by_layer, [Network(name, copy) for copy in copies], modes)
    numbers = np.array([clipped(copy, copy["values"]) for copy in copies])[..., None]
    return 0, lambda: numbers


def _check(name: str, stored: Stored) -> None:
    if stored["kind"] == "network":
        Network(name, stored)
        return
    points, variables = finite(name, stored.get("points", [])), stored.get("of", [])
    is_whole = finite(name, stored["values"]).shape == (len(points) ** len(variables),)
    if (stored["kind"], variables) not in FORMS or not is_whole or (np.diff(points) <= 0).any():
        raise InputError(f"`{name}` needs a known kind, points that rise, and a value for each")


class Formula:
    """The `text` of a closure.json, with its `parameters` for so many `layers`."""

    def __init__(self, text: str, parameters: dict[str, Any], layers: int) -> None:
        self._copies: dict[str, list[Stored]] = {
            name: stored if layers > 1 else [stored] for name, stored in parameters.items()
        }
        for name, copies in self._copies.items():
            if not isinstance(copies, list) or len(copies) != layers:
                raise InputError(f"`{name}` needs one copy for each layer")
            for copy in copies:
                _check(name, copy)
        declarations = [
            (name, own[0]["kind"], own[0].get("widths", [0])[-1]) for name, own in self._copies.items()
        ]
        self._lines: list[list[dict[str, Any]]] = json.loads(_native.parse_formula(text, declarations))

    def on(self, modes: Modes) -> Callable[[Spectral], Any]:
        """From the potential vorticity to its last line, before that is cut to the LES's modes."""
        parameters = [_parameter(name, copies, modes) for name, copies in self._copies.items()]
        return partial(self._evaluate, modes, parameters)

    def _evaluate(self, modes: Modes, parameters: list[Meaning], potential: Spectral) -> Any:
        builtins, values = _builtins(modes, potential), list[Any]()
        # The lines that name a network's outputs differ only in their last operation.
        outputs: dict[str, Floats] = {}
        for line in self._lines:
            stack: list[Any] = []
            for place, operation in enumerate(line):
                ((kind, item),) = operation.items()
                if kind in ("number", "line"):
                    stack.append(item if kind == "number" else values[item])
                elif kind == "network":
                    call, (count, network) = (
                        repr((line[:place], item["parameter"])),
                        parameters[item["parameter"]],
                    )
                    if call not in outputs:
                        outputs[call] = network(
                            *stack[-count:],
                        )
                    stack[-count:] = [outputs[call][item["output"]]]
                else:
                    meanings: Any = builtins if kind == "builtin" else parameters
                    count, function = _pointwise(item) if kind == "function" else meanings[item]
                    stack[len(stack) - count :] = [function(*stack[len(stack) - count :])]
            values.append(stack[0] if stack else None)
        return values[-1]
