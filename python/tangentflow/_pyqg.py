"""A closure inside pyqg."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pyqg

from ._arrays import Floats
from ._listener import warn
from ._modes import Modes, Spectral
from .errors import InputError

if TYPE_CHECKING:
    from .closure import Closure

#: Two filters are alike if their rates differ by less than this share.
FILTER_TOLERANCE = 0.05
#: The shares of a mode that a filter takes in a step, if it removes the mode and if it does nothing.
REMOVED, HARMLESS = 0.99, 1e-6


class Parameterization(pyqg.QParameterization):  # type: ignore[misc]
    """It reads only `qh`, since pyqg has overwritten `uh` and `vh` by the time of the call."""

    def __init__(self, closure: "Closure") -> None:
        self.closure = closure
        self._tendencies: WeakKeyDictionary[Any, Callable[[Any], Floats]] = WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"tangentflow.Closure({str(self.closure._file)!r}).to_pyqg()"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.closure,)

    def __call__(self, model: Any) -> Floats:
        if model not in self._tendencies:
            self._tendencies[model] = self._fitted(model)
        return self._tendencies[model](model.qh)

    def _fitted(self, model: Any) -> Callable[[Any], Floats]:
        closure = self.closure
        if model.nz != closure.layers:
            kind = "QGModel" if closure.layers > 1 else "BTModel"
            raise InputError(
                f"the closure has {closure.layers} layers and the model {model.nz}; use a {kind}"
            )
        modes = Modes((model.ny, model.nx), closure._box._replace(length=model.L))
        for difference in self._differences(model, modes):
            warn(f"{difference}, so the closure may do harm here; match them, or learn one for this model")
        return closure._on(modes, damping=True)

    def _differences(self, model: Any, modes: Modes) -> Iterator[str]:
        closure, stored = self.closure, self.closure._stored
        grid = stored.get("grid", max(model.nx, 2 * closure.modes + 2))
        if (model.nx, model.ny) != (grid, grid):
            yield f"the model's grid is {model.nx} × {model.ny}, and the closure is for {grid}²"
        if not np.allclose([model.L, model.W], closure.length, rtol=1e-6, atol=0):
            yield f"the model's box is {model.L:g} × {model.W:g}, and the closure's side {closure.length:g}"
            return

        state = Spectral(np.arange(1.0, model.nz + 1)[:, None, None] ** 2 * modes.kept, modes.shape)
        vorticity = -model.wv2 * np.einsum("ij...,j...->i...", np.asarray(model.a), state.modes)
        if not np.allclose(vorticity, modes.vorticity(state).modes, rtol=0, atol=1e-4):
            yield "the model's inversion for ψ is not that of the closure's depths and deformation radius"

        # Beyond its modes the LES has nothing, which a model matches only by removing them.
        rates = stored.get("sponge", [0] * closure.modes)
        least, most = (-np.log1p(-share) / model.dt for share in (HARMLESS, REMOVED))
        shells = np.arange(1, min(closure.modes, model.nx // 2) + 1)
        with np.errstate(divide="ignore"):
            own = np.clip(-np.log(model.filtr) / model.dt, least, most)
        is_alike = np.allclose(
            own[0, shells], np.clip(rates[: len(shells)], least, most), rtol=FILTER_TOLERANCE, atol=0
        )
        if not is_alike or (own[~modes.kept & (modes.squared > 0)] < most).any():
            yield "the model's filter, at its time step, is not the closure's les.sponge"
