"""What a recording can and cannot tell of the links between single cells."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """What a recording can and cannot tell of the links between single cells, in plain words."""

    events_per_cell: float  # the median
    burst_share: float  # of events, in network bursts
    supports_directions: bool
    supports_types: bool
    findings: tuple[str, ...]  # the first gives the expected number of false links
    advice: tuple[str, ...]
    failed_controls: tuple[str, ...] = ()  # a short sentence each, for the dock and the figure
    unmeasured_controls: tuple[str, ...] = ()  # the names of those that neither passed nor failed
    # The share of its source's events that a planted link must pass on, to be found half of the
    # time. 1 if even that is not enough; None where no links could be planted.
    detectable_strength: float | None = None

    @property
    def lines(self) -> tuple[str, ...]:
        """The findings, then the advice."""
        return self.findings + self.advice
