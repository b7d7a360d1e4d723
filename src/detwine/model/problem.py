"""The linear least-squares problem for the spectra at given shifts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from detwine.core.arrays import Array, Epochs
from detwine.core.segment import Segment
from detwine.model.guess import Guess
from detwine.model.prior import SECOND_DIFFERENCE, Prior
from detwine.model.shifts import ShiftOperator

# Directions that the data hold more weakly than this fraction of the strongest are rounding noise.
SMALLEST_CUT = 1e-6


@dataclass(frozen=True)
class Problem:
    """Minimise |sqrt(W) (R M x - depth)|^2 plus the prior's penalty, written as |A x - target|^2.

    `matrix` and `linear_operator` both give A. They take x flattened with the components interleaved.
    """

    segment: Segment
    operator: ShiftOperator
    prior: Prior
    # More damping for each unknown, [component, pixel], which confines a component to where it has lines.
    confinement: Array | None = None
    guess: Guess | None = None
    # By component, the pixels from one knot of its spline to the next, where a solve may do with fewer than all.
    spacings: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Of x: components and pixels."""
        return self.operator.components, self.operator.length

    @property
    def unknowns(self) -> int:
        return self.operator.components * self.operator.length

    def unflatten(self, vector: Array) -> Array:
        return np.ascontiguousarray(vector.reshape(self.shape[::-1]).T)

    @cached_property
    def data_norm(self) -> float:
        """The largest singular value of sqrt(W) M: exact for even weights and light, else a bound."""
        return float(np.sqrt(self.segment.weight.max(axis=1) @ (self.operator.light**2).sum(axis=1)))

    def damped(self, cut: float = SMALLEST_CUT) -> "Problem":
        """This problem with singular values below `cut` times the largest damped, so that it can be factored."""
        floor = np.maximum((cut * self.data_norm) ** 2, 1e-14 * self.prior.smoothing)
        return replace(self, prior=Prior(self.prior.smoothing, self.prior.damping + floor))

    def penalty(self, x: Array) -> Array:
        """The penalty of each unknown, confinement included."""
        return self.prior.density(x) + (0 if self.confinement is None else self.confinement * x**2)

    def penalty_gradient(self, x: Array) -> Array:
        """Half the gradient of the penalty, confinement included."""
        return self.prior.gradient(x) if self.confinement is None else self.prior.gradient(x) + self.confinement * x

    def norm_of(self, x: Array) -> float:
        """|A x|"""
        models = (self.segment.to_samples(epoch, self.operator.forward(x, epoch)) for epoch in self.segment.epochs)
        squares = sum(self.segment.samples(epoch)[1] @ model**2 for epoch, model in enumerate(models))
        return float(np.sqrt(squares + self.penalty(x).sum()))

    def alone(self, component: int) -> "Problem":
        """The problem of one component, with the others held."""
        confinement = None if self.confinement is None else self.confinement[[component]]
        return Problem(self.segment, self.operator.alone(component), self.prior.of([component]), confinement)

    def rest_pixels(self, component: int) -> Array:
        """Where a component's unknowns lie, counted in its rest frame from the segment's first pixel."""
        return self.operator.origin[component] + np.arange(self.operator.length)

    @property
    def starts(self) -> Array:
        """ln(Angstrom) of each component's first unknown."""
        return self.segment.start + self.segment.step * self.operator.origin

    def first_guess(self) -> Array:
        return self.guess.spectra(self.starts, self.segment.step, self.shape[1]) if self.guess else np.zeros(self.shape)

    def residual(self, x: Array, epoch: Epochs) -> Array:
        """Observed minus model at an epoch's samples."""
        return self.segment.samples(epoch)[0] - self.segment.to_samples(epoch, self.operator.forward(x, epoch))

    def weighted_residual(self, x: Array, epoch: Epochs) -> Array:
        """R'W times an epoch's residuals, on the grid."""
        return self.segment.to_grid(epoch, self.segment.samples(epoch)[1] * self.residual(x, epoch))

    def data_pull(self) -> Array:
        """The right-hand side of the normal equations: M'R'W times the depths."""
        pull = np.zeros(self.shape)
        for epoch in self.segment.blocks:
            depth, weight = self.segment.samples(epoch)
            self.operator.add_adjoint(self.segment.to_grid(epoch, weight * depth), epoch, pull)
        return pull

    def random_pull(self, generator: np.random.Generator) -> Array:
        """A' times white noise, so that its covariance is A'A."""
        damping = self.prior.damping[:, None] + (0 if self.confinement is None else self.confinement)
        bends = np.sqrt(self.prior.smoothing[:, None]) * generator.standard_normal(self.shape)[:, 2:]
        pull = np.sqrt(damping) * generator.standard_normal(self.shape) + np.diff(np.pad(bends, ((0, 0), (2, 2))), 2)
        for epoch in self.segment.epochs:
            roots = np.sqrt(self.segment.samples(epoch)[1])
            noise = roots * generator.standard_normal(roots.size, np.float32)
            self.operator.add_adjoint(self.segment.to_grid(epoch, noise), epoch, pull)
        return pull

    def coverage(self) -> Array:
        """How many data pixels fall on each unknown."""
        count, operator = np.zeros(self.shape), self.operator
        for epoch, component in zip(*np.nonzero(operator.light), strict=True):
            seen = (self.segment.weight[epoch] > 0).astype(float)
            count[component, operator.reach(epoch, component)] += np.convolve(
                seen, operator.unit_taps[epoch, component]
            )
        return count

    def _penalty_rows(self) -> sparse.csr_array:
        length = self.operator.length
        bends = sparse.diags_array(list(SECOND_DIFFERENCE), offsets=[0, 1, 2], shape=(length - 2, length))
        blocks = [sparse.csr_array((0, self.unknowns))]
        for rows, strengths in (
            (bends, self.prior.smoothing),
            (sparse.eye_array(length), self.prior.damping),
        ):
            if strengths.any():
                roots = sparse.csr_array(np.diag(np.sqrt(strengths))[strengths > 0])
                blocks.append(sparse.kron(rows, roots, format="csr"))
        if self.confinement is not None:
            roots = np.sqrt(flatten(self.confinement))
            blocks.append(sparse.diags_array(roots, format="csr")[roots > 0])
        return sparse.vstack(blocks, format="csr")

    def _root_weight(self, epoch: int) -> Array:
        return np.sqrt(self.segment.samples(epoch)[1], dtype=float)

    def target(self) -> Array:
        parts = [self._root_weight(epoch) * self.segment.samples(epoch)[0] for epoch in self.segment.epochs]
        return np.concatenate([*parts, np.zeros(self._penalty_rows().shape[0])])

    def matrix(self) -> sparse.csr_array:
        blocks = [
            sparse.diags_array(self._root_weight(epoch), format="csr")
            @ self.segment.to_samples(epoch, self.operator.matrix(epoch))
            for epoch in self.segment.epochs
        ]
        return sparse.vstack([*blocks, self._penalty_rows()], format="csr")

    def linear_operator(self) -> LinearOperator:
        segment, penalty = self.segment, self._penalty_rows()
        edges = np.cumsum([0] + [segment.samples(epoch)[0].size for epoch in segment.epochs])

        def forward(vector: Array) -> Array:
            x, rows = self.unflatten(vector), np.empty(edges[-1] + penalty.shape[0])
            for epoch in segment.epochs:
                model = segment.to_samples(epoch, self.operator.forward(x, epoch))
                rows[edges[epoch] : edges[epoch + 1]] = self._root_weight(epoch) * model
            rows[edges[-1] :] = penalty @ vector.ravel()
            return rows

        def adjoint(rows: Array) -> Array:
            x, rows = np.zeros(self.shape), rows.ravel()
            for epoch in segment.epochs:
                weighted = self._root_weight(epoch) * rows[edges[epoch] : edges[epoch + 1]]
                self.operator.add_adjoint(segment.to_grid(epoch, weighted), epoch, x)
            return flatten(x) + penalty.T @ rows[edges[-1] :]

        return LinearOperator((edges[-1] + penalty.shape[0], self.unknowns), forward, adjoint, dtype=float)


def flatten(x: Array) -> Array:
    return x.T.flatten()
