"""What co-firing looks like where there is no link.

Unlinked cells with shared neighbours also fire together, because noisy events cannot regress those
neighbours out in full. So the null's centre and width grow with a pair's shared neighbours,
and differ between cells that burst together and cells of separate populations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.inference.methods.gml_same_frame.cofiring import CoFiring

_OWN_VARIANCE = 0.4  # near Cressie and Read's 1/3, which makes the z of a small count normal
_MIN_COACTIVITY = 0.1
_PRIOR_PAIRS = 100  # with fewer, a learnt null would be the links themselves
# Shared neighbours explain about 1 to 2 times their own co-firing in simulated cultures. Without
# these limits on the null's centre and variance, it swallows the links of a dense network.
_MAX_INDIRECT, _MAX_INDIRECT_VARIANCE = 3.0, 0.3
_MAX_TERM = 100.0  # keeps a term that is zero for nearly all pairs from taking any value
_MIN_NEIGHBOURS = 0.2  # of the mean, so that a pair with no shared neighbour can still be linked
_SYNAPTIC_LEAD_S = 0.004  # the least by which a cause precedes its effect
_USUAL_STEP_S = 0.04
_ONE_WAY_SHARE = 0.7  # of linked pairs, in cortex and in cultures
# The lead of two equal trains that lie one step apart, to first order.
LEAD_PER_STEP = np.exp(-1 / 4)


@dataclass(frozen=True, eq=False)
class PairStatistics:
    """What is measured of each pair. Matrices are targets × sources."""

    measured: CoFiring
    indirect: Floats  # the co-firing that paths through one other cell would give
    coactivity: Floats  # how far the two cells are busy at the same times; 1 on average
    onset_variances: Floats  # per cell, in steps²: of the error that all its event times share
    usual_variances: tuple[float, float]  # of together and of lead

    @classmethod
    def of(cls, measured: CoFiring, overlap: Floats, onset_variances: Floats) -> "PairStatistics":
        """From the co-firing, and each pair's ``overlap`` in the bursts that it joins."""
        count = len(onset_variances)
        variances = measured.together_variance, measured.lead_variance
        together, lead = (float(v.sum(dtype=float)) / (count * (count - 1)) for v in variances)
        centre = _reliability(count) * _mode(measured.together)
        coactivity = _coactivity(variances[0], overlap)
        noise = np.sqrt(_steadied(variances[0], together * coactivity))
        clear = np.maximum(measured.together - centre - noise, 0)
        np.fill_diagonal(clear, 0)
        return cls(measured, clear @ clear * overlap, coactivity, onset_variances, (together, lead))

    def __len__(self) -> int:
        return len(self.onset_variances)

    def among(self, cells: Ints) -> "PairStatistics":
        """The pairs among these cells only."""
        if len(cells) == len(self):
            return self
        part = np.ix_(cells, cells)
        measured = CoFiring(
            *(v[part if v.ndim == 2 else cells] for v in vars(self.measured).values())
        )
        return PairStatistics(
            measured,
            self.indirect[part],
            self.coactivity[part],
            self.onset_variances[cells],
            self.usual_variances,
        )

    def noise(self, part: Any = ...) -> tuple[Floats, Floats]:
        """The sampling variances of together and of lead."""
        own = self.measured.together_variance[part], self.measured.lead_variance[part]
        usual = [variance * self.coactivity[part] for variance in self.usual_variances]
        return _steadied(own[0], usual[0]), _steadied(own[1], usual[1])

    def shared_neighbours(self) -> Floats:
        """How alike two cells' sets of neighbours are; 1 on average."""
        lengths = np.sqrt(np.diag(self.indirect)) + np.float32(1e-15)
        overlap = self.indirect / lengths / lengths[:, None]
        np.fill_diagonal(overlap, 0)
        mean = float(overlap.sum(dtype=float)) / (len(self) * (len(self) - 1))
        return (overlap / (mean + 1e-30) + _MIN_NEIGHBOURS) / (1 + _MIN_NEIGHBOURS)


