"""A stored coefficient between its points, as the solver has it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats

#: The solver's spline of a curve has this many cells.
CELLS = 1023


def clipped(term: dict[str, Any], values: ArrayLike) -> Floats:
    low, high = (term.get(key) for key in ("min", "max"))
    return np.asarray(np.clip(values, -np.inf if low is None else low, np.inf if high is None else high))


def spline(term: dict[str, Any], start: float = 0, end: float = 1) -> Any:
    """The solver's B-spline of the polynomial through the Chebyshev points, within the bounds.

    Its argument runs from 0 to 1 as the term's points run from `start` to `end`.
    """
    # This takes a while, which the command should not pay.
    from scipy.interpolate import BarycentricInterpolator, BSpline

    count = max(len(term["points"]), 2)
    points = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    polynomial = BarycentricInterpolator(
        points, np.interp(start + (end - start) * points, term["points"], term["values"]), wi=weights
    )
    samples = polynomial(np.linspace(0, 1, CELLS + 1))
    # A cubic continues the samples by two cells at each end.
    cubic = np.array([4, -6, 4, -1])
    for _ in range(2):
        samples = np.r_[cubic @ samples[:4], samples, cubic @ samples[:-5:-1]]
    coefficients = clipped(term, (8 * samples[1:-1] - samples[:-2] - samples[2:]) / 6)
    return BSpline(np.arange(-3, CELLS + 4) / CELLS, coefficients, 3)


def kernel(parameter: dict[str, Any], qx: Floats, qy: Floats) -> Floats:
    """A kernel's multiplier, for a row of `qx` and a column of `qy`."""
    points, values = parameter["points"], clipped(parameter, parameter["values"])
    if parameter["of"] == ["q"]:
        return np.asarray(np.interp(np.hypot(qx, qy), points, values))
    across, up = (
        np.stack([np.interp(q.ravel(), points, hat) for hat in np.eye(len(points))]) for q in (qx, qy)
    )
    return np.asarray(up.T @ values.reshape(len(points), len(points)) @ across)
