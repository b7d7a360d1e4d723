"""Array types, constants and the conversion of astropy quantities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detwine.core.errors import InputError

Array = NDArray[Any]
# One epoch, or several. As with an index, several give each array a leading axis.
Epochs = int | slice

SPEED_OF_LIGHT = 299792.458  # km/s
STAR_NAMES = ("a", "b", "c", "d")


def in_unit(value: Any, unit: str, what: str) -> Array:
    """Floats in `unit`. Plain numbers are taken to be in it, a Time gives its JD, masked entries are NaN."""
    try:
        if hasattr(value, "jd") and unit == "d":
            value = value.jd
        elif isinstance(value, list | tuple) and any(hasattr(v, "unit") or hasattr(v, "jd") for v in value):
            value = [in_unit(item, unit, what) for item in value]
        elif getattr(value, "unit", None) is not None:
            value = _nan_where_masked(value) * value.unit.to(unit)
        return _nan_where_masked(value)
    except (TypeError, ValueError) as error:
        expected = f"numbers in {unit}" if unit else "plain numbers"
        raise InputError(f"{what} must be {expected}: {error}") from error


def _nan_where_masked(value: Any) -> Array:
    numbers = np.asarray(getattr(value, "unmasked", value), dtype=float)
    mask = getattr(value, "mask", None)
    return numbers if mask is None or callable(mask) else np.where(mask, np.nan, numbers)


def log_shift(velocity: Any) -> Array:
    """The change of ln(wavelength) for a velocity in km/s, in the optical convention z = v / c."""
    return np.log1p(np.asarray(velocity, dtype=float) / SPEED_OF_LIGHT)


def runs_of(values: Array, length: int) -> Array:
    """A view of contiguous values whose row i holds `length` of them from the flat index i on.

    Indexing it moves each row of a table by its own number of pixels, in one call.
    """
    return np.ndarray((values.size - length + 1, length), values.dtype, values, 0, (values.itemsize,) * 2)


def cubic_b_spline(distance: Array) -> Array:
    """The cubic B-spline at `distance` knots from its centre."""
    return (np.maximum(2 - np.abs(distance), 0) ** 3 - 4 * np.maximum(1 - np.abs(distance), 0) ** 3) / 6
