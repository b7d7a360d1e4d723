"""Points of a fit drawn from the covariance that its result states."""

import numpy as np
from scipy import linalg

from detwine.core.arrays import Array
from detwine.core.result import Covariance
from detwine.fitting.parameters import Parameters


def covariance_root(parameters: Parameters, vector: Array, covariance: Covariance | None) -> Array:
    """The matrix that turns unit normal deviates into changes of the vector.

    It works in the fit's own coordinates. In the elements, a nearly circular orbit's errors are far from Gaussian.
    """
    if covariance is None:
        return np.zeros((parameters.size, 0))
    own, size = parameters.orbit, parameters.orbit_size
    places = [covariance.names.index(name) for name in parameters.names]
    jacobian = own.element_jacobian(vector[:size]) if own else np.empty((0, 0))
    back = linalg.block_diag(np.linalg.inv(jacobian), np.eye(parameters.size - size)) / parameters.scale[:, None]
    variances, axes = np.linalg.eigh(back @ covariance.matrix[np.ix_(places, places)] @ back.T)
    return parameters.scale[:, None] * (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
