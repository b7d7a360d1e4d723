"""The problem for single Fourier modes. With even weights each frequency has one unknown per component.

Arrays here have the frequency last, as [component, component, frequency] or [epoch, component, frequency].
"""

import numpy as np

from detwine.core.arrays import Array

_MOST_LEVERAGE = 0.95  # a cap: an epoch that alone determines a mode cannot be predicted at all


def normal_matrices(transfer: Array) -> Array:
    return np.einsum("eik,ejk->ijk", transfer.conj(), transfer)


def diagonal(matrices: Array) -> Array:
    return np.einsum("iik->ik", matrices).real


def product(first: Array, second: Array) -> Array:
    return np.einsum("ijk,jlk->ilk", first, second)


def penalised_inverse(normal: Array, penalty: Array) -> tuple[Array, Array]:
    """The inverse of normal + diag(penalty), and the log of its determinant over the penalty's.

    Gauss-Jordan elimination on all frequencies at once is many times quicker than LAPACK on each.
    """
    matrices = normal + np.eye(len(normal))[:, :, None] * penalty
    log_ratio = np.zeros(normal.shape[2])
    for index in range(len(normal)):
        pivot = np.maximum(matrices[index, index].real, penalty[index])
        log_ratio += np.log(pivot / penalty[index])
        row, column = matrices[index] / pivot, matrices[:, index].copy()
        matrices -= column[:, None] * row
        matrices[index], matrices[:, index], matrices[index, index] = row, -column / pivot, 1 / pivot
    return matrices, log_ratio


def leverage(transfer: Array, normal: Array, penalty: Array) -> Array:
    """[epoch, frequency]: the diagonal of the hat matrix."""
    inverse, _ = penalised_inverse(normal, penalty)
    return np.clip((np.einsum("eik,ijk->ejk", transfer, inverse) * transfer.conj()).sum(axis=1).real, 0, _MOST_LEVERAGE)
