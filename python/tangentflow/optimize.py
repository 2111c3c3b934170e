"""Minimisation under state constraints, for a problem that is written in Python."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, broadcast, finite, flat, reals
from .errors import InputError


@dataclass(frozen=True)
class Problem:
    """Functionals of a control, which is an array of any shape. Any object with these methods will do.

    `evaluate` returns J and a list of the constrained quantities. `differentiate` returns their partial
    derivatives in the same way, each in the control's shape. Without constraints, each may return J's alone.
    `riesz` maps a derivative to the gradient in your inner product, and must be linear, symmetric and
    positive semi-definite. Report a blow-up as NaN or as DivergedError.
    """

    evaluate: Callable[[Floats], Any]
    differentiate: Callable[[Floats], Any]
    riesz: Callable[[Floats], ArrayLike] | None = None


@dataclass(frozen=True)
class _Constraint:
    level: float
    relation: ClassVar[str]


class Equals(_Constraint):
    """The quantity equals this level."""

    relation = "equals"


class AtMost(_Constraint):
    """The quantity does not exceed this level."""

    relation = "at_most"


class AtLeast(_Constraint):
    """The quantity does not fall below this level."""

    relation = "at_least"


@dataclass(frozen=True)
class Iterate:
    """The record of one iterate. The `multipliers` are the μ in ∇J + Σ μᵢ ∇cᵢ = 0."""

    objective: float
    constraints: list[float]
    multipliers: list[float]
    violation: float
    step: float
    gradient_norm: float
    solves: dict[str, int]


@dataclass(frozen=True)
class Minimum:
    """Where `minimize` stopped. `history` runs from the initial guess to this `control`."""

    control: Floats
    stop_reason: Literal["converged", "max_iterations", "no_descent", "unreachable"]
    history: list[Iterate]

    @property
    def latest(self) -> Iterate:
        return self.history[-1]


@dataclass(frozen=True)
class KappaTest:
    """One functional's `derivative` along the direction, and |1 − κ| for each ε."""

    value: float
    derivative: float
    errors: dict[float, float]

    @property
    def smallest_error(self) -> float:
        """An exact derivative reaches about the square root of the round-off."""
        return min(self.errors.values(), default=float("inf"))


def _iterate(record: dict[str, Any]) -> Iterate:
    own = {name: record[name] for name in Iterate.__dataclass_fields__ if name in record}
    return Iterate(**record["values"], **own)


class _Flattened:
    """A problem as the compiled optimiser calls it: on flat arrays, with its answers checked."""

    def __init__(self, problem: Problem, shape: tuple[int, ...], callback: Any = None) -> None:
        if not all(callable(getattr(problem, name, None)) for name in ("evaluate", "differentiate")):
            raise InputError("the problem needs `evaluate` and `differentiate`; make a tangentflow.Problem")
        self.problem, self.shape, self.callback = problem, shape, callback

    def shaped(self, name: str, values: Any, shape: tuple[int, ...]) -> Floats:
        if (array := reals(f"what `{name}` returned", values)).shape != shape:
            raise InputError(f"`{name}` returned the shape {array.shape} in place of {shape}; see Problem")
        return flat(array)

    def functionals(self, name: str, control: Floats, shape: tuple[int, ...]) -> list[Floats]:
        answer = getattr(self.problem, name)(control.reshape(self.shape))
        objective, constraints = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, [])
        is_list = isinstance(constraints, list | tuple) or np.shape(constraints) != shape
        return [
            self.shaped(name, one, shape) for one in (objective, *(constraints if is_list else [constraints]))
        ]

    def evaluate(self, control: Floats) -> list[Floats]:
        return self.functionals("evaluate", control, ())

    def differentiate(self, control: Floats) -> list[Floats]:
        return self.functionals("differentiate", control, self.shape)

    def riesz(self, derivative: Floats) -> list[Floats]:
        if (riesz := getattr(self.problem, "riesz", None)) is None:
            return [derivative]
        return [
            finite(
                "what `riesz` returned",
                self.shaped("riesz", riesz(derivative.reshape(self.shape)), self.shape),
            )
        ]

    def observe(self, control: Floats, record: str) -> None:
        if self.callback is not None:
            self.callback(control.reshape(self.shape), _iterate(json.loads(record)))


def minimize(
    problem: Problem,
    initial: ArrayLike,
    constraints: Sequence[Equals | AtMost | AtLeast] = (),
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    method: Literal["lbfgs", "cg", "steepest"] = "lbfgs",
    line_search: Literal["local", "wide"] = "local",
    max_iterations: int = 100,
    tolerance: float = 1e-9,
    gradient_tolerance: float = 1e-8,
    constraint_tolerance: float = 1e-11,
    constraint_scales: Sequence[float] = (),
    control_scale: float = 1e-3,
    callback: Callable[[Floats, Iterate], object] | None = None,
) -> Minimum:
    """Minimises J, with one of the `constraints` for each quantity that the problem returns.

    From the first feasible iterate on, each one meets the constraints to `constraint_tolerance`, which is
    relative to the level and must lie above the problem's round-off. For a level near zero, give the
    quantity's typical size in `constraint_scales`. `control_scale` is a typical entry, for a guess of zero. A
    "wide" line search suits a rough J. `callback` sees each control and its record. An exception in it, or in
    the problem, ends the search and comes back as itself.
    """
    start = finite("initial", initial)
    if not all(isinstance(constraint, _Constraint) for constraint in constraints):
        raise InputError("constraints: give a list of Equals(level), AtMost(level) and AtLeast(level)")
    if max_iterations < 0:
        raise InputError("max_iterations: it is negative; give a count")
    ends = {"lower": lower, "upper": upper}
    bounds = np.stack(
        [broadcast(name, reals(name, end), start.shape).ravel() for name, end in ends.items()], 1
    )
    options = {
        "constraints": [(constraint.relation, float(constraint.level)) for constraint in constraints],
        "bounds": [] if (bounds == [-np.inf, np.inf]).all() else bounds.tolist(),
        "method": method,
        "line_search": line_search,
        "max_iterations": max_iterations,
        "tolerance": tolerance,
        "gradient_tolerance": gradient_tolerance,
        "constraint_tolerance": constraint_tolerance,
        "constraint_scales": list(constraint_scales),
        "control_scale": control_scale,
    }
    control, text = _native.minimize(_Flattened(problem, start.shape, callback), flat(start), options)
    record = json.loads(text)
    return Minimum(
        control.reshape(start.shape), record["stop_reason"], list(map(_iterate, record["history"]))
    )


def kappa_test(problem: Problem, control: ArrayLike, direction: ArrayLike) -> list[KappaTest]:
    """Tests J's derivative, and then each quantity's, with κ = (f(φ + εφ′) − f(φ)) / (ε f′(φ; φ′))."""
    point = finite("control", control)
    along = broadcast("direction", finite("direction", direction), point.shape)
    tests = json.loads(_native.kappa_test(_Flattened(problem, point.shape), flat(point), flat(along)))
    return [
        KappaTest(test["value"], test["derivative"], {row["epsilon"]: row["error"] for row in test["kappa"]})
        for test in tests
    ]
