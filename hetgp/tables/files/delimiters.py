"""Finding what separates the fields of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from hetgp.tables.files.header import is_comment, is_value
from hetgp.tables.names import fold
from hetgp.tables.options import WHITESPACE, ReadOptions
from hetgp.tables.values.cells import PADDING
from hetgp.tables.values.dates import looks_like_date

_QUOTED = r'"(?:[^"]|"")*"'
_DATE_AND_TIME = r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4} [0-9]{1,2}:[0-9][^ \t]*(?: [AP]M)?"
# What one field is between blanks: with a date and its time as one; any word; or aligned columns.
_FIELD_PATTERNS = (
    rf"{_QUOTED}|{_DATE_AND_TIME}|[^ \t]+",
    rf"{_QUOTED}|[^ \t]+",
    rf"{_QUOTED}|[^ \t]+(?: [^ \t]+)*",
)
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_CELLS = 200, 2**18, 300


@dataclass(frozen=True)
class Delimiter:
    name: str  # the character, or "whitespace"
    field_pattern: str | None = None

    def split(self, line: str) -> list[str]:
        """One line on its own, leniently."""
        if self.field_pattern:
            return [field.strip('"') for field in re.findall(self.field_pattern, line)]
        if '"' in line and len(line) < csv.field_size_limit():
            return next(csv.reader([line], delimiter=self.name, skipinitialspace=True))
        return line.split(self.name)


@dataclass(frozen=True)
class _Trial:
    delimiter: Delimiter
    rows: list[list[str]]
    width: int  # the commonest number of fields
    agreement: float  # the share of lines that have it
    values: float  # the share of cells that are numbers or dates
    splits: bool  # whether most lines split at all


def find_delimiter(text: str, options: ReadOptions, expected: Collection[str]) -> Delimiter:
    if options.delimiter not in (None, WHITESPACE):
        return Delimiter(str(options.delimiter))
    lines = _sample(text)
    if not lines:
        return Delimiter(",")
    blanks = _best_with_blanks(lines)
    if options.delimiter:
        return blanks.delimiter
    trials = [_try(Delimiter(mark), lines) for mark in "\t;|," if any(mark in s for s in lines)]
    marked = [trial for trial in trials if trial.splits]
    if not marked:
        return blanks.delimiter if _has_columns(blanks, lines, expected) else _one_column(text)
    *others, last = marked
    if last.delimiter.name == "," and any(other.agreement >= last.agreement for other in others):
        marked = others  # decimal commas split lines evenly too, and into numbers
    best = max(marked, key=lambda trial: (trial.values, trial.agreement))
    if best.delimiter.name == "," and _commas_are_decimal(lines, best, options):
        return _one_column(text)
    return blanks.delimiter if _blanks_do_better(blanks, best) else best.delimiter


def _sample(text: str) -> list[str]:
    lines = text[:_SAMPLE_CHARACTERS].split("\n")
    if len(text) > _SAMPLE_CHARACTERS and len(lines) > 1:
        lines.pop()
    if '"' in text[:_SAMPLE_CHARACTERS]:
        lines = _join_quoted(lines)
    lines = [line for line in lines if line.strip(PADDING + ",;")][:_SAMPLE_LINES]
    lines = [line for line in lines if not _is_remark(line, lines[-1])] or lines
    return _without_footer(lines)


def _is_remark(line: str, last: str) -> bool:
    names_a_counter = line.startswith("#\t") and line.count("\t") == last.count("\t")
    return is_comment(line.lstrip()) and not names_a_counter


def _without_footer(lines: list[str]) -> list[str]:
    """In a short file, closing words with no delimiter would outvote the data."""
    for end in range(len(lines), max(len(lines) - 4, 1), -1):
        fields = re.split("[,;\t|]", lines[end - 1])
        if len(fields) > 1:
            return lines[:end] if any(map(is_value, fields[:20])) else lines
        if is_value(fields[0].strip()) or all(map(is_value, fields[0].split()[-1:])):
            break
    return lines


def _join_quoted(lines: list[str]) -> list[str]:
    """Put a record with a line break inside quotes back on one line."""
    field = rf"(?:^|(?<=[,;\t|])){_QUOTED}(?=[,;\t|]|$)"
    joined = re.sub(field, lambda m: m[0].replace("\n", " "), "\n".join(lines), flags=re.MULTILINE)
    return joined.split("\n")


def _try(delimiter: Delimiter, lines: list[str]) -> _Trial:
    rows = [[cell.strip(PADDING) for cell in delimiter.split(line)] for line in lines]
    body = rows[len(rows) // 2 :]  # titles are in the first half
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    cells = [cell for row in body for cell in row if cell][:_SAMPLE_CELLS]
    return _Trial(
        delimiter,
        rows,
        width,
        agreement=sum(len(row) == width for row in rows) / len(rows),
        values=sum(map(is_value, cells)) / max(len(cells), 1),
        splits=2 * sum(len(row) > 1 for row in body) >= len(body),
    )


def _best_with_blanks(lines: list[str]) -> _Trial:
    *trials, aligned = (_try(Delimiter(WHITESPACE, pattern), lines) for pattern in _FIELD_PATTERNS)
    phrases = [cell.split(" ") for row in aligned.rows[-10:] for cell in row if " " in cell]
    if not any(all(map(is_value, words)) for words in phrases[:_SAMPLE_CELLS]):
        trials.append(aligned)
    return max(trials, key=lambda trial: (trial.splits, trial.agreement))


def _one_column(text: str) -> Delimiter:
    return Delimiter(next((mark for mark in ",;\t|" if mark not in text), ";"))


def _commas_are_decimal(lines: list[str], commas: _Trial, options: ReadOptions) -> bool:
    """Whether this is one column of values such as 1,5, under a name that has no comma."""
    body = lines[len(lines) // 2 :]
    if any('"' in line or not is_value(line.strip()) for line in body if "," in line):
        return False
    if options.decimal == ",":
        return True
    words = [row for row in commas.rows if not any(map(is_value, row))]
    return bool(words) and len(words[-1]) == 1 and all(len(row) < commas.width for row in words)


def _blanks_do_better(blanks: _Trial, marked: _Trial) -> bool:
    """For decimal commas between blanks, and for columns lined up with runs of tabs."""
    if not blanks.splits:
        return False
    if marked.delimiter.name == "\t":
        return blanks.agreement == 1 > marked.agreement and blanks.values >= marked.values
    body = blanks.rows[len(blanks.rows) // 2 :]
    holders = [cell for row in body for cell in row if marked.delimiter.name in cell]
    if not all(map(is_value, holders[:_SAMPLE_CELLS])):
        return False
    return (blanks.agreement, blanks.values) > (marked.agreement, marked.values)


def _has_columns(blanks: _Trial, lines: list[str], expected: Collection[str]) -> bool:
    """Whether blanks part the fields, or only the words of one column."""
    if not blanks.splits or fold(lines[0]) in expected:
        return False
    if any(len(row) > 1 and all(fold(cell) in expected for cell in row) for row in blanks.rows[:9]):
        return True
    words = [row for row in blanks.rows if not any(map(is_value, row))]
    named = any(len(row) in (blanks.width, blanks.width - 1) and len(row) > 1 for row in words)
    if named or blanks.values == 0:
        return blanks.values > 0
    last = lines[-1].strip()
    if looks_like_date(last) or (words and is_value(last)):
        return False
    labels = {row[0] for row in blanks.rows if len(row) > 1}  # the "Plant" of Plant 1, Plant 2
    return blanks.values == 1 or (not words and len(labels) > 1)
