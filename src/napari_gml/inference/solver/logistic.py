"""Many logistic regressions on the same sparse inputs, with each weight's posterior variance.

Newton's method with conjugate gradients, in single precision, for a block of targets at once.
Each target follows its own steps, so a result depends neither on its block nor on the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map, thread_count
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.inference.solver import kernels
from napari_gml.inference.solver.cholesky import inverse_factor
from napari_gml.inference.solver.design import Design
from napari_gml.inference.solver.kernels import BLOCK

_MAX_CG_STEPS, _MAX_HALVINGS = 60, 8
_MAX_STEP = 3.0  # in log-odds; the quadratic model means nothing further out
_CG_RESIDUAL = 0.2  # the share of the squared residual that a step may leave, at most
_MAX_BLOCKS_AT_ONCE = 8  # each holds two arrays of rows × BLOCK
_WORK_PER_TASK = 4e6  # products of two inputs: under a tenth of a second, so that Cancel is prompt
_LABEL = "Fitting couplings"


@dataclass(frozen=True, eq=False)
class Penalty:
    """A Gaussian prior on each weight and, optionally, on a weighted sum of each target's."""

    precision: Floats  # broadcasts to targets × inputs, as mean does
    mean: Floats | float = 0.0
    sum_weights: Floats | None = None  # per input
    sum_mean: float = 0.0
    sum_precision: float = 0.0


@dataclass(frozen=True, eq=False)
class Regression:
    """The mode of the posterior, and its width there."""

    weights: Floats  # targets × inputs
    variances: Floats  # the diagonal of the inverse Hessian; 0 unless asked for
    converged: bool


def regress(
    design: Design,
    penalty: Penalty,
    *,
    start: Floats | None = None,
    errors: bool = True,
    max_steps: int = 60,
    tolerance: float = 1e-5,
    progress: Progress = silent,
) -> Regression:
    """Maximise every target's penalised likelihood.

    Parameters
    ----------
    start
        Targets × inputs. By default only the constant has a weight, which gives the mean rate.
    errors
        Whether to form each whole Hessian, for the variances and one last, exact Newton step.
    tolerance
        A target is done once a step gains less than this many nats for each input.
    """
    weights = np.zeros(design.event_sums.shape) if start is None else start.astype(float)
    if start is None:
        fired = design.event_sums[:, -1]
        weights[:, -1] = np.log((fired + 0.5) / (design.bins_per_row.sum() - fired + 0.5))
    variances, converged, count = np.zeros(weights.shape), True, len(weights)
    at_once = BLOCK * min(thread_count(), _MAX_BLOCKS_AT_ONCE)
    for first in range(0, count, at_once):
        stop = min(first + at_once, count)
        share = portion(progress, first / count, stop / count)
        blocks = [
            _Block(design, penalty, weights, np.arange(at, at + BLOCK).clip(max=count - 1))
            for at in range(first, stop, BLOCK)
        ]
        for done in range(max_steps):
            share(_LABEL, 0.25 * (1 - 0.8**done))
            if not (moving := [block for block in blocks if not block.done.all()]):
                break
            parallel_map(lambda block: block.newton_step(tolerance), moving)
        for block in blocks:
            if errors:
                variances[block.targets] = block.finish(portion(share, 0.25, 0.25))
            weights[block.targets] = block.weights.T
            converged &= bool(block.done.all())
    return Regression(weights, variances, converged)


