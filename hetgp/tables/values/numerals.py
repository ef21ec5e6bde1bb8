"""Numbers as people write them: 1.234,5  $1,200  1.06M  (3.5)  12%  4.2 kg  1:30:00."""

import re

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, quote, refuse_first
from hetgp.tables.options import DecimalMark
from hetgp.tables.values.cells import Cells, Floats, Mask, Sides, mask, not_null, to_floats
from hetgp.tables.values.multipliers import multiplied, split_multipliers
from hetgp.tables.values.spelling import Hints, Spelling

CLOCK_UNIT = "h:mm:ss"
NOT_A_NUMBER = "is not a number. Correct or empty the cell, or set the column's type with `types`."

_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
    **dict.fromkeys("\xa0\u2007\u2009\u202f", " "),
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,%"},  # full-width
    "\u2019": "'",
    "\u221e": "inf",
}
_TO_PLAIN = str.maketrans(_LOOKALIKES)
_CURRENCY = (
    "(?:[A-Z]{0,2}[$¢£¥\u20a0-\u20bf\uffe5]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN)"
)
_WORD_UNIT = r"(?:[^\W0-9_]|°)(?:[^\W0-9_]|[°/²³·]){0,9}[23]?"
# Python and Polars both read these patterns.
_NUMBER = (
    rf"^(?P<open>\()?(?P<sign>[+-])? ?(?P<before>{_CURRENCY})? *(?P<inner>[+(-])?"
    r"(?P<digits>[.,]?[0-9]+(?:[.,' ][0-9]+)*\.?)(?:[eE](?P<power>[+-]?[0-9]{1,4})"
    r"|[dD](?P<fortran>[+-][0-9]{1,4}))?(?P<trailing>-)?"
    rf"(?: ?(?P<after>%|{_CURRENCY})|(?P<gap> )?(?P<word>{_WORD_UNIT}))?(?P<close>\))?$"
)
_CLOCK = r"^([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9])(?:[.,]([0-9]+))?)?(?:\s?([AaPp])[Mm])?$"
_WHOLE = r"[0-9]*|[1-9][0-9]{0,2}(?:[ '][0-9]{3})+"
_VALID: dict[DecimalMark, str] = {
    ".": rf"^(?:{_WHOLE}|[1-9][0-9]{{0,2}}(?:,[0-9]{{2}})*(?:,[0-9]{{3}})+)(?:\.[0-9]*)?$",
    ",": rf"^(?:{_WHOLE}|[1-9][0-9]{{0,2}}(?:\.[0-9]{{3}})+)(?:,[0-9]*)?$",
}
_NUMBER_RE, _CLOCK_RE = re.compile(_NUMBER), re.compile(_CLOCK)
_VALID_RE = re.compile("|".join(_VALID.values()))
_LIMIT = r"^(?:[<>]=?|[\u2264\u2265]) ?"
_LIMIT_RE = re.compile(_LIMIT)
_INFINITY_RE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def looks_like_number(cell: str) -> bool:
    cell = cell if cell.isascii() else cell.translate(_TO_PLAIN)
    if len(cell) > 400:
        return False
    if parts := _NUMBER_RE.match(cell):
        if bool(parts["close"]) != ("(" in cell) or (parts["close"] and parts["word"]):
            return False  # such as the footer "(3 rows)"
        # 2theta, 1st and "1. Yes" are names; 2 kg and 2.5kg are amounts.
        is_glued = not parts["gap"] and parts["digits"].isdigit()
        is_name = parts["word"] and (is_glued or parts["digits"].endswith("."))
        return not (is_name and "°" not in cell) and bool(_VALID_RE.match(parts["digits"]))
    return bool(_CLOCK_RE.match(cell) or _INFINITY_RE.fullmatch(cell))


def looks_like_limit(cell: str) -> bool:
    """Such as <0.05, for a value below what the instrument can detect."""
    sign = _LIMIT_RE.match(cell)
    return bool(sign and looks_like_number(cell[sign.end() :]))


