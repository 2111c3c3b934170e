"""A formula in plain NumPy. It shares the solver's parser, and nothing of its compiler."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import _native
from ._arrays import Floats, finite
from ._coefficients import clipped, kernel, spline
from ._network import Network
from .errors import InputError

#: NumPy's names for the functions that act point by point, where they differ from the parser's.
RENAMED = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
RENAMED |= {"negate": "negative", "min": "minimum", "max": "maximum"}

#: A number of arguments, and what is done with them.
Meaning = tuple[int, Callable[..., Any]]


def _pointwise(name: str) -> Meaning:
    if name == "step":
        return 1, lambda f: np.heaviside(f, 1)
    function = getattr(np, RENAMED.get(name, name))
    return function.nin, function


class Modes:
    """The modes of real fields of this `shape`, as `rfft2` orders them, and the operators on them."""

    def __init__(self, shape: tuple[int, ...], length: float, cutoff: int, width: float) -> None:
        self.shape, self.length, self.cutoff, self.width = shape, length, cutoff, width
        self.across: Floats = np.arange(shape[1] // 2 + 1.0)
        self.up: Floats = np.fft.fftfreq(shape[0], 1 / shape[0]).round()[:, None]
        self.k = [2 * np.pi / length * m for m in (self.across, self.up)]
        self.squared = self.k[0] ** 2 + self.k[1] ** 2
        self.kept = (self.squared > 0) & (self.across**2 + self.up**2 <= cutoff**2)

    def multiply(self, symbol: Any, field: Any) -> Floats:
        """Applies a Fourier multiplier, and drops the Nyquist modes."""
        is_below = (2 * self.across < self.shape[1]) & (2 * abs(self.up) < self.shape[0])
        return np.fft.irfft2(symbol * is_below * np.fft.rfft2(field + np.zeros(self.shape)), self.shape)

    def builtins(self, omega: Floats) -> dict[str, Meaning]:
        dx, dy = (partial(self.multiply, 1j * k) for k in self.k)
        inverse_lap = partial(self.multiply, -1 / np.where(self.squared > 0, self.squared, np.inf))
        u, v = -dy(stream := inverse_lap(omega)), dx(stream)
        return {
            "omega": (0, lambda: omega),
            "u": (0, lambda: u),
            "v": (0, lambda: v),
            "delta": (0, lambda: self.width),
            "eta": (0, lambda: self.length / self.cutoff),
            "spacing": (0, lambda: self.length / self.shape[1]),
            "dx": (1, dx),
            "dy": (1, dy),
            "lap": (1, partial(self.multiply, -self.squared)),
            "inverse_lap": (1, inverse_lap),
            "cut": (1, partial(self.multiply, self.kept)),
            "gaussian": (2, lambda f, width: self.multiply(np.exp(-self.squared * width**2 / 24), f)),
            "advect": (1, lambda f: dx(u * f) + dy(v * f)),
            "jacobian": (2, lambda a, b: dx(a) * dy(b) - dy(a) * dx(b)),
            "mean": (1, lambda f: np.mean(f + np.zeros(self.shape), (-2, -1), keepdims=True)),
            "layer": (1, lambda f: f),
        }


class Formula:
    """The `text` of a closure.json, with its `parameters`."""

    def __init__(self, text: str, parameters: dict[str, dict[str, Any]]) -> None:
        self._networks = {
            index: Network(name, parameter)
            for index, (name, parameter) in enumerate(parameters.items())
            if parameter["kind"] == "network"
        }
        for name, parameter in parameters.items():
            if parameter["kind"] == "network":
                continue
            points, variables = finite(name, parameter.get("points", [])), parameter.get("of", [])
            forms = [("number", []), ("kernel", ["q"]), ("kernel", ["qx", "qy"]), ("curve", ["s"])]
            is_whole = finite(name, parameter["values"]).shape == (len(points) ** len(variables),)
            if (parameter["kind"], variables) not in forms or not is_whole or (np.diff(points) <= 0).any():
                raise InputError(f"`{name}` needs a known kind, points that rise, and a value for each")
        declarations = [(name, own["kind"], own.get("widths", [0])[-1]) for name, own in parameters.items()]
        self._lines: list[list[dict[str, Any]]] = json.loads(_native.parse_formula(text, declarations))
        self._parameters = list(parameters.values())
        self._splines = {
            index: spline(parameter, parameter["points"][0], parameter["points"][-1])
            for index, parameter in enumerate(self._parameters)
            if parameter["kind"] == "curve"
        }

    def _parameter(self, index: int, modes: Modes) -> Meaning:
        parameter = self._parameters[index]
        if parameter["kind"] == "kernel":
            symbol = kernel(parameter, modes.across / modes.cutoff, abs(modes.up) / modes.cutoff)
            return 1, partial(modes.multiply, symbol)
        if parameter["kind"] == "curve":
            start, end = parameter["points"][0], parameter["points"][-1]
            return 1, lambda s: self._splines[index](np.clip((s - start) / (end - start), 0, 1))
        return 0, lambda: clipped(parameter, parameter["values"])[0]

    def evaluate(self, modes: Modes, omega: Floats) -> Floats:
        """Its last line, before that is cut to the LES's modes."""
        builtins, values = modes.builtins(omega), list[Any]()
        # The lines that name a network's outputs differ only in their last operation.
        outputs: dict[str, list[Floats]] = {}
        for line in self._lines:
            stack: list[Any] = []
            for place, operation in enumerate(line):
                ((kind, item),) = operation.items()
                if kind in ("number", "line"):
                    stack.append(item if kind == "number" else values[item])
                    continue
                if kind == "network":
                    call, count = json.dumps([line[:place], item["parameter"]]), item["inputs"]
                    if call not in outputs:
                        outputs[call] = self._networks[item["parameter"]](stack[-count:], omega.shape)
                    stack[-count:] = [outputs[call][item["output"]]]
                    continue
                if kind == "function":
                    count, function = _pointwise(item)
                else:
                    count, function = builtins[item] if kind == "builtin" else self._parameter(item, modes)
                stack[len(stack) - count :] = [function(*stack[len(stack) - count :])]
            values.append(stack[0] if stack else None)
        return np.asarray(values[-1] + np.zeros_like(omega))
