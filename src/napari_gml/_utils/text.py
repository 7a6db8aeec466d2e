"""Names, lists and counts as they are sorted and put in messages and captions."""

import re
from collections.abc import Sequence

# Control characters, lone surrogates (from undecodable file names) and the two non-characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out each character that has no printed form, so that a bell becomes its code.

    Parameters
    ----------
    text
        From a user, and bound for a figure or a file. Tabs and line breaks are spelt out too.
    """
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def natural_key(name: str) -> list[tuple[int, str]]:
    """A sort key that compares runs of digits by their value.

    Parameters
    ----------
    name
        Its case and leading zeros play no part: "a2" comes before "A10".
    """
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)]


def some_of(names: Sequence[object], most: int = 8) -> str:
    """A list for a message, such as "1, 2, 3 and 5 more".

    Parameters
    ----------
    names
        Each is written with `str`, in this order.
    most
        How many to name; the rest are counted.
    """
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def quoted(names: Sequence[str]) -> str:
    """`some_of` for names from a user's file.

    Parameters
    ----------
    names
        Each is put in quotes and cut to 60 characters.
    """
    return some_of([f"'{name[:60]}'" for name in names])


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 link" or "1,200 links".

    Parameters
    ----------
    noun
        In the singular. Its plural must end in a plain "s".
    """
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: list[str]) -> str:
    """Join items for a sentence, such as "a, b and c".

    Parameters
    ----------
    items
        All are named, however many. None give "".
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def short_label(text: str, most: int = 18) -> str:
    """A user's name for something, cut to fit beside an axis.

    Parameters
    ----------
    text
        It is made `printable` first.
    most
        The number of characters, with the "…" that marks a cut.
    """
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"
