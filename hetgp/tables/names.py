"""Matching column names as people retype them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from hetgp.tables.errors import TableError, list_names, quote

_INVISIBLE = re.compile("[\0\u200b\u200e\u200f\u2060\ufeff]")
_SEPARATORS = re.compile(r"[\s_]+|^#")


def tidy(name: str) -> str:
    """The name as it is shown and stored."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", name)).split())


def fold(name: str) -> str:
    """What is left of a name without its case, spaces, underscores and Unicode form."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", tidy(name)).casefold())


def match(wanted: Sequence[str], available: Sequence[str]) -> dict[str, int]:
    """The position in `available` of each wanted name that is there.

    Exact matches are made first and a column is taken once, so `t` and `T` stay apart.
    """
    found: dict[str, int] = {}
    keys: tuple[Callable[[str], str], ...] = (tidy, fold)
    for key in keys:
        taken = set(found.values())
        free: dict[str, list[int]] = {}
        for position, name in enumerate(available):
            if position not in taken:
                free.setdefault(key(name), []).append(position)
        for name in wanted:
            if name in found or not (positions := free.get(key(name))):
                continue
            if len(positions) > 1:
                alike = list_names([available[position] for position in positions])
                raise TableError(f"{quote(name)} could be any of {alike}. Spell it exactly.")
            if positions[0] in taken:
                raise TableError(
                    f"Column {quote(available[positions[0]])} matches more than one name, "
                    f"{quote(name)} among them. Spell each exactly, and once."
                )
            found[name] = positions[0]
            taken.add(positions[0])
    return found


def find(name: str, available: Sequence[str], role: str) -> int:
    """The position of a column that must be there. `role` says who asks, such as "The target"."""
    position = match([name], available).get(name)
    if position is None:
        raise TableError(
            f"{role} {quote(name)} is not among the columns, which are {list_names(available)}.",
            column=name,
        )
    return position
