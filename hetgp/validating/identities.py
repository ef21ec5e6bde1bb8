"""Telling which rows two models share, by 64-bit hashes that do not depend on an encoding."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature

Hashes = NDArray[np.uint64]
Places = NDArray[np.intp]

_MOSTLY = 0.9


def column_hashes(encoding: Encoding, x: Floats, y: Floats) -> dict[str, Hashes]:
    """Of each input and the target. A row's hash is the sum of those of its cells."""
    cells = {f.name: _cells(f, x, exact=f.name == encoding.time) for f in encoding.features}
    cells[encoding.target] = _bits(y, exact=False)
    return {name: _mixed(bits + _of_text(name)) for name, bits in cells.items()}


def joined(columns: dict[str, Hashes], names: Iterable[str] | None = None) -> Hashes:
    total = np.zeros_like(next(iter(columns.values())))
    for name in columns if names is None else names:
        total += columns[name]
    return total


def row_identities(encoding: Encoding, x: Floats, y: Floats) -> Hashes:
    """A series' row is known by its time and keys, and a table's by all of its values."""
    return joined(column_hashes(encoding, x, y), encoding.keys or None)


def matched(first: Hashes, second: Hashes) -> tuple[Places, Places]:
    """The places of equal hashes in each. A repeated one is matched as often as both have it."""
    _, in_first, in_second = np.intersect1d(
        _numbered(first), _numbered(second), assume_unique=True, return_indices=True
    )
    order = np.argsort(in_first)
    return in_first[order], in_second[order]


def others(places: Places, count: int) -> Places:
    return np.setdiff1d(np.arange(count), places, assume_unique=True)


def sampled(rows: Places, most: int) -> Places:
    """At random, since the end of a large batch may be all of one series or one site."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def copies(hashes: Hashes) -> Places:
    """How many rows have each row's hash."""
    _, inverse, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return counts[inverse]


def are_distinct(hashes: Hashes) -> bool:
    """Whether an equal hash means the same observation. Counts by category repeat by chance."""
    return len(np.unique(hashes)) >= _MOSTLY * len(hashes)


def level_codes(feature: Feature, x: Floats) -> Places:
    """Each row's place among a category's levels; -1 for a gap or an unseen level."""
    block = x[:, list(feature.columns)]
    if feature.coded:
        return np.nan_to_num(block[:, 0], nan=-1).astype(np.intp)
    if len(feature.columns) < len(feature.categories):
        block = np.column_stack([1 - block.sum(axis=1), block])
    codes: Places = block.argmax(axis=1)
    return codes


def of_labels(labels: Sequence[object]) -> Hashes:
    return np.array([_of_text(str(label)) for label in labels], np.uint64)


def _cells(feature: Feature, x: Floats, *, exact: bool) -> Hashes:
    if feature.type == "category":
        return _of_levels(feature.categories)[level_codes(feature, x)]
    return _bits(x[:, feature.columns[0]], exact=exact or feature.type == "timestamp")


def _bits(values: Floats, *, exact: bool) -> Hashes:
    """Seven digits, unless `exact`: two exports of one number often differ in the last ones."""
    if not exact:
        fraction, exponent = np.frexp(values)
        values = np.ldexp(fraction.astype(np.float32).astype(np.float64), exponent)
    return np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)


@lru_cache(maxsize=64)
def _of_levels(levels: tuple[str, ...]) -> Hashes:
    return of_labels([*levels, ""])


def _of_text(text: str) -> np.uint64:
    digest = blake2b(text.encode(errors="replace"), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest))


def _mixed(bits: Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _numbered(hashes: Hashes) -> Hashes:
    """Made distinct, by adding to each how many equal ones come before it."""
    order = np.argsort(hashes, kind="stable")
    earlier = np.empty(len(hashes), np.uint64)
    earlier[order] = np.arange(len(hashes)) - np.searchsorted(hashes[order], hashes[order])
    return hashes + earlier
