"""Amounts written as 73.40K or $1.2bn, and how to tell their letters from units."""

import re

import numpy as np
import polars as pl

from hetgp.tables.values.cells import Cells, Floats, mask, to_floats

_POWERS = {
    **dict.fromkeys(("k", "K"), 3),
    **dict.fromkeys(("M", "m", "mn", "Mn", "MM", "Mio"), 6),
    **dict.fromkeys(("B", "b", "bn", "Bn", "Mrd"), 9),
    **dict.fromkeys(("T", "tn", "Tn"), 12),
}
_CURRENCY = "[$£¥\u20a0-\u20bf]"
_SUFFIX = rf"^([^A-Za-z]*[0-9]) ?({'|'.join(_POWERS)})(\)?| ?{_CURRENCY})$"
_AN_AMOUNT = re.compile(
    r"(?<![a-z])(vol|volume|sales|revenue|turnover|profit|income|budget|cost|price|amount|salary"
    r"|cap|population|views|visits|users|followers|subscribers|likes|downloads|shares)(?![a-z])",
    re.IGNORECASE,
)
_SHORT_NUMBER = re.compile(r"[^A-Za-z:]*[0-9] ?[A-Za-z]{0,3}\W{0,2}")
_FIRST_CELLS = 20  # among which a column of amounts has a number
_OF_BYTES = re.compile(r"size|bytes|memory|disk", re.IGNORECASE)


def has_multipliers(cells: Cells, name: str) -> bool:
    """One letter on every cell is a unit, as in 293 K or 1.5 m, unless the column is of amounts."""
    if not cells.has_text or cells.are_plain_numbers:
        return False
    if not any(map(_SHORT_NUMBER.fullmatch, cells.text.drop_nulls().head(_FIRST_CELLS))):
        return False
    text = cells.text.filter(cells.text.str.contains(_SUFFIX))
    if text.is_empty():
        return False
    suffixes = set(text.str.extract(_SUFFIX, 2).unique())
    powers = sorted({_POWERS[suffix] for suffix in suffixes})
    if text.str.contains(_CURRENCY).any():
        return True
    is_metres = "m" in suffixes and suffixes.isdisjoint({"k", "b", "bn"})
    if is_metres or ("B" in suffixes and _OF_BYTES.search(name)):
        return False
    if len(powers) > 1:  # but not seats 12B and 14K, nor sizes 2T and 6M
        return 3 in np.diff(powers) or bool(text.str.contains("[.,]").any())
    if _AN_AMOUNT.search(name) or suffixes <= {"bn", "Bn", "Mio", "Mrd"}:
        return True
    # As in 950 beside 1.2K: what is written in full is too small for the letter, and far from the
    # numbers that have it.
    bare = np.abs(np.fmax(to_floats(cells.text.str.replace_all(",", "")), cells.numbers))
    short = to_floats(text.str.extract(r"([0-9]+)"))
    largest = np.fmax.reduce(bare, initial=0.0)
    return bool(10.0 ** (powers[0] - 1) <= largest and 2 * np.median(short) < largest)


def split_multipliers(text: pl.Series) -> tuple[pl.Series, Floats]:
    """The cells without their letters, and the power of ten that each letter stands for."""
    letters = text.str.extract(_SUFFIX, 2)
    powers = letters.replace_strict(_POWERS, default=0, return_dtype=pl.Float64)
    is_marked = mask(letters.is_not_null())
    return text.str.replace(_SUFFIX, "${1}${3}"), np.where(is_marked, powers.to_numpy(), 0.0)


def multiplied(values: Floats, powers: Floats) -> Floats:
    """Rounded, so that 1.06M is 1,060,000 to the last bit."""
    return np.where(powers > 0, np.round(values * 10.0**powers, 3), values)
