"""Counts, lists and names as they are put in captions and in the dock."""

from napari_gml.printable import printable


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def short_label(text: str, most: int = 18) -> str:
    """A user's name for something, cut to fit beside an axis."""
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"
