"""The order in which people count names: 1, 2, 10."""

import re


def natural_key(name: str) -> list[tuple[int, str]]:
    """A sort key that compares runs of digits by their value."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)]
