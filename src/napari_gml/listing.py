"""Lists that are short enough for a message."""

from collections.abc import Sequence


def some_of(names: Sequence[object], most: int = 8) -> str:
    """The first ``most`` names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def quoted(names: Sequence[str]) -> str:
    """The same for text from a user's file, which may be long, empty or hold commas."""
    return some_of([f"'{name[:60]}'" for name in names])