@dataclass(frozen=True)
class PairNull:
    """The coefficients of the null's centre and variances, and how far links lead."""

    min_lead_ratio: float
    lead_ratio: float  # of a link's lead to its coupling
    offset: float = 0.0
    indirect: float = 0.0
    coactive: float = 0.0
    indirect_variance: float = 0.0
    lead_terms: tuple[float, ...] = (1 - _OWN_VARIANCE, 0.0, _OWN_VARIANCE)  # usual, indirect, own

    @classmethod
    def first(cls, pairs: PairStatistics, step_s: float | None) -> "PairNull":
        """Fitted to the pairs that are not plainly above it."""
        ratio = _SYNAPTIC_LEAD_S / (step_s or _USUAL_STEP_S)
        null = cls(ratio, ratio, _reliability(len(pairs)) * _mode(pairs.measured.together))
        for _ in range(3):
            null = null.refitted(
                pairs, 1.0 * (null.excess(pairs) < 2.5 * np.sqrt(null.variance(pairs)))
            )
        return null

    def excess(self, pairs: PairStatistics, part: Any = ...) -> Floats:
        """How far together lies above the null's centre."""
        centre = self.offset + self.coactive * (pairs.coactivity[part] - 1)
        return pairs.measured.together[part] - (centre + self.indirect * pairs.indirect[part])

    def variance(self, pairs: PairStatistics, part: Any = ...) -> Floats:
        """Of together, where there is no link."""
        return pairs.noise(part)[0] + self.indirect_variance * pairs.indirect[part]

    def lead_variance(self, pairs: PairStatistics, part: Any = ...) -> Floats:
        """Of lead, where there is no link."""
        usual, indirect, own = self.lead_terms
        variance = indirect * pairs.indirect[part] + own * pairs.measured.lead_variance[part]
        return variance + usual * pairs.usual_variances[1] * pairs.coactivity[part] + 1e-12

    def resolution(self, pairs: PairStatistics) -> float:
        """The SD of a typical unlinked pair within one population."""
        within = _distinct(len(pairs)) & (pairs.coactivity >= 0.8 * pairs.coactivity.max())
        return float(np.sqrt(np.median(self.variance(pairs)[within])))

    def refitted(self, pairs: PairStatistics, absent: Floats) -> "PairNull":
        """The M-step, given each link's chance of being absent."""
        reliability, distinct = _reliability(len(pairs)), _distinct(len(pairs))
        unlinked = (absent * absent.T + 1e-9) * distinct
        variance, indirect = self.variance(pairs).astype(float), pairs.indirect
        terms = [np.ones(absent.shape), indirect, pairs.coactivity - 1]
        bounds = [-1, 0, -1], [1, _MAX_INDIRECT, 1]
        learnt = _bounded_fit(pairs.measured.together, terms, unlinked / variance, bounds)
        offset, slope, coactive = (reliability * learnt).tolist()
        null = replace(self, offset=offset, indirect=slope, coactive=coactive)
        surplus = null.excess(pairs) ** 2 - pairs.noise()[0]
        (slope,) = _bounded_fit(
            surplus, [indirect], unlinked / variance**2, (0, _MAX_INDIRECT_VARIANCE)
        )
        null = replace(null, indirect_variance=float(reliability * slope))
        return null._with_leads(pairs, unlinked)

    def _with_leads(self, pairs: PairStatistics, unlinked: Floats) -> "PairNull":
        reliability, excess = _reliability(len(pairs)), self.excess(pairs)
        squares, own = pairs.measured.lead**2, pairs.measured.lead_variance
        weights = unlinked / self.lead_variance(pairs).astype(float) ** 2
        terms = [pairs.usual_variances[1] * pairs.coactivity, pairs.indirect]
        learnt = _bounded_fit(
            squares, [*terms, own], weights, ([0.02, 0, _OWN_VARIANCE], [_MAX_TERM] * 3)
        )
        lead_terms = reliability * learnt + (1 - reliability) * np.array(PairNull.lead_terms)
        null = replace(self, lead_terms=tuple(lead_terms.tolist()))
        # Linked pairs lead by more than their noise, the order within bursts and the errors of
        # their rise times explain.
        usual, indirect = reliability * _bounded_fit(squares - own, terms, weights, (0, _MAX_TERM))
        expected = own + usual * terms[0] + indirect * terms[1]
        expected += onset_lead_variance(pairs)
        linked = _distinct(len(pairs)) * (excess > 2 * np.sqrt(self.variance(pairs)))
        weights = linked / null.lead_variance(pairs).astype(float)
        surplus = np.sum(weights * (squares - expected))
        square = surplus / (_ONE_WAY_SHARE * np.sum(weights * excess**2) + 1e-300)
        least = min(self.min_lead_ratio, 1)
        return replace(null, lead_ratio=float(np.sqrt(np.clip(square, least**2, 1))))


def onset_lead_variance(pairs: PairStatistics) -> Floats:
    """The variance of each pair's lead that the errors of its two cells' rise times add."""
    shared = pairs.onset_variances.astype(np.float32)
    return (LEAD_PER_STEP * pairs.measured.together) ** 2 * (shared + shared[:, None])


def _coactivity(variances: Floats, overlap: Floats) -> Floats:
    """The pairs' variances, as far as a line in their ``overlap`` gives them, over their mean."""
    centred = overlap - overlap.mean(dtype=float).astype(np.float32)
    slope = np.vdot(centred, variances) / (np.vdot(centred, centred) + 1e-3 * len(overlap) ** 2)
    relative = max(float(slope), 0) / (float(variances.mean(dtype=float)) + 1e-30)
    return np.maximum(1 + relative * centred, _MIN_COACTIVITY)


def _distinct(count: int) -> Bools:
    return ~np.eye(count, dtype=bool)


def _reliability(count: int) -> float:
    """How far a null that is learnt from this many cells is followed."""
    return count * (count - 1) / (count * (count - 1) + _PRIOR_PAIRS)


def _steadied(variances: Floats, usual: Floats) -> Floats:
    return _OWN_VARIANCE * variances + ((1 - _OWN_VARIANCE) * usual + 1e-12)


def _bounded_fit(
    values: Floats, terms: Sequence[Floats], weights: Floats, bounds: tuple[ArrayLike, ArrayLike]
) -> Floats:
    """The coefficient of each term by weighted least squares, between a lower and an upper bound.

    ``values``, ``weights`` and each of the ``terms`` have one shape.
    """
    columns = np.array(terms, float).reshape(len(terms), -1)
    weighted = columns * weights.ravel()
    gram = weighted @ columns.T
    scale = np.sqrt(np.diag(gram)) + 1e-150
    root = np.linalg.cholesky(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(terms)))
    target = np.linalg.solve(root, weighted @ values.ravel() / scale)
    limits = (scale * np.asarray(bounds[0]), scale * np.asarray(bounds[1]))
    return lsq_linear(root.T, target, limits, method="bvls").x / scale


def _mode(matrix: Floats) -> float:
    """The middle of the shortest half of the pairs, which many links do not move."""
    ranked = np.sort(matrix[_distinct(len(matrix))])
    half = len(ranked) // 2
    start = int(np.argmin(ranked[half:] - ranked[: len(ranked) - half]))
    return float(ranked[start] + ranked[start + half]) / 2
