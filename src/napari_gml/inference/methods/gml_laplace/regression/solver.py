"""Many logistic regressions on the same sparse inputs, with each weight's posterior variance.

Newton's method with conjugate gradients, in single precision, for a block of targets at once.
Each target follows its own steps, so a result depends neither on its block nor on the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.solver.cholesky import inverse_factor

BLOCK = 64  # targets: each sparse entry that is read feeds several vector instructions
_MAX_NEWTON_STEPS, _MAX_CG_STEPS, _MAX_HALVINGS = 40, 40, 8
_MAX_STEP = 3.0  # in log-odds; the quadratic model means nothing further out
_CG_RESIDUAL = 0.2  # the share of the squared residual that a step may leave
_MODES = 16
_TOLERANCE = 0.02  # nats an input that may be left for the last step, with the whole Hessian
_WORK_PER_TASK = 4e6  # products of two inputs: under a tenth of a second, so that Cancel is prompt


@dataclass(frozen=True, eq=False)
class Problem:
    """ln L = observed · w − Σ trials × ln(1 + exp(inputs · w)), for each target."""

    inputs: sparse.csr_array  # rows × inputs, with sorted indices
    bins_per_row: Floats  # how many time bins a row stands for
    events_per_row: Floats
    resting: sparse.csc_array  # rows × targets: those bins in which the target is left out
    observed: Floats  # targets × inputs: each input, summed over the target's events


class Regressions:
    """Holds the weights (targets × inputs), so that a fit under a new prior starts from them."""

    def __init__(self, problem: Problem, start: Floats, progress: Progress) -> None:
        inputs = problem.inputs
        self.problem, self.weights = problem, start.astype(np.float32)
        self.matrix = (
            inputs.indptr.astype(np.uint32),
            inputs.indices.astype(np.uint32),
            inputs.data.astype(np.float32),
        )
        self.modes = _common_modes(problem, progress)
        count = len(start)
        self.blocks = [
            np.minimum(np.arange(first, first + BLOCK), count - 1)
            for first in range(0, count, BLOCK)
        ]

    def fit(self, mean: Floats, precision: Floats, progress: Progress) -> tuple[Floats, bool]:
        """Move to the mode under Gaussian priors; gives the variances and whether it converged."""
        variances, converged = np.empty(self.weights.shape), True
        for first in range(0, len(self.blocks), 2):
            group = [_Block(self, t, mean, precision) for t in self.blocks[first : first + 2]]
            share = portion(progress, first / len(self.blocks), (first + 2) / len(self.blocks))
            for done in range(_MAX_NEWTON_STEPS):
                share("Fitting couplings", 0.25 * (1 - 0.8**done))
                if not (moving := [block for block in group if not block.done.all()]):
                    break
                parallel_map(_Block.newton_step, moving)
            for block in group:
                variances[block.targets] = block.finish(portion(share, 0.25, 0.25))
                self.weights[block.targets] = block.weights.T
                converged &= bool(block.done.all())
        return variances, converged


def _common_modes(problem: Problem, progress: Progress) -> Floats:
    """Inputs × modes: the main ways in which inputs vary together, as they do in bursts.

    The Hessian of any target, scaled to a unit diagonal, is near 1 + modes · modesᵀ.
    """
    weighted = sparse.diags_array(problem.events_per_row**0.5) @ problem.inputs
    dense = weighted[np.diff(weighted.indptr) > 30].astype(np.float32)
    rest = weighted[np.diff(weighted.indptr) <= 30]
    gram = (rest.T @ rest).toarray()
    for first in range(0, dense.shape[0], 4096):
        progress("Fitting couplings", first / dense.shape[0])
        part = dense[first : first + 4096].toarray()
        gram += part.T @ part
    scale = (np.diag(gram) + 1e-9) ** -0.5
    top = max(len(gram) - _MODES, 0), len(gram) - 1
    sizes, modes = linalg.eigh(gram * np.outer(scale, scale), subset_by_index=top)
    return (modes * np.sqrt(np.maximum(sizes - sizes[0], 0))).astype(np.float32)


class _Block:
    """The objective of `BLOCK` targets. Arrays are inputs × targets or rows × targets."""

    def __init__(self, parent: Regressions, targets: Ints, mean: Floats, precision: Floats) -> None:
        problem = parent.problem
        self.targets, self.matrix, self.modes = targets, parent.matrix, parent.modes
        self.weights, self.observed, self.mean, self.precision = (
            np.ascontiguousarray(array[targets].T, np.float32)
            for array in (parent.weights, problem.observed, mean, precision)
        )
        self.trials = problem.resting[:, targets].astype(np.float32).toarray(order="C")
        np.subtract(problem.bins_per_row[:, None], self.trials, out=self.trials, casting="unsafe")
        np.maximum(self.trials, 0, out=self.trials)  # rounding
        self.done: Bools = np.zeros(BLOCK, bool)
        self.curvature = np.empty_like(self.trials)
        self._evaluate(self.weights)

    def _evaluate(self, weights: Floats) -> None:
        """Each row's curvature, the gradient, and the diagonal of the likelihood's Hessian."""
        odds = self.curvature  # which the last kernel turns into what its name says
        _log_odds(*self.matrix, weights, odds)
        np.exp(odds, out=odds)
        expected, self.diagonal = _derivatives(*self.matrix, self.trials, odds, len(weights))
        self.gradient = expected - self.observed + self.precision * (weights - self.mean)

    def newton_step(self) -> None:
        step = self._solve(self.curvature, self.gradient * ~self.done, self.diagonal)
        tolerance = _TOLERANCE * len(step)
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

    def _solve(self, curvature: Floats, gradient: Floats, diagonal: Floats) -> Floats:
        """Hessian · step = −gradient, by preconditioned conjugate gradients."""
        step, residual = np.zeros_like(gradient), -gradient
        precondition = self._preconditioner(diagonal)
        direction = precondition(residual)
        size = _dot(residual, direction)
        enough = _CG_RESIDUAL * size
        going = size > 1e-9
        for _ in range(_MAX_CG_STEPS):
            if not going.any():
                break
            product = _hessian_product(*self.matrix, curvature, direction)
            product += self.precision * direction
            length = going * size / (_dot(direction, product) + np.float32(1e-20))
            step += length * direction
            residual -= length * product
            steepest = precondition(residual)
            size, before = _dot(residual, steepest), size
            going &= size > enough
            direction = going * (steepest + size / (before + np.float32(1e-20)) * direction)
        return step

    def _preconditioner(self, diagonal: Floats) -> Callable[[Floats], Floats]:
        """The inverse of a diagonal plus the common modes, by Woodbury's identity."""
        modes, root = self.modes, np.sqrt(diagonal)
        own = np.maximum(1 - (modes**2).sum(axis=1, keepdims=True), 0.05)
        inverse = 1 / (own * diagonal + self.precision)
        inner = (modes.T * (diagonal * inverse).T[:, None]) @ modes
        inner = np.linalg.inv(inner + np.eye(modes.shape[1], dtype=np.float32))

        def apply(vectors: Floats) -> Floats:
            along = np.einsum("tab,bt->at", inner, modes.T @ (root * inverse * vectors))
            return inverse * (vectors - root * (modes @ along))

        return apply

    def finish(self, progress: Progress) -> Floats:
        """Take one exact Newton step; gives the inverse Hessian's diagonal, targets × inputs."""
        pointers, columns, _ = self.matrix
        width, curvature, gradient = len(self.weights), self.curvature, self.gradient
        entries = np.argsort(columns, kind="stable")
        rows = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))[entries]
        work = np.cumsum(np.bincount(columns[entries], entries - pointers[rows] + 1, width))
        cuts = np.searchsorted(
            columns[entries], np.flatnonzero(np.diff(work // _WORK_PER_TASK)) + 1
        )
        packed = np.zeros((BLOCK, width * (width + 1) // 2), np.float32)
        parallel_map(
            lambda part: _hessian(*self.matrix, *part, curvature, packed),
            list(zip(np.split(entries, cuts), np.split(rows, cuts), strict=True)),
            progress,
            "Fitting couplings",
        )
        distinct = len(np.unique(self.targets))
        solved = parallel_map(
            lambda lane: _invert(packed[lane], self.precision[:, lane], gradient[:, lane]),
            range(distinct),
            progress,
            "Fitting couplings",
        )
        variances, steps = np.array(solved)[np.minimum(np.arange(BLOCK), distinct - 1)].swapaxes(
            0, 1
        )
        self.weights -= steps.T / np.maximum(np.abs(steps).max(axis=1), 1)
        return variances


def _invert(packed: Floats, precision: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The diagonal of the inverse Hessian, and its product with the gradient."""
    for jitter in (1e-6, 1e-4, 1e-2, 1):  # rounding can make nearly equal inputs look singular
        if (inverse := inverse_factor(packed, precision, 1 + jitter)) is not None:
            return np.einsum("ij,ij->i", inverse, inverse), inverse @ (gradient @ inverse)
    return 1 / precision, np.zeros_like(gradient)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->j", a, b)


@kernel
def _log_odds(pointers: Ints, columns: Ints, values: Floats, weights: Floats, out: Array) -> None:
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            out[row, lane] = 0
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                out[row, lane] += value * weights[column, lane]
        for lane in range(BLOCK):
            out[row, lane] = min(max(out[row, lane], np.float32(-40)), np.float32(40))


@kernel
def _derivatives(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    trials: Floats,
    curvature: Floats,
    width: int,
) -> tuple[Floats, Floats]:
    """Each input summed over the expected events, and the Hessian's diagonal.

    ``curvature`` comes in as each row's odds of an event, and leaves as n p (1 − p).
    """
    sums, diagonal = np.zeros((width, BLOCK)), np.zeros((width, BLOCK), np.float32)
    expected = np.empty(BLOCK, np.float32)
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            silent = np.float32(1) / (np.float32(1) + curvature[row, lane])
            expected[lane] = trials[row, lane] * curvature[row, lane] * silent
            curvature[row, lane] = expected[lane] * silent
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                sums[column, lane] += value * expected[lane]
                diagonal[column, lane] += value * value * curvature[row, lane]
    return sums.astype(np.float32), diagonal


@kernel
def _hessian_product(
    pointers: Ints, columns: Ints, values: Floats, curvature: Floats, vectors: Floats
) -> Floats:
    out, work = np.zeros(vectors.shape, np.float32), np.empty(BLOCK, np.float32)
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            work[lane] = 0
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                work[lane] += value * vectors[column, lane]
        for lane in range(BLOCK):
            work[lane] *= curvature[row, lane]
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                out[column, lane] += value * work[lane]
    return out


@kernel
def _hessian(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    entries: Ints,
    rows: Ints,
    curvature: Floats,
    packed: Floats,
) -> None:
    """The triangle's columns for these entries, which come column by column to stay in cache."""
    if len(entries) == 0:
        return
    sums = np.zeros((np.int64(columns[entries[-1]]) + 1, BLOCK), np.float32)
    work = np.empty(BLOCK, np.float32)
    for index in range(len(entries)):
        entry, row = entries[index], rows[index]
        for lane in range(BLOCK):
            work[lane] = values[entry] * curvature[row, lane]
        for other in range(pointers[row], np.uint32(entry + 1)):
            column, value = columns[other], values[other]
            for lane in range(BLOCK):
                sums[column, lane] += value * work[lane]
        own = np.int64(columns[entry])
        if index + 1 == len(entries) or columns[entries[index + 1]] != own:
            start = own * (own + 1) // 2
            for lane in range(BLOCK):
                for column in range(own + 1):
                    packed[lane, start + column] = sums[column, lane]
            sums[: own + 1] = 0