def split_limits(cells: Cells) -> tuple[Cells, Sides | None]:
    """The cells without their < and >, and on which side of each number the true value lies."""
    if not cells.has_text or cells.are_plain_numbers:
        return cells, None
    limited = mask(cells.text.str.contains(_LIMIT + "[^0-9A-Za-z]{0,3}[0-9]"))
    if not limited.any():
        return cells, None
    below = mask(cells.text.str.contains(r"^[<\u2264]"))
    bare = cells.text.str.replace(_LIMIT, "").zip_with(pl.Series(limited), cells.text)
    return Cells(bare, cells.numbers), (limited * np.where(below, -1, 1)).astype(np.int8)


def read_numbers(
    cells: Cells, known: Spelling, hints: Hints, *, learning: bool
) -> tuple[Floats, Spelling]:
    """The values, NaN where missing. Only while `learning` may a new word be taken for a unit."""
    cells = cells.without_placeholders
    values = cells.numbers
    if cells.has_text:
        text, powers = split_multipliers(cells.text) if known.multipliers else (cells.text, None)
        written, known = _read_text(text, known, hints, learning)
        written = written if powers is None else multiplied(written, powers)
        values = np.where(np.isnan(values), written, values)
    refuse_first(np.isinf(values), "is infinite. Correct or empty the cell.")
    return values + 0.0, known  # -0.0 becomes 0.0


def decimal_shown(text: pl.Series) -> DecimalMark | None:
    """The decimal mark, if these cells allow only one."""
    digits = _dissect(text)["digits"]
    point, comma = _valid(digits, "."), _valid(digits, ",")
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    return None if only_point == only_comma else "." if only_point else ","


def _read_text(
    text: pl.Series, known: Spelling, hints: Hints, learning: bool
) -> tuple[Floats, Spelling]:
    present = not_null(text)
    plain = to_floats(text)
    if hints.decimal != "," and not (np.isnan(plain) & present).any() and _points_are_sure(text):
        return plain, known
    if hints.decimal != "." and _are_plain_with_commas(text):
        values = to_floats(text.str.replace(",", ".", literal=True))
        return values, known.model_copy(update={"decimal": ","})
    clock = mask(text.str.contains(_CLOCK))
    if known.unit == CLOCK_UNIT or (learning and 2 * clock.sum() > present.sum()):
        if learning or clock.any():
            return _read_clock(text, present), known.model_copy(update={"unit": CLOCK_UNIT})
        known = known.model_copy(update={"unit": None})
    refuse_first(np.isinf(plain), "is infinite. Correct or empty the cell.")
    parts = _dissect(text)
    refuse_first(present & ~_well_formed(parts), NOT_A_NUMBER)
    unit = _settle_unit(parts, present, known, learning)
    decimal = _settle_decimal(parts["digits"], known, hints)
    values = _assemble(parts, decimal or ".")
    refuse_first(present & np.isnan(values), NOT_A_NUMBER)
    return values, known.model_copy(update={"decimal": decimal, "unit": unit})


