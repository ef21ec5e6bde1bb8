"""Finding names, such as those of series, by a few typed words."""

import re
from collections.abc import Iterable

Names = tuple[str, ...]

_DIGITS = re.compile(r"([0-9]{1,100})")
_WORD = re.compile(r"[^\W\d_]+|\d+")


def ranked(items: Iterable[Names], sought: str) -> list[Names]:
    """Those that hold every word: exact matches, then whole words, and each in natural order."""
    words, parts = sought.casefold().split(), set(_WORD.findall(sought.casefold()))

    def rank(names: Names) -> tuple[bool, bool, list[list[int | str]]]:
        folded = [name.casefold() for name in names]
        is_exact = words in (text.split() for text in (*folded, " ".join(folded)))
        has_whole_words = parts <= set(_WORD.findall(" ".join(folded)))
        return not is_exact, not has_whole_words, list(map(_natural, folded))

    matches = (names for names in items if all(w in " ".join(names).casefold() for w in words))
    return sorted(matches, key=rank)


def _natural(text: str) -> list[int | str]:
    """Store 2 comes before Store 12."""
    return [int(part) if place % 2 else part for place, part in enumerate(_DIGITS.split(text))]