class _Block:
    """The objective of `BLOCK` targets. Arrays are inputs × targets or rows × targets."""

    def __init__(self, design: Design, penalty: Penalty, start: Floats, targets: Ints) -> None:
        self.targets, self.matrix, self.modes = targets, design.matrix, design.modes
        self.weights, self.event_sums, self.mean, self.precision = (
            np.ascontiguousarray(np.broadcast_to(array, start.shape)[targets].T, np.float32)
            for array in (start, design.event_sums, penalty.mean, penalty.precision)
        )
        tied = np.zeros(start.shape[1]) if penalty.sum_weights is None else penalty.sum_weights
        self.tie = (tied[:, None] * penalty.sum_precision**0.5).astype(np.float32)
        self.tie_mean = np.float32(penalty.sum_mean * penalty.sum_precision**0.5)
        self.trials = np.repeat(design.bins_per_row[:, None].astype(np.float32), BLOCK, axis=1)
        if design.left_out is not None:
            self.trials -= design.left_out[:, targets].astype(np.float32).toarray(order="C")
            np.maximum(self.trials, 0, out=self.trials)  # rounding
        self.done: Bools = np.zeros(BLOCK, bool)
        self.curvature = np.empty_like(self.trials)
        self._evaluate(self.weights)

    def newton_step(self, tolerance: float) -> None:
        step = self._solve(self.gradient * ~self.done, min(_CG_RESIDUAL, 1.5 * tolerance**0.5))
        tolerance *= len(step)
        self.done |= -_dot(self.gradient, step) < 2 * tolerance
        step *= _MAX_STEP / np.maximum(np.abs(step).max(axis=0), _MAX_STEP)
        descent = -_dot(self.gradient, step)
        for _ in range(_MAX_HALVINGS):
            self._evaluate(tried := self.weights + step)
            # The objective is convex, so a steep slope back means that the step went too far.
            if not (overshot := _dot(self.gradient, step) > descent / 2 + tolerance).any():
                break
            step[:, overshot] /= 2
        self.weights = tried.astype(np.float32, copy=False)

    def finish(self, progress: Progress) -> Floats:
        """Take one exact Newton step; gives the inverse Hessian's diagonal, targets × inputs."""
        pointers, columns, _ = self.matrix
        width = len(self.weights)
        entries = np.argsort(columns, kind="stable")
        rows = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))[entries]
        work = np.cumsum(np.bincount(columns[entries], entries - pointers[rows] + 1, width))
        cuts = np.searchsorted(
            columns[entries], np.flatnonzero(np.diff(work // _WORK_PER_TASK)) + 1
        )
        packed = np.zeros((BLOCK, width * (width + 1) // 2), np.float32)
        parallel_map(
            lambda part: kernels.hessian(*self.matrix, *part, self.curvature, packed),
            list(zip(np.split(entries, cuts), np.split(rows, cuts), strict=True)),
            progress,
            _LABEL,
        )
        if self.tie.any():
            packed += (self.tie * self.tie.T)[np.tril_indices(width)]
        solved = parallel_map(
            lambda lane: _invert(packed[lane], self.precision[:, lane], self.gradient[:, lane]),
            range(self.targets[-1] - self.targets[0] + 1),
            progress,
            _LABEL,
        )
        variances, steps = np.array(solved)[self.targets - self.targets[0]].swapaxes(0, 1)
        self.weights -= steps.T / np.maximum(np.abs(steps).max(axis=1), 1)
        return variances

    def _evaluate(self, weights: Floats) -> None:
        """Each row's curvature, the gradient, and the diagonal of the likelihood's Hessian."""
        odds = self.curvature  # which the last kernel turns into what its name says
        kernels.log_odds(*self.matrix, weights, odds)
        np.exp(odds, out=odds)
        expected, self.diagonal = kernels.derivatives(*self.matrix, self.trials, odds, len(weights))
        self.gradient = expected - self.event_sums + self.precision * (weights - self.mean)
        self.gradient += self.tie * (_dot(self.tie, weights) - self.tie_mean)

    def _solve(self, gradient: Floats, residual_share: float) -> Floats:
        """Hessian · step = −gradient, by preconditioned conjugate gradients."""
        step, residual = np.zeros_like(gradient), -gradient
        precondition = self._preconditioner()
        direction = precondition(residual)
        size = _dot(residual, direction)
        enough, going = residual_share * size, size > 1e-9
        for _ in range(_MAX_CG_STEPS):
            if not going.any():
                break
            product = kernels.hessian_product(*self.matrix, self.curvature, direction)
            product += self.precision * direction + self.tie * _dot(self.tie, direction)
            length = going * size / (_dot(direction, product) + np.float32(1e-20))
            step += length * direction
            residual -= length * product
            steepest = precondition(residual)
            size, before = _dot(residual, steepest), size
            going &= size > enough
            direction = going * (steepest + size / (before + np.float32(1e-20)) * direction)
        return step

    def _preconditioner(self) -> Callable[[Floats], Floats]:
        """The inverse of a diagonal plus the common modes, by Woodbury's identity."""
        modes, diagonal, root = self.modes, self.diagonal, np.sqrt(self.diagonal)
        own = np.maximum(1 - (modes**2).sum(axis=1, keepdims=True), 0.05)
        inverse = 1 / (own * diagonal + self.precision + self.tie**2)
        inner = (modes.T * (diagonal * inverse).T[:, None]) @ modes
        inner = np.linalg.inv(inner + np.eye(modes.shape[1], dtype=np.float32))

        def apply(vectors: Floats) -> Floats:
            along = np.einsum("tab,bt->at", inner, modes.T @ (root * inverse * vectors))
            return inverse * (vectors - root * (modes @ along))

        return apply


def _invert(packed: Floats, precision: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The diagonal of the inverse Hessian, and its product with the gradient."""
    for jitter in (1e-6, 1e-4, 1e-2, 1):  # rounding can make nearly equal inputs look singular
        if (inverse := inverse_factor(packed, precision, 1 + jitter)) is not None:
            return np.einsum("ij,ij->i", inverse, inverse), inverse @ (gradient @ inverse)
    return 1 / precision, np.zeros_like(gradient)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->j", a, b)