def _points_are_sure(text: pl.Series) -> bool:
    """False when every point could be a thousands separator, as in 1.234."""
    points = text.str.contains(".", literal=True).sum()
    return not points or text.str.contains(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$").sum() < points


def _are_plain_with_commas(text: pl.Series) -> bool:
    """True for digits around a comma that cannot always be a thousands separator."""
    if not text.str.contains("^-?[0-9]+(?:,[0-9]+)?$").all():
        return False
    commas = text.str.contains(",", literal=True).sum()
    return text.str.contains("^-?[1-9][0-9]{0,2},[0-9]{3}$").sum() < commas


def _dissect(text: pl.Series) -> pl.DataFrame:
    return text.str.replace_many(_LOOKALIKES).str.extract_groups(_NUMBER).struct.unnest()


def _valid(digits: pl.Series, decimal: DecimalMark) -> Mask:
    return mask(digits.str.contains(_VALID[decimal]))


def _well_formed(parts: pl.DataFrame) -> Mask:
    signs = pl.sum_horizontal(pl.col("open", "sign", "inner", "trailing").is_not_null())
    opened = pl.col("open").is_not_null() | pl.col("inner").eq_missing("(")
    one_unit = pl.sum_horizontal(pl.col("before", "after", "word").is_not_null()) <= 1
    sound = (signs <= 1) & (opened == pl.col("close").is_not_null()) & one_unit
    return mask(parts.select(sound & pl.col("digits").is_not_null()).to_series())


def _settle_unit(parts: pl.DataFrame, present: Mask, known: Spelling, learning: bool) -> str | None:
    units = parts.select(pl.coalesce("before", "after", "word")).to_series()
    marked = not_null(units)
    if not marked.any():
        return known.unit
    if not (learning and marked[present].all()):
        # A word beside only some numbers is a remark, not the column's unit.
        refuse_first(
            mask(parts["word"].is_not_null() & parts["word"].ne_missing(known.unit)), NOT_A_NUMBER
        )
    unit: str = known.unit or units[int(marked.argmax())]
    refuse_first(mask(units != unit), f"is not in {quote(unit)}, the column's unit. Use one unit.")
    if unit == "%":
        bare = present & ~marked & mask(parts["digits"].str.contains("[1-9]"))
        refuse_first(bare, "has no % sign, but other cells have. Write them all one way.")
    return unit


def _settle_decimal(digits: pl.Series, known: Spelling, hints: Hints) -> DecimalMark | None:
    point, comma = _valid(digits, "."), _valid(digits, ",")
    refuse_first(not_null(digits) & ~point & ~comma, NOT_A_NUMBER)
    only_point, only_comma = point & ~comma, comma & ~point
    decimal = hints.decimal
    if decimal is None and (only_point.any() or only_comma.any()):
        decimal = "." if only_point.sum() >= only_comma.sum() else ","
    if decimal is not None:
        refuse_first(
            only_comma if decimal == "." else only_point,
            f"does not fit the column's decimal mark {decimal!r}. "
            "Write every number one way, or set `decimal`.",
        )
        return decimal
    unsure = mask(digits.str.contains("[.,]"))
    if not unsure.any():
        return None
    if decimal := hints.decimal_elsewhere():
        return decimal
    has_comma = digits.str.contains(",", literal=True).any()
    has_point = digits.str.contains(".", literal=True).any()
    if known.decimal == "," and not has_point:
        return ","
    if known.decimal == "." and (known.unit or not has_comma):
        return "."
    if not has_comma and not hints.semicolons and known.decimal is None:
        return None
    raise CellError(
        int(unsure.argmax()),
        "is ambiguous: its mark could be a decimal mark or a thousands separator. "
        "Set `decimal` to '.' or ','.",
    )


def _assemble(parts: pl.DataFrame, decimal: DecimalMark) -> Floats:
    """Respell each number plainly and parse that, so that it rounds as the clean number would."""
    digits = pl.col("digits").str.replace_all(f"[^0-9{decimal}]", "").str.replace(",", ".")
    power = pl.coalesce("power", "fortran", pl.lit("0")).cast(pl.Int32)
    power -= 2 * pl.col("after").eq_missing("%").cast(pl.Int32)
    negative = pl.any_horizontal(pl.col("sign", "inner", "trailing").eq_missing("-"))
    sign = pl.when(negative | pl.col("close").is_not_null()).then(pl.lit("-")).otherwise(pl.lit(""))
    return to_floats(parts.select(pl.concat_str(sign, digits, pl.lit("e"), power)).to_series())


def _read_clock(text: pl.Series, present: Mask) -> Floats:
    hours, minutes, seconds, fraction, half = text.str.extract_groups(_CLOCK).struct.unnest()
    refuse_first(present & ~not_null(hours), "is not a time such as 14:30:00. Correct it.")
    hour = to_floats(hours)
    twelve_hour = not_null(half)
    refuse_first(twelve_hour & (hour > 12), "is not a time such as 2:30 PM. Correct it.")
    hour = np.where(twelve_hour, hour % 12 + 12 * mask(half.is_in(["p", "P"])), hour)
    second = to_floats(seconds.fill_null("0") + "." + fraction.fill_null("0"))
    return 3600 * hour + 60 * to_floats(minutes) + second
