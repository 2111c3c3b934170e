"""A stored network in plain NumPy."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ._arrays import Floats, finite
from ._coefficients import clipped
from .errors import InputError

ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "silu": lambda x: x * (0.5 + 0.5 * np.tanh(0.5 * x)),
    "relu": lambda x: np.maximum(x, 0),
}


class Network:
    """The weights stand layer by layer and unit by unit: a unit's row of the matrix, and then its bias."""

    def __init__(self, name: str, parameter: dict[str, Any]) -> None:
        widths, weights = parameter["widths"], clipped(parameter, finite(name, parameter["values"]))
        shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(widths)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        if weights.shape != (ends[-1],):
            raise InputError(f"`{name}` needs {ends[-1]} values")
        self._layers = [
            part.reshape(shape) for part, shape in zip(np.split(weights, ends[:-1]), shapes, strict=True)
        ]
        self._activation = ACTIVATIONS[parameter["activation"]]
        normalisation = parameter.get("normalisation", {})
        self._inputs = normalisation.get("inputs") or [(0, 1)] * widths[0]
        self._outputs = normalisation.get("outputs") or [1] * widths[-1]

    def __call__(self, *inputs: Floats) -> Floats:
        """Its outputs, along a new first axis."""
        pairs = zip(inputs, self._inputs, strict=True)
        values = np.stack([((x - mean) / deviation).ravel() for x, (mean, deviation) in pairs])
        for layer in self._layers:
            values = layer[:, :-1] @ values + layer[:, -1:]
            if layer is not self._layers[-1]:
                values = self._activation(values)
        return np.asarray(np.array(self._outputs)[:, None] * values).reshape(-1, *inputs[0].shape)
