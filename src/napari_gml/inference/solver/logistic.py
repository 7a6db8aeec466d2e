"""Penalised logistic regression for every target: Newton's method with conjugate gradients.

Each target follows its own steps and stops by its own test, so a result depends neither on the
targets that share its block nor on the number of threads.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.inference.solver import kernels
from napari_gml.inference.solver.design import Design
from napari_gml.inference.solver.lanes import LANES

_MAX_STEP = 4.0  # in log-odds; the quadratic model means nothing further out
_MAX_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Penalty:
    """A Gaussian prior on each weight and, optionally, on one weighted sum of them."""

    precision: Floats  # broadcasts to targets × inputs, as mean does
    mean: Floats | float = 0.0
    sum_weights: Floats | None = None  # per input
    sum_mean: float = 0.0
    sum_precision: float = 0.0


@dataclass(frozen=True, eq=False)
class Regression:
    weights: Floats  # targets × inputs
    variances: Floats  # the diagonal of the inverse Hessian; 0 unless asked for
    converged: bool


def regress(
    design: Design,
    penalty: Penalty,
    *,
    start: Floats | None = None,
    errors: bool = True,
    max_steps: int = 100,
    tolerance: float = 1e-6,
    progress: Progress = silent,
) -> Regression:
    """Maximise the penalised likelihood, until a step gains less than ``tolerance`` in it."""
    count = len(design.event_sums)

    def solve(first: int) -> tuple[Floats, Floats, Bools]:
        targets = np.minimum(np.arange(first, first + LANES), count - 1)
        block = _Block(design, penalty, targets)
        weights = block.resting() if start is None else start[targets].T.copy()
        done = block.minimise(weights, max_steps, tolerance)
        real = min(LANES, count - first)
        variances = (
            block.error_variances(weights, real) if errors else np.zeros((real, len(weights)))
        )
        return weights.T[:real], variances, done

    blocks = parallel_map(solve, range(0, count, LANES), progress, "Fitting couplings")
    weights, variances, done = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return Regression(weights, variances, bool(done.all()))


class _Block:
    """The objective of `LANES` targets. Arrays are inputs × lanes or rows × lanes."""

    def __init__(self, design: Design, penalty: Penalty, targets: Ints) -> None:
        inputs = design.inputs
        self.design, self.matrix = design, design.matrix
        self.event_sums, shape = design.event_sums[targets].T, design.event_sums.shape
        self.row_variances = np.empty((inputs.shape[0], LANES))
        self.precision = np.broadcast_to(penalty.precision, shape)[targets].T.copy()
        self.mean = np.broadcast_to(penalty.mean, shape)[targets].T.copy()
        tied = np.zeros(shape[1]) if penalty.sum_weights is None else penalty.sum_weights
        self.tie = tied[:, None] * np.sqrt(penalty.sum_precision)
        self.tie_mean = penalty.sum_mean * np.sqrt(penalty.sum_precision)

    def resting(self) -> Floats:
        """No couplings, and each target's mean rate."""
        weights = np.zeros(self.precision.shape)
        fired, trials = self.event_sums[-1], self.design.bins_per_row.sum()
        weights[-1] = np.log((fired + 0.5) / (trials - fired + 0.5))
        return weights

    def objective(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Value, gradient and Hessian diagonal; the Hessian is now the one at ``weights``."""
        loss, gradient, diagonal = kernels.likelihood(
            *self.matrix, self.design.bins_per_row, weights, self.row_variances
        )
        offset, excess = weights - self.mean, _dot(self.tie, weights) - self.tie_mean
        return (
            loss
            - _dot(self.event_sums, weights)
            + (_dot(self.precision * offset, offset) + excess**2) / 2,
            gradient - self.event_sums + self.precision * offset + self.tie * excess,
            diagonal + self.precision + self.tie**2,
        )

    def minimise(self, weights: Floats, max_steps: int, tolerance: float) -> Bools:
        """Improve ``weights`` in place, and say which lanes converged."""
        done = np.zeros(LANES, bool)
        loss, gradient, diagonal = self.objective(weights)
        for _ in range(max_steps):
            step = kernels.newton_step(
                *self.matrix,
                self.row_variances,
                self.precision,
                self.tie[:, 0],
                gradient * ~done,
                diagonal,
            )
            done |= -_dot(gradient, step) < 2 * tolerance
            step *= _MAX_STEP / np.maximum(np.abs(step).max(axis=0), _MAX_STEP)
            if done.all():  # so small a step needs no trial
                weights += step
                break
            for _ in range(_MAX_HALVINGS):
                tried, gradient, diagonal = self.objective(weights + step)
                worse = (tried > loss + 1e-10 * np.abs(loss)) & ~done
                if not worse.any():
                    break
                step[:, worse] /= 2
            weights += step
            loss = tried
        return done

    def error_variances(self, weights: Floats, lanes: int) -> Floats:
        """The diagonal of the inverse Hessian, for the first ``lanes`` targets."""
        self.objective(weights)
        width = len(self.precision)
        packed = kernels.hessian(*self.matrix, self.design.by_column, self.row_variances, width)
        lower = np.flatnonzero(np.tri(width))  # all that the factorisation reads
        hessian, tied = np.zeros((width, width)), (self.tie * self.tie.T).flat[lower]
        variances = np.empty((lanes, width))
        for lane in range(lanes):
            hessian.flat[lower] = packed[:, lane] + tied
            hessian.flat[:: width + 1] += self.precision[:, lane]
            inverse, _ = lapack.dtrtri(np.linalg.cholesky(hessian).T, overwrite_c=True)
            variances[lane] = np.einsum("ij,ij->i", inverse, inverse)
        return variances


def _dot(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(axis=0)
