"""What a recording can and cannot tell."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """What a recording can and cannot tell, in plain words."""

    events_per_cell: float  # the median
    burst_share: float  # of events, in network bursts
    supports_directions: bool
    supports_types: bool
    findings: tuple[str, ...]
    advice: tuple[str, ...]
    failed_controls: tuple[str, ...] = ()  # a short sentence each, for the dock and the figure

    @property
    def lines(self) -> tuple[str, ...]:
        return self.findings + self.advice
