#!/usr/bin/env python3
"""Counts the evaluations that SciPy's SLSQP takes on the optimiser's standard problems.

    python scripts/slsqp.py
    cargo test --lib standard_problems -- --nocapture   # tangentflow's counts

Both count up to the first iterate within 1e-6 of the optimum whose violation is at most 1e-9. An
evaluation gives the objective and every constraint at one point, and a gradient all their derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

Vector = Any


@dataclass
class Case:
    name: str
    formulas: Callable[[Vector], list[Any]]
    """The objective, and then each constrained quantity."""
    relations: str
    """One of = < > for each constraint."""
    levels: list[float]
    start: list[float]
    optimum: float
    bounds: list[tuple[float, float]] | None = None


def problem_43(x: Vector) -> list[Any]:
    weights = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    return list(weights @ x**2 + slopes @ x)


def problem_77(x: Vector) -> list[Any]:
    a, b, c, d, e = x
    objective = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return [objective, a**2 * d + np.sin(d - e), b + c**4 * d**2]


def problem_100(x: Vector) -> list[Any]:
    a, b, c, d, e, f, g = x
    separate = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return [
        separate + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e,
        7 * a + 3 * b + 10 * c**2 + d - e,
        23 * a + b**2 + 6 * f**2 - 8 * g,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def circles(name: str, relation: str) -> Case:
    radii, angles = 0.3 + 0.04 * np.arange(64), np.sin(np.arange(64))
    goals = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]).ravel()
    optimum = float((((radii > 1) | (relation == "=")) * (radii - 1) ** 2).sum())

    def formulas(x: Vector) -> list[Any]:
        return [((x - goals) ** 2).sum(), *(x[::2] ** 2 + x[1::2] ** 2)]

    return Case(name, formulas, relation * 64, [1] * 64, [1, 0.5] * 64, optimum)


# fmt: off
CASES = [
    Case("6", lambda x: [(1 - x[0]) ** 2, 10 * (x[1] - x[0] ** 2)], "=", [0], [-1.2, 1], 0),
    Case("7", lambda x: [np.log(1 + x[0] ** 2) - x[1], (1 + x[0] ** 2) ** 2 + x[1] ** 2],
         "=", [4], [2, 2], -(3**0.5)),
    Case("40", lambda x: [-x.prod(), x[0] ** 3 + x[1] ** 2, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
         "===", [1, 0, 0], [0.8] * 4, -0.25),
    Case("43", problem_43, "<<<", [8, 10, 5], [0] * 4, -44),
    Case("65", lambda x: [(x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2, (x**2).sum()],
         "<", [48], [-5, 5, 0], 0.9535288567, [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)]),
    Case("71", lambda x: [x[0] * x[3] * x[:3].sum() + x[2], x.prod(), (x**2).sum()],
         ">=", [25, 40], [1, 5, 5, 1], 17.0140173, [(1, 5)] * 4),
    Case("77", problem_77, "==", [2 * 2**0.5, 8 + 2**0.5], [2] * 5, 0.24150513),
    Case("100", problem_100, "<<<<", [127, 282, 196, 0], [1, 2, 0, 4, 0, 1, 1], 680.6300573),
    circles("64 equalities", "="),
    circles("64 inequalities", "<"),
]
# fmt: on


def count(case: Case) -> str:
    """Derivatives are by complex steps, and are exact."""
    evaluated: set[bytes] = set()
    differentiated: set[bytes] = set()
    counts: list[str] = []
    levels = np.array([0, *case.levels])
    signs = np.array([1] + [-1 if relation == "<" else 1 for relation in case.relations])
    is_equality = np.array([relation == "=" for relation in case.relations])

    def values(x: Vector) -> Vector:
        evaluated.add(x.tobytes())
        found = signs * (np.array(case.formulas(x)) - levels)
        excess = np.where(is_equality, np.abs(found[1:]), -found[1:]) / np.where(levels, levels, 1)[1:]
        if excess.max() <= 1e-9 and abs(found[0] - case.optimum) <= 1e-6 * max(1, abs(case.optimum)):
            # tangentflow's count includes the gradient at that iterate.
            counts.append(f"{len(evaluated)} evaluations and {len(differentiated) + 1} gradients")
        return found

    def derivatives(x: Vector) -> Vector:
        differentiated.add(x.tobytes())
        columns = [np.imag(case.formulas(x + 1e-40j * unit)) * 1e40 for unit in np.eye(len(x))]
        return (signs * np.array(columns)).T

    def constraint(kind: str, rows: Vector) -> dict[str, Any]:
        return {"type": kind, "fun": lambda x: values(x)[1:][rows], "jac": lambda x: derivatives(x)[1:][rows]}

    kinds = [("eq", is_equality), ("ineq", ~is_equality)]
    minimize(
        lambda x: values(x)[0],
        np.array(case.start, float),
        jac=lambda x: derivatives(x)[0].copy(),
        method="SLSQP",
        bounds=case.bounds,
        constraints=[constraint(kind, rows) for kind, rows in kinds if rows.any()],
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return counts[0] if counts else "not reached"


if __name__ == "__main__":
    for case in CASES:
        print(f"{case.name}: {count(case)}")
