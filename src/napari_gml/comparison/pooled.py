"""Changes of whole groups of links, which show where single links are too noisy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PooledChange:
    """How the mean coupling of one group of links changed."""

    group: str  # such as "All links" or "Within module 2"
    links: int
    change: float  # after / before − 1, so 0.5 is a rise by half
    low: float  # the 95% interval of ``change``
    high: float
    q_value: float
    kind: str  # "stronger", "weaker" or "unchanged"
