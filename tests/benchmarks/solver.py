"""The speed of the logistic solver and of `gml`, beside scikit-learn."""

import time
import warnings

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import napari_gml
from napari_gml._utils.compute import serial_blas
from napari_gml.inference.methods.mle import RIDGE
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, public

SOLVERS = ("newton-cholesky", "newton-cg", "lbfgs", "liblinear")


def timed(work, repeats=3):
    """The least time of a few runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peer_weights(inputs, outcomes, solver, **options):
    # One BLAS thread is the faster for these small problems.
    with warnings.catch_warnings(), serial_blas():
        warnings.simplefilter("ignore")
        model = LogisticRegression(C=1 / RIDGE, solver=solver, max_iter=1000, **options)
        fits = (model.fit(inputs, outcome) for outcome in outcomes)
        return np.array([np.append(fit.coef_, fit.intercept_) for fit in fits])


def peer_rows():
    known = public(SHARED_DATA, "culture_striped")
    raster = analysed(known.table(), bin_ms=12, method="nmf").raster
    inputs, outcomes = sparse.csr_matrix(raster[:-1]).astype(float), raster[1:].T.copy()

    def loss(weights):
        """Minus the penalised log-likelihood, which both sides minimise."""
        log_odds = inputs @ weights[:, :-1].T + weights[:, -1]
        fit = np.sum(np.logaddexp(0, log_odds) - outcomes.T * log_odds)
        return fit + RIDGE / 2 * np.sum(weights[:, :-1] ** 2)

    places = {"positions_um": known.cells.positions_px, "modules": known.cells.modules}
    mle_s, mle = timed(lambda: napari_gml.infer(raster, method="mle"), 5)
    best = loss(np.c_[4 * mle.couplings, 2 * (mle.fields - mle.couplings.sum(axis=1))])
    peers = {s: timed(lambda s=s: peer_weights(inputs, outcomes, s), 1) for s in SOLVERS}
    fastest = min(seconds for seconds, _ in peers.values())

    def row(name, seconds, above=None):
        return (
            name,
            f"{seconds:.2f} s",
            f"{fastest / seconds:.1f} ×",
            "" if above is None else f"{above:.2f}",
        )

    yield "Fit", "Time", "Against the fastest peer", "Loss above `mle`'s (nats)"
    for solver, (seconds, weights) in peers.items():
        yield row(f"scikit-learn, {solver}", seconds, loss(weights) - best)
    yield row("`mle`, with standard errors", mle_s, 0)
    yield row("`gml`", timed(lambda: napari_gml.infer(raster, method="gml", **places), 2)[0])


def tables() -> dict[str, str]:
    return {"solver-speed": markdown(peer_rows())}


if __name__ == "__main__":
    show(tables())
