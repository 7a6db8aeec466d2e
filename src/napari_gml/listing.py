"""Lists that are short enough for a message."""

from collections.abc import Sequence


def some_of(names: Sequence[object], most: int = 3) -> str:
    """The first ``most`` names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
