"""How the latest rows fell against the predictions that were made before they were seen."""

from dataclasses import dataclass, field
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hetgp.answers.flat import Floats
from hetgp.answers.scores import Scored
from hetgp.tables import Encoding, Limits
from hetgp.validating import identities, losses
from hetgp.validating.identities import Hashes
from hetgp.validating.versions import Versions
from hetgp_core import Model

MOST_ROWS = 1000

_LEVEL = 0.95
_FORMAT = b"\x01"
_ENTRY = np.dtype([("identity", "<u8"), ("error", "<f4"), ("inside", "?")])
_ANONYMOUS = 0  # the identity of a row that cannot be told from others
_LARGEST = float(np.finfo(np.float32).max)

# Sorted, or None where rows repeat by chance. Scoring one row must not hash all of a model's.
_training_rows: WeakKeyDictionary[Model, Hashes | None] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class CoverageRecord:
    """At most MOST_ROWS rows, oldest first."""

    entries: NDArray[np.void] = field(default_factory=lambda: np.empty(0, _ENTRY))

    def __len__(self) -> int:
        return len(self.entries)

    def followed_by(self, newer: Self) -> Self:
        """A row that both hold counts once, as `newer` judged it."""
        own = self.entries["identity"]
        kept = (own == _ANONYMOUS) | ~np.isin(own, newer.entries["identity"])
        return type(self)(np.concatenate([self.entries[kept], newer.entries])[-MOST_ROWS:])

    def summary(self) -> dict[str, Any]:
        """The share inside the 95% band, and the mean of the predicted less the actual value."""
        if not len(self):
            return {"rows": 0, "coverage": None, "bias": None}
        return {
            "rows": len(self),
            "coverage": float(self.entries["inside"].mean()),
            "bias": float(self.entries["error"].mean(dtype=np.float64)),
        }

    def to_bytes(self) -> bytes:
        return _FORMAT + self.entries.tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """A later release's format reads as empty: the next rows fill the record again."""
        is_known = stored[:1] == _FORMAT
        return cls(np.frombuffer(stored, _ENTRY, offset=1)) if is_known else cls()


def of_scored(core: Model, scored: Scored) -> CoverageRecord:
    """Without the rows that the model was fitted to."""
    inputs, encoding = scored.inputs, scored.encoding
    actual = losses.observed(inputs)
    p_value, mean = (
        np.asarray(scored.outputs[name])[inputs.complete] for name in ("p_value", "mean")
    )
    is_new, identity = ~np.isnan(p_value), np.full(len(actual), _ANONYMOUS, np.uint64)
    if (held := _held_by(core, encoding)) is not None:
        identity = identities.row_identities(encoding, inputs.x, actual.y)
        is_new &= held[np.minimum(np.searchsorted(held, identity), len(held) - 1)] != identity
    rows = identities.sampled(np.flatnonzero(is_new), MOST_ROWS)
    return _record(identity[rows], losses.errors(mean, actual)[rows], p_value[rows])


def of_added(old: Model, new: Model, limits: Limits) -> CoverageRecord:
    """The rows that `new` has and `old` lacks, as `old` predicted them."""
    versions = Versions.of(old, new, limits)
    if versions.other_columns():
        return CoverageRecord()
    own, encoding = versions.new, versions.live.encoding
    before, after = (
        identities.joined(v.hashes, encoding.keys or None) for v in (versions.live, own)
    )
    if is_told_apart := _held_by(old, encoding) is not None:
        rows = np.flatnonzero(~np.isin(after, before))
    else:
        rows = versions.added
    inputs = own.read_by(old, rows := identities.sampled(rows, MOST_ROWS))
    if not len(inputs.x):
        return CoverageRecord()
    prediction, actual = losses.predicted(old, inputs), losses.observed(inputs)
    identity = after[rows][inputs.complete] if is_told_apart else _ANONYMOUS
    return _record(identity, losses.errors(prediction.mean, actual), prediction.p_value(actual))


def _held_by(core: Model, encoding: Encoding) -> Hashes | None:
    if core not in _training_rows:
        own = identities.row_identities(encoding, core.x, core.y)
        is_told_apart = encoding.time is not None or identities.are_distinct(own)
        _training_rows[core] = np.sort(own) if is_told_apart else None
    return _training_rows[core]


def _record(identity: Hashes | int, error: Floats, p_value: Floats) -> CoverageRecord:
    entries = np.empty(len(error), _ENTRY)
    entries["identity"], entries["inside"] = identity, p_value >= 1 - _LEVEL
    entries["error"] = np.clip(np.nan_to_num(error), -_LARGEST, _LARGEST)
    return CoverageRecord(entries)
