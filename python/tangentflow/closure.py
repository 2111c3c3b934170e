"""A learned closure in plain NumPy, for use in another solver."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, finite, oriented
from ._coefficients import clipped, spline
from ._formula import Formula
from ._modes import Box, Modes, Spectral
from ._options import PathLike
from .errors import InputError

TERMS = ("eddy_viscosity", "spectral", "gradient")


class Closure:
    """The closure in a run's folder, or in its closure.json.

    It stands for the scales that one filter removes from one box, so it needs a solver with the same `length`
    and `cutoff`, and with ω = ∂v/∂x − ∂u/∂y. `terms` and `parameters` are as the file describes them,
    and `formula` is its text, if it has one. With two `layers`, each parameter is a list of two.
    """

    def __init__(self, path: PathLike) -> None:
        file = Path(path) / "closure.json" if Path(path).is_dir() else Path(path)
        self._read(file, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What the file held is read again, so that a pickle outlives its release."""
        self._read(state["_file"], state["_stored"])

    def _read(self, file: Path, stored: Any) -> None:
        try:
            stored = stored or json.loads(file.read_bytes())
            terms = {
                re.sub("[ -]", "_", name.strip().lower()): term
                for name, term in stored.get("terms", {}).items()
            }
            is_newer = stored["format"] > 3 or terms.keys() - TERMS
            self.length: float = float(stored["length"])
            self.cutoff: int = int(stored["filter"]["cutoff"])
            self.modes: int = int(stored.get("modes", self.cutoff))
            stratification = stored.get("stratification", {})
            depths = finite("depths", stratification.get("depths") or [1])
            self.layers: int = len(depths)
            self.terms: dict[str, dict[str, Any]] = terms
            for name, term in self.terms.items():
                finite(name, [term["points"], term["values"]])
            self._phi = spline(self.terms["eddy_viscosity"]) if "eddy_viscosity" in self.terms else None
            self.formula: str | None = stored.get("formula")
            self.parameters: dict[str, Any] = stored.get("parameters", {})
            self._formula = (
                None
                if self.formula is None or is_newer
                else Formula(self.formula, self.parameters, self.layers)
            )
            width = float(stored["filter"].get("width", self.length / self.cutoff))
            radius, shares = stratification.get("deformation_radius"), tuple(depths / depths.sum())
            self._box = Box(self.length, self.cutoff, self.modes, width, radius, shares)
            if not terms and self.formula is None:
                raise KeyError("terms")
        except (OSError, ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
            raise InputError(
                f"cannot read {file}: {error}; name a run's folder or its closure.json"
            ) from error
        if is_newer:
            raise InputError(f"{file} was written by a newer tangentflow; upgrade")
        self._file, self._stored = file.absolute(), stored | {"terms": terms}

    def __repr__(self) -> str:
        return f"<Closure: cutoff {self.cutoff}, terms {[*self.terms, *self.parameters]}>"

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
        return np.asarray(np.interp(q, term["points"], clipped(term, term["values"])))

    def tendency(self, vorticity: ArrayLike, *, damping: bool = True) -> Floats:
        """What it adds to ∂ω/∂t, G[∇·F + formula] − γω, for a field `[..., y, x]`.

        With a deformation radius the field is the potential vorticity, and with two layers it is
        `[..., layer, y, x]`. It is first cut to its modes. F = ν∇ω − c (Δ²/12) ∂ⱼu ∂ⱼω. Without `damping`,
        γ is left out.
        """
        field = finite("vorticity", oriented(vorticity))
        if field.ndim < 2 or min(shape := field.shape[-2:]) <= 2 * self.modes:
            raise InputError(
                f"vorticity: the shape is {field.shape}; give more than {2 * self.modes} points each way"
            )
        if self.layers > 1 and field.shape[-3:-2] != (self.layers,):
            raise InputError(
                f"vorticity: the shape is {field.shape}; give both layers, as [..., layer, y, x]"
            )
        layered = field if self.layers > 1 else field[..., None, :, :]
        return self._on(Modes(shape, self._box), damping)(np.fft.rfft2(layered)).reshape(field.shape)

    def to_pyqg(self) -> Any:
        """The `parameterization` for pyqg's QGModel or BTModel.

        It warns if the model's grid, box, layers or filter are not those that the closure was learned for.
        """
        try:
            from ._pyqg import Parameterization
        except ImportError as error:
            raise InputError(
                f"{error}; install pyqg, for instance by `conda install -c conda-forge pyqg`"
            ) from error
        return Parameterization(self)

    def _on(self, modes: Modes, damping: bool) -> Callable[[Any], Floats]:
        """From the state's `rfft2` to the tendency on the grid."""
        formula = None if self._formula is None else self._formula.on(modes)
        rates = damping * self.damping(np.sqrt(modes.squared))

        def tendency(transformed: Any) -> Floats:
            state = Spectral(transformed * modes.kept, modes.shape)
            rate = -rates * state.modes
            if self.terms.keys() - {"spectral"}:
                rate = rate + modes.divergence(*self._flux(modes, modes.vorticity(state))).modes
            if formula is not None:
                rate = rate + modes.of(formula(state))
            return Spectral(rate * modes.kept, modes.shape).values

        return tendency

    def _flux(self, modes: Modes, vorticity: Spectral) -> Floats:
        slopes = np.stack(modes.gradient(vorticity))
        flux = self.viscosity((slopes**2).sum(0)) * slopes
        if term := self.terms.get("gradient"):
            factor = clipped(term, term["values"])[0] * term["constants"]["width"] ** 2 / 24
            # The rotation's part of the flux has no divergence but would alias, so it is left out.
            (ux, uy), (vx, vy) = (modes.gradient(velocity) for velocity in modes.velocity(vorticity))
            stretch, shear, (wx, wy) = ux - vy, vx + uy, slopes
            flux -= factor * np.stack([stretch * wx + shear * wy, shear * wx - stretch * wy])
        return np.asarray(flux)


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
