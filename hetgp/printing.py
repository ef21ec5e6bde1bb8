"""Users' text, made safe for a terminal."""

import unicodedata


def printable(text: str) -> str:
    """A cell must not be able to break a line, or to send commands to the terminal."""
    unsafe = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)
