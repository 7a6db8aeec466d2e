"""Evidence for couplings when frames are slower than synapses.

Cause and effect then often share a frame, and the model is linearised: a coupling is the extra
events of the target per event of the source. Each pair has two statistics, both with every other
cell regressed out. Firing *together* grows with a link in either direction. The *lead* of one
over the other, seen in the timing within frames, tells the directions apart.
"""

import numpy as np
from scipy import sparse

from napari_gml.arrays import Floats
from napari_gml.inference.design import delayed, filtered
from napari_gml.inference.mixture import Null, Readings, Slab
from napari_gml.inference.network import Activity
from napari_gml.progress import Progress

T = dict(s=1.0, c=1.0, obs=1 / 3, unit=0, one=0.7, second=0, ridge=1.0, szmax=20, szp=1.0)
_STEPS_PER_FRAME = 2
_ROWS_PER_CHUNK = 8192


def smoothed_events(activity: Activity) -> tuple[sparse.csr_array, Floats]:
    """Events on a grid of half frames, blurred by their timing error, and each step's weight."""
    bins, cells = activity.raster.shape
    if (timed := activity.transients) is not None:
        timed = timed.where(activity.valid_bins[timed.times.astype(int)])
        times, firing, sizes = timed.times, timed.cells, np.minimum(timed.sizes, T["szmax"]) ** T["szp"]
    else:
        frames, firing = activity.events.nonzero()
        times, sizes = frames + 0.5, np.ones(len(frames))
    centres = times * _STEPS_PER_FRAME
    steps = np.floor(centres).astype(np.int64)[:, None] + np.arange(-2, 4)
    values = sizes[:, None] * np.exp(-((steps - centres[:, None]) / T["s"]) ** 2 / 2)
    inside = (steps >= 0) & (steps < bins * _STEPS_PER_FRAME) & (values > 0.02 * sizes[:, None])
    columns = np.broadcast_to(firing[:, None], steps.shape)
    events = sparse.csr_array(
        (values[inside], (steps[inside], columns[inside])), (bins * _STEPS_PER_FRAME, cells)
    )
    # The variance of a count is its mean, so a burst says less per event than quiet time does.
    weights = np.repeat(activity.valid_bins, _STEPS_PER_FRAME) / (T["c"] + events.sum(axis=1))
    return events, weights


class SameFrameEvidence:
    def __init__(self, activity: Activity, progress: Progress) -> None:
        events, weights = smoothed_events(activity)
        count = events.shape[1]
        self.pairs = ~np.eye(count, dtype=bool)
        changes = delayed(events, -1) - delayed(events, 1)
        busy = np.flatnonzero((np.diff(events.indptr) + np.diff(changes.indptr) > 0) & (weights > 0))
        means = events.T @ weights / weights.sum()
        chunks = np.array_split(busy, len(busy) // _ROWS_PER_CHUNK + 1)
        roots = np.sqrt(weights)

        def dense(matrix, rows):
            return (matrix[rows].toarray() * roots[rows, None])

        scatter = -weights.sum() * np.outer(means, means)
        for done, rows in enumerate(chunks):
            progress("Measuring co-firing", 0.3 * done / len(chunks))
            block = dense(events, rows)
            scatter += block.T @ block
        precision = np.linalg.inv(scatter + T["ridge"] * np.eye(count))
        scale = np.sqrt(np.diag(precision))
        together = -precision / np.outer(scale, scale)
        whiten = precision / scale
        lead, spread, lead_spread = np.zeros((3, count, count))
        energy = np.zeros(count); quad = 0.0
        for done, rows in enumerate(chunks):
            progress("Measuring co-firing", 0.3 + 0.7 * done / len(chunks))
            residuals = ((events[rows] @ whiten - means @ whiten) * roots[rows, None]).astype(np.float32)
            slopes = (changes[rows] @ whiten * roots[rows, None]).astype(np.float32)
            lead += slopes.T @ residuals
            residuals **= 2
            spread += residuals.T @ residuals
            lead_spread += (slopes**2).T @ residuals
        self.raw = dict(R=together, A=(lead - lead.T) / 2, V=spread, VA=(lead_spread + lead_spread.T) / 4, q=scale)
        self.setup()

    def setup(self):
        R, A, V, VA, q = (self.raw[k].copy() for k in ("R", "A", "V", "VA", "q"))
        o = self.pairs
        np.fill_diagonal(R, 0)
        V *= 2.5; VA *= 2.5 * T.get("va", 1)
        vS = (1 - T["obs"]) * np.mean(V[o]) + T["obs"] * V
        vA = (1 - T.get("obsA",T["obs"])) * np.mean(VA[o]) + T.get("obsA",T["obs"]) * VA
        med = np.median(R[o])
        vS *= (1.48 * np.median(np.abs((R - med) / vS**0.5)[o])) ** 2 * T.get("k", 1)
        bulk = o & (R < med + vS**0.5)
        vA *= np.mean((A**2 / vA)[bulk])
        self.R, self.A, self.vS, self.vA = R, A, vS, vA
        self.unit = (q[:, None] / q) ** T["unit"]
        self.null = Null(R, vS)
        strong = o & (R - med > 3 * vS**0.5)
        w = 1 / vA[strong]
        self.rho = np.sqrt(max(np.sum(w * (A**2 - vA)[strong]), 0) / (T["one"] * np.sum(w * (R[strong] - med) ** 2) + 1e-30))
        self.strong = float(np.quantile(R[o] - med, 0.95))

    @property
    def resolution(self) -> float:
        return self.null.resolution

    def learn_null(self, absent: Floats) -> None:
        self.null.learn(absent * absent.T)

    def readings(self, slab: Slab, prior_odds: Floats) -> Readings:
        inhibitory = slab.shares[1] @ slab.means[1]
        back_means = np.array([0, *slab.means[0], inhibitory])
        back_variances = np.array([0, *slab.variances[0], slab.shares[1] @ (slab.variances[1] + slab.means[1] ** 2) - inhibitory**2])
        back = prior_odds.transpose(0, 2, 1)[..., None]
        prior = np.concatenate([np.ones_like(back[0]), back[0] * slab.shares[0], back[1]], axis=2)
        u = self.unit[..., None]; ub = self.unit.T[..., None]
        rho = self.rho
        vS, vA = (self.vS + self.null.variance)[..., None], self.vA[..., None]
        m, w = back_means * ub, back_variances * ub**2
        s, a = (self.R - self.null.centre)[..., None] - m, self.A[..., None] + rho * m
        ss, aa, sa = vS + w, vA + rho**2 * w, -rho * w
        det = ss * aa - sa**2
        variances = det / (aa - 2 * rho * sa + rho**2 * ss)
        estimates = variances * ((aa - rho * sa) * s + (rho * ss - sa) * a) / det
        logs = -((aa * s**2 - 2 * sa * s * a + ss * a**2) / det + np.log(det)) / 2 + np.log(prior + 1e-300)
        shares = np.exp(logs - logs.max(axis=2, keepdims=True))
        return Readings(estimates / u, variances / u**2, shares / shares.sum(axis=2, keepdims=True))
