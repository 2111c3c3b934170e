"""From whatever a caller holds to arrays of real numbers."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats: TypeAlias = NDArray[np.float64]

#: The names of a field's dimensions, as in y, yC, y_dns and ny.
AXES = ("n?y(.|_.*)?|lat(itude)?", "n?x(.|_.*)?|lon(gitude)?")
#: The solver takes no larger number.
MAGNITUDE = 1e30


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


def oriented(field: Any) -> Any:
    """An xarray field as `[..., y, x]` with rising coordinates, if its dimensions are named so."""
    names = [str(name) for name in getattr(field, "dims", ())] if hasattr(field, "coords") else []
    y, x = ([name for name in names if re.fullmatch(pattern, name, re.I)] for pattern in AXES)
    if len(y) != 1 or len(x) != 1:
        return field
    field = field.transpose(..., *y, *x)
    return field.sortby([name for name in y + x if name in field.coords]).values


def broadcast(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name}: the shape is {array.shape}; give one that fits {shape}") from None


def flat(array: Floats) -> Floats:
    """Contiguous and aligned, as the compiled code reads it."""
    return np.require(array, np.float64, ["C", "A"]).reshape(-1)
