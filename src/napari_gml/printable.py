"""Users' text, made fit for XML and for a label."""

import re

# Control characters, lone surrogates (from undecodable file names) and the two non-characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """``text`` with each character that has no printed form spelt out, such as ``\\x07``."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
