"""The fixed map from the model's log grid to a spectrum's own pixels and resolution."""

import math

import numpy as np
from scipy import sparse

from detwine.core.arrays import Array
from detwine.core.segment import OwnPixels

_NODES = np.arange(-2, 4)  # of the interpolating polynomial, from the grid pixel below


def _gaussian(sigma: float) -> Array:
    if sigma == 0:
        return np.ones(1)
    if sigma < 0.65:  # too narrow to sample, so match its variance instead
        return np.array([sigma**2 / 2, 1 - sigma**2, sigma**2 / 2])
    radius = math.ceil(4 * sigma)
    profile = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return profile / profile.sum()


def kernel_reach(sigma: float) -> int:
    """How many grid pixels one sample depends on, for a blur of `sigma` pixels."""
    return _NODES.size + _gaussian(sigma).size - 1


def own_pixels(position: Array, depth: Array, weight: Array, pixels: int, sigma: float) -> OwnPixels:
    """The usable samples at these grid positions, which see the model blurred by `sigma` pixels."""
    profile, reach = _gaussian(sigma), kernel_reach(sigma)
    first = np.floor(position).astype(int) + _NODES[0] - profile.size // 2
    used = (weight > 0) & (first >= 0) & (first + reach <= pixels)
    position, first = position[used], first[used]
    taps = np.zeros((position.size, reach))
    for index, node in enumerate(_NODES):
        others = _NODES[node != _NODES]
        lagrange = np.prod(((position % 1)[:, None] - others) / (node - others), axis=1)
        taps[:, index : index + profile.size] += lagrange[:, None] * profile
    columns = (first[:, None] + np.arange(reach)).astype(np.int32)
    rows = np.arange(position.size + 1, dtype=np.int32) * np.int32(reach)
    sampling = sparse.csr_array((taps.ravel(), columns.ravel(), rows), shape=(position.size, pixels))
    return OwnPixels(depth[used], weight[used], np.rint(position).astype(np.int32), sampling)
