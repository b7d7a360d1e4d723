"""Work on one stretch of a banded Cholesky factor, stored as band[column, rows below the diagonal]."""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas, cython_blas, cython_lapack, lapack

from detwine.core.arrays import Array

_ONE_BY_ONE = 2200  # columns times diagonals, up to which each column is quicker alone
PANEL = 64  # columns handled by one dense product


def _routine(library: Any, name: str, arguments: int) -> Any:
    """None if scipy no longer offers it in this way. The plain wrappers then serve, on one thread at a time."""
    # scipy.linalg.lapack holds the interpreter lock. Its Cython interface, called through ctypes, does
    # not, so that a second thread can assemble or factor another stretch meanwhile.
    capsule = getattr(library, "__pyx_capi__", {}).get(name)
    if capsule is None or not hasattr(ctypes, "pythonapi"):
        return None
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(get_pointer(capsule, get_name(capsule)))


_DPBTRF = _routine(cython_lapack, "dpbtrf", 6)
_DTBSV = _routine(cython_blas, "dtbsv", 9)


def factor_in_place(band: Array) -> None:
    assert band.flags.c_contiguous and band.dtype == np.float64
    columns, height = band.shape
    size, width, leading, info = (ctypes.c_int(value) for value in (columns, height - 1, height, 0))
    if _DPBTRF:
        _DPBTRF(b"L", *map(ctypes.byref, (size, width)), band.ctypes.data, *map(ctypes.byref, (leading, info)))
    else:
        band.T[:], info.value = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
    if info.value:
        raise np.linalg.LinAlgError("the normal matrix is not positive definite")


def dense_view(band: Array, column: int, rows: int, columns: int) -> Array:
    """The matrix from (column, column) on, transposed. Entries outside the band alias other entries."""
    step = band.itemsize
    return np.lib.stride_tricks.as_strided(band[column:], (columns, rows), ((band.shape[1] - 1) * step, step))


def _panels(band: Array, backwards: bool = False) -> Iterator[tuple[int, Array, Array]]:
    """For each few columns: the first one, their triangle on the diagonal, and the block below it."""
    width = band.shape[1] - 1
    size = min(PANEL, width)
    inside = np.triu(np.tril(np.ones((size, width + size), dtype=bool), width))
    starts = range(0, len(band), size)
    buffer = np.zeros(inside.shape)
    for start in reversed(starts) if backwards else starts:
        count = min(size, len(band) - start)
        panel = buffer[:count, : width + count]
        np.copyto(panel, dense_view(band, start, width + count, count), where=inside[:count, : width + count])
        panel = panel.T
        yield start, panel[:count], panel[count:]


def substitute(band: Array, values: Array, transposed: bool = False) -> None:
    """Solve L y = values, or L'y = values, for one vector, in place."""
    assert band.flags.c_contiguous and values.flags.c_contiguous and values.dtype == np.float64
    assert values.size == len(band)
    if not _DTBSV:
        values.reshape(-1)[:] = blas.dtbsv(band.shape[1] - 1, band.T, values.ravel(), lower=1, trans=transposed)
        return
    size, width, leading, stride = (
        ctypes.byref(ctypes.c_int(n)) for n in (len(band), band.shape[1] - 1, band.shape[1], 1)
    )
    _DTBSV(b"L", b"T" if transposed else b"N", b"N", size, width, band.ctypes.data, leading, values.ctypes.data, stride)


def substitute_columns(band: Array, values: Array) -> None:
    """Solve L Y = values in place. For many columns it passes over the band only once, unlike LAPACK's routine."""
    if values.shape[1] * max(band.shape[1], PANEL) < _ONE_BY_ONE:
        for column in values.T:
            substitute(band, own := np.ascontiguousarray(column))
            column[:] = own
        return
    for start, triangle, below in _panels(band):
        end = start + len(triangle)
        values[start:end] = blas.dtrsm(1.0, triangle, values[start:end].T, side=1, lower=1, trans_a=1).T
        rest = values[end : end + len(below)]
        rest -= below[: len(rest)] @ values[start:end]


def inverse_diagonals(band: Array, window: Array, lags: Array) -> tuple[Array, Array]:
    """Diagonals `lags` of the inverse of LL', by Takahashi's recurrence from the last column to the first.

    `window` is the square block of the inverse that follows this stretch. Returns the diagonals and the
    block that this stretch begins with.
    """
    width = len(window)
    diagonals = np.empty((len(lags), len(band)))
    # The window slides up the diagonal of a larger square, and is moved back only when it reaches the corner.
    square, corner = np.empty((2 * width, 2 * width)), 0
    square[:width, :width] = window
    for start, triangle, below in _panels(band, backwards=True):
        count = len(triangle)
        if corner < count:
            square[width:, width:], corner = square[corner : corner + width, corner : corner + width], width
        own, rest = slice(corner - count, corner), slice(corner, corner + width)
        inverse = lapack.dtrtri(triangle, lower=1)[0]
        coupling = below @ -inverse
        np.matmul(square[rest, rest], coupling, out=square[rest, own])
        square[own, rest] = square[rest, own].T
        square[own, own] = inverse.T @ inverse + coupling.T @ square[rest, own]
        corner -= count
        diagonals[:, start : start + count] = [square[corner:, own].diagonal(-lag) for lag in lags]
    return diagonals, square[corner : corner + width, corner : corner + width].copy()
