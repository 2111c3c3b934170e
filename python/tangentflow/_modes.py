"""Periodic fields in NumPy, as `[..., layer, y, x]`, and the Fourier operators on them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ._arrays import Floats


class Box(NamedTuple):
    """What a closure was learned in."""

    length: float
    cutoff: int
    modes: int
    width: float
    deformation_radius: float | None
    #: Each layer's share of the depth.
    shares: tuple[float, ...]


class Spectral:
    """A field that stays as modes for as long as only linear operators act on it."""

    def __init__(self, modes: Any, shape: tuple[int, ...]) -> None:
        self.modes, self.shape = modes, shape

    @cached_property
    def values(self) -> Floats:
        return np.asarray(fft.irfft2(self.modes, self.shape))


def on_grid(value: Any) -> Any:
    return value.values if isinstance(value, Spectral) else value


class Modes:
    """The modes of real fields of this `shape`, as `rfft2` orders them."""

    def __init__(self, shape: tuple[int, ...], box: Box) -> None:
        self.shape, self.box = shape, box
        self.across: Floats = np.arange(shape[1] // 2 + 1.0)
        self.up: Floats = np.fft.fftfreq(shape[0], 1 / shape[0]).round()[:, None]
        self.k = [2 * np.pi / box.length * m for m in (self.across, self.up)]
        self.derivatives = [1j * k for k in self.k]
        self.squared = self.k[0] ** 2 + self.k[1] ** 2
        self.inverse_laplacian = -1 / np.where(self.squared > 0, self.squared, np.inf)
        self.kept = (self.squared > 0) & (self.across**2 + self.up**2 <= box.modes**2)
        self.shares = np.array(box.shares)[:, None, None]
        self._below_nyquist = (2 * self.across < shape[1]) & (2 * abs(self.up) < shape[0])
        radius = box.deformation_radius
        self._screening = None if radius is None else self.squared / (self.squared + radius**-2)

    def of(self, value: Any) -> Any:
        """The modes of a value, without the Nyquist ones."""
        if isinstance(value, Spectral):
            return value.modes
        whole = np.broadcast_to(value, np.shape(value)[:-2] + self.shape)
        return fft.rfft2(whole) * self._below_nyquist

    def multiply(self, symbol: Any, value: Any) -> Spectral:
        return Spectral(symbol * self.of(value), self.shape)

    def divergence(self, x: Any, y: Any) -> Spectral:
        return Spectral(self.derivatives[0] * self.of(x) + self.derivatives[1] * self.of(y), self.shape)

    def gradient(self, value: Any) -> list[Floats]:
        modes = Spectral(self.of(value), self.shape)
        return [self.multiply(symbol, modes).values for symbol in self.derivatives]

    def vorticity(self, potential: Spectral) -> Spectral:
        """ω from q: the barotropic part as it is, and the baroclinic part times k² / (k² + 1/r²)."""
        if self._screening is None:
            return potential
        barotropic = (self.shares * potential.modes).sum(-3, keepdims=True) if len(self.shares) > 1 else 0
        return Spectral(barotropic + self._screening * (potential.modes - barotropic), self.shape)

    def velocity(self, vorticity: Spectral) -> tuple[Spectral, Spectral]:
        stream = self.multiply(self.inverse_laplacian, vorticity)
        return self.multiply(-self.derivatives[1], stream), self.multiply(self.derivatives[0], stream)
