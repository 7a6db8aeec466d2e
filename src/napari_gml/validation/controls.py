"""Whether links recur in both halves of a recording, and vanish when timing is destroyed."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation.covariance import correlation
from napari_gml.validation.outcome import CheckResult

HALVES_NAME, SHIFT_NAME = "Agreement of the halves", "Time-shifted control"
_NEEDED_KAPPA = 0.4  # where "moderate" agreement conventionally begins
_MOST_SHIFTED = 0.1  # of the real number of links: an estimate of the share that is chance


@dataclass(frozen=True, eq=False)
class Halves:
    """Separate fits of the first and second half."""

    first: Floats  # the coupling of each pair that is a link in either half
    second: Floats
    links_first: int
    links_second: int
    links_both: int  # with the same sign
    kappa: float  # Cohen's: 0 is agreement by chance, 1 is full agreement
    correlation: float  # of the couplings of all pairs

    @property
    def result(self) -> CheckResult:
        if not self.links_first + self.links_second:
            return CheckResult(HALVES_NAME, None, "Neither half has a link.")
        sentence = (
            f"The halves have {self.links_first} and {self.links_second} links, "
            f"{self.links_both} of them in common: κ = {self.kappa:.2f} ({_NEEDED_KAPPA} needed); "
            f"their couplings correlate at r = {self.correlation:.2f}."
        )
        return CheckResult(HALVES_NAME, self.kappa >= _NEEDED_KAPPA, sentence)


@dataclass(frozen=True)
class ShiftControl:
    """Links found after each cell was shifted in time by its own amount."""

    links: int  # in the real network
    shifted_links: int
    pairs: int

    @property
    def result(self) -> CheckResult:
        if not self.links + self.shifted_links:
            return CheckResult(SHIFT_NAME, None, "There are no links, with or without the shift.")
        sentence = (
            f"With each cell shifted in time, {self.shifted_links} links are found "
            f"({self.shifted_links / self.pairs:.2%} of pairs), against {self.links} in the "
            f"recording (at most {_MOST_SHIFTED:.0%} as many allowed)."
        )
        return CheckResult(SHIFT_NAME, self.shifted_links <= _MOST_SHIFTED * self.links, sentence)


def agreement(first: Network, second: Network, included: Bools) -> Halves:
    pairs = np.outer(included, included) & ~np.eye(len(included), dtype=bool)
    couplings = first.couplings[pairs], second.couplings[pairs]
    early = np.sign(couplings[0]) * first.links[pairs]
    late = np.sign(couplings[1]) * second.links[pairs]
    chance = sum(np.mean(early == call) * np.mean(late == call) for call in (-1, 0, 1))
    either = (early != 0) | (late != 0)
    return Halves(
        first=couplings[0][either],
        second=couplings[1][either],
        links_first=int(np.count_nonzero(early)),
        links_second=int(np.count_nonzero(late)),
        links_both=int(np.sum(early * late > 0)),
        kappa=float((np.mean(early == late) - chance) / (1 - chance)) if chance < 1 else 1.0,
        correlation=correlation(*couplings),
    )


def time_shifted(activity: Activity, seed: int) -> Activity:
    """Rotate each cell's events, with their sizes and timing, through the valid bins.

    Each shift falls in a slot of its own, so that no two cells stay aligned by chance.
    """
    rng = np.random.default_rng(seed)
    bins, cells = activity.valid_bins.sum(), activity.raster.shape[1]
    slots = rng.permutation(cells) + rng.uniform(0, 0.5, cells)
    return activity.shifted((slots * bins / cells).astype(int))
