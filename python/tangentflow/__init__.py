"""Optimal LES closures, a differentiable two-dimensional flow, and optimisation under state constraints.

`run`, `check`, `simulate` and `score` are the commands. `Model` is the solver with its adjoint, which
`tangentflow.jax` and `tangentflow.torch` make differentiable in those frameworks. `minimize` is the
optimiser, for any problem. `Closure` is a learned closure, for use in another solver.
"""

from ._native import __version__
from .closure import Closure
from .commands import Result, check, run, score, simulate
from .errors import ComputationError, DivergedError, Error, InputError, TangentflowWarning
from .model import Cotangents, Model, Term
from .optimize import AtLeast, AtMost, Equals, Iterate, KappaTest, Minimum, Problem, kappa_test, minimize

__all__ = [
    "AtLeast",
    "AtMost",
    "Closure",
    "ComputationError",
    "Cotangents",
    "DivergedError",
    "Equals",
    "Error",
    "InputError",
    "Iterate",
    "KappaTest",
    "Minimum",
    "Model",
    "Problem",
    "Result",
    "TangentflowWarning",
    "Term",
    "__version__",
    "check",
    "kappa_test",
    "minimize",
    "run",
    "score",
    "simulate",
]
