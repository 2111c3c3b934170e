"""From whatever a caller holds to arrays of real numbers."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats: TypeAlias = NDArray[np.float64]


def reals(name: str, values: ArrayLike) -> Floats:
    """NumPy alone would drop an imaginary part or a mask in silence."""
    try:
        array = np.asanyarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: {error}; give an array of real numbers") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name}: the type is {array.dtype}; give an array of real numbers")
    return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))


def finite(name: str, values: ArrayLike) -> Floats:
    array = reals(name, values)
    if not np.isfinite(array).all():
        place = [int(index) for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise InputError(f"{name}: the entry at {place} is NaN, infinite or masked; give finite values")
    return array


def broadcast(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name}: the shape is {array.shape}; give one that fits {shape}") from None


def flat(array: Floats) -> Floats:
    """Contiguous and aligned, as the compiled code reads it."""
    return np.require(array, np.float64, ["C", "A"]).reshape(-1)
