"""A learned closure in plain NumPy, for use in another solver."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, finite, oriented
from ._options import PathLike
from .errors import InputError

#: The solver's spline of φ has this many cells.
CELLS = 1023


TERMS = ("eddy_viscosity", "spectral", "gradient")


def _clipped(term: dict[str, Any], values: ArrayLike) -> Floats:
    low, high = (term.get(key) for key in ("min", "max"))
    return np.asarray(np.clip(values, -np.inf if low is None else low, np.inf if high is None else high))


def _phi(term: dict[str, Any]) -> Any:
    """The solver's B-spline of the polynomial through the Chebyshev points, within the bounds."""
    # This takes a while, which the command should not pay.
    from scipy.interpolate import BarycentricInterpolator, BSpline

    count = max(len(term["points"]), 2)
    points = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    polynomial = BarycentricInterpolator(points, np.interp(points, term["points"], term["values"]), wi=weights)
    samples = polynomial(np.linspace(0, 1, CELLS + 1))
    # A cubic continues the samples by two cells at each end.
    cubic = np.array([4, -6, 4, -1])
    for _ in range(2):
        samples = np.r_[cubic @ samples[:4], samples, cubic @ samples[:-5:-1]]
    coefficients = _clipped(term, (8 * samples[1:-1] - samples[:-2] - samples[2:]) / 6)
    return BSpline(np.arange(-3, CELLS + 4) / CELLS, coefficients, 3)


class Closure:
    """The closure in a run's folder, or in its closure.json.

    It stands for the scales that one filter removes from one box, so it needs a solver with the same `length`
    and `cutoff`, and with ω = ∂v/∂x − ∂u/∂y. `terms` holds each term as the file describes it.
    """

    def __init__(self, path: PathLike) -> None:
        file = Path(path) / "closure.json" if Path(path).is_dir() else Path(path)
        try:
            stored = json.loads(file.read_bytes())
            terms = {re.sub("[ -]", "_", name.strip().lower()): term for name, term in stored["terms"].items()}
            is_newer = stored["format"] > 1 or terms.keys() - TERMS
            self.length: float = float(stored["length"])
            self.cutoff: int = int(stored["filter"]["cutoff"])
            self.terms: dict[str, dict[str, Any]] = terms
            for name, term in self.terms.items():
                finite(name, [term["points"], term["values"]])
            self._phi = _phi(self.terms["eddy_viscosity"]) if "eddy_viscosity" in self.terms else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"cannot read {file}: {error}; name a run's folder or its closure.json"
            ) from error
        if is_newer:
            raise InputError(f"{file} was written by a newer tangentflow; upgrade")
        self._file, self._stored = file.absolute(), stored | {"terms": terms}

    def __repr__(self) -> str:
        return f"<Closure: cutoff {self.cutoff}, terms {list(self.terms)}>"

    def viscosity(self, s: ArrayLike) -> Floats:
        """The eddy viscosity ν = (η³√s + ν₀) φ(min(s/s_max, 1)), at s = |∇ω|². Zero without that term."""
        if ((squared := finite("s", s)) < 0).any():
            raise InputError("s: it is negative somewhere; give |∇ω|²")
        if self._phi is None:
            return np.zeros_like(squared)
        constants = self.terms["eddy_viscosity"]["constants"]
        phi = self._phi(np.minimum(squared / constants["s_max"], 1))
        return np.asarray((constants["eta"] ** 3 * np.sqrt(squared) + constants["nu0"]) * phi)

    def damping(self, k: ArrayLike) -> Floats:
        """The rate γ at which it damps the modes of magnitude `k`, for a solver that treats it implicitly."""
        term = self.terms.get("spectral", {"points": [0.0], "values": [0.0]})
        q = finite("k", k) * self.length / (2 * np.pi * self.cutoff)
        return np.asarray(np.interp(q, term["points"], _clipped(term, term["values"])))

    def tendency(self, vorticity: ArrayLike, *, damping: bool = True) -> Floats:
        """What it adds to ∂ω/∂t, G[∇·F] − γω, for a field `[..., y, x]` that is first cut to its modes.

        F = ν∇ω − c (Δ²/12) ∂ⱼu ∂ⱼω. Without `damping`, γ is left out.
        """
        field = finite("vorticity", oriented(vorticity))
        if field.ndim < 2 or min(shape := field.shape[-2:]) <= 2 * self.cutoff:
            raise InputError(
                f"vorticity: the shape is {field.shape}; give more than {2 * self.cutoff} points each way"
            )
        across: Floats = np.arange(shape[1] // 2 + 1.0)
        up: Floats = np.fft.fftfreq(shape[0], 1 / shape[0]).round()[:, None]
        kept = (across**2 + up**2 > 0) & (across**2 + up**2 <= self.cutoff**2)
        k = [2 * np.pi / self.length * m for m in (across, up)]
        modes, squared = np.fft.rfft2(field) * kept, np.where(kept, k[0] ** 2 + k[1] ** 2, 1)

        def gradient(modes: Any) -> Any:
            return np.stack([np.fft.irfft2(1j * own * modes, shape) for own in k])

        slopes = gradient(modes)
        flux = self.viscosity((slopes**2).sum(0)) * slopes
        if term := self.terms.get("gradient"):
            factor = _clipped(term, term["values"])[0] * term["constants"]["width"] ** 2 / 12
            for component, velocity in zip(
                flux, (1j * k[1] * modes / squared, -1j * k[0] * modes / squared), strict=True
            ):
                component -= factor * (gradient(velocity) * slopes).sum(0)
        rate = 1j * (k[0] * np.fft.rfft2(flux[0]) + k[1] * np.fft.rfft2(flux[1]))
        return np.fft.irfft2((rate - damping * self.damping(np.sqrt(squared)) * modes) * kept, shape)


@contextmanager
def control_path(control: PathLike | Closure | None) -> Iterator[Path | None]:
    """A file that holds the `control`: for a Closure its own, unless either has changed since."""
    if not isinstance(control, Closure):
        if not isinstance(control, str | os.PathLike | None):
            raise InputError(f"control: the type is {type(control).__name__}; give a path or a Closure")
        yield None if control is None else Path(control)
        return
    is_current = False
    with suppress(OSError, ValueError):
        is_current = json.loads(control._file.read_bytes()) == control._stored
    if is_current:
        yield control._file
        return
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "closure.json").write_text(json.dumps(control._stored))
        yield file
