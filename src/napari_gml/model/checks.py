"""The outcome of each check of a network, and the numbers behind it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from napari_gml._utils.arrays import Floats


@dataclass(frozen=True)
class CheckResult:
    """One check's outcome, with a sentence that gives its figures."""

    name: str
    passed: bool | None  # None where the check does not apply or the data cannot tell
    sentence: str

    @property
    def status(self) -> str:
        """The outcome as it is printed."""
        return {True: "passed", False: "failed", None: "not applicable"}[self.passed]


@dataclass(frozen=True, eq=False)
class Covariances:
    """One value per pair of different cells, for spins s = ±1."""

    measured_raw: Annotated[Floats, "own pairs"]  # ⟨s_i s_j⟩, the paper's covariance
    predicted_raw: Annotated[Floats, "own pairs"]
    measured_centred: Annotated[Floats, "own pairs"]  # ⟨s_i s_j⟩ − ⟨s_i⟩⟨s_j⟩
    predicted_centred: Annotated[Floats, "own pairs"]
    raw_correlation: float
    centred_correlation: float
    explained: float  # share of the centred pattern beyond noise; NaN where there is none
    explained_without_links: float = np.nan  # by the same model, fitted without links
    explained_shuffled: float = np.nan  # and with the links shuffled at equal distance
    # The correlation of model and recording once the main modes, such as bursts, are taken out.
    pairwise: float = np.nan
    pairwise_without_links: float = np.nan
    pairwise_shuffled: float = np.nan


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The fitted model run on its own."""

    state: str  # "stable", "ran away" or "fell silent"
    measured_rates: Annotated[Floats, "own cells"]  # events per bin, of each cell that takes part
    predicted_rates: Annotated[Floats, "own cells"]
    equal_time: Covariances
    delayed: Covariances


@dataclass(frozen=True)
class HeldOut:
    """The network's gain in log-likelihood over each baseline, in bits per event."""

    over_independent: float
    over_independent_error: float
    over_population: float
    over_population_error: float
    over_shuffled: float = np.nan  # its own links, shuffled at equal distance
    over_shuffled_error: float = np.nan


@dataclass(frozen=True, eq=False)
class Halves:
    """Separate fits of the first and second half."""

    first: Annotated[Floats, "own links"]  # the coupling of each pair that is a link in either half
    second: Annotated[Floats, "own links"]
    links_first: int
    links_second: int
    links_both: int  # with the same sign
    kappa: float  # Cohen's: 0 is agreement by chance, 1 is full agreement
    correlation: float  # of the couplings of all pairs
    pairs_both: int = 0  # that both halves link, in either direction
    pairs_predicted: float = np.nan  # of those, by the probabilities and by planted links
    pairs_shuffled: float = np.nan  # of those, with one half's links shuffled at equal distance
    beats_shuffled: bool = False


@dataclass(frozen=True)
class ShiftControl:
    """Links found in a surrogate: each cell's events moved in time, with any bursts kept."""

    links: int  # in the real network
    shifted_links: int
    pairs: int


@dataclass(frozen=True, eq=False)
class Checks:
    """A result per check, and the numbers behind each that applies."""

    results: tuple[CheckResult, ...]
    monte_carlo: MonteCarlo | None = None
    held_out: HeldOut | None = None
    halves: Halves | None = None
    shift_control: ShiftControl | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    @property
    def lines(self) -> tuple[str, ...]:
        """A line for each check, then the notes."""
        return tuple(f"{r.name}: {r.status}. {r.sentence}" for r in self.results) + self.notes
