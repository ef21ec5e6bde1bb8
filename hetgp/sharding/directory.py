"""Which shard holds each series, and so which shards some rows need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hetgp.tables import TooLargeError
from hetgp.tables.values.cells import Floats

UNSEEN = -1

Indices = NDArray[np.intp]
Keys = Sequence[Sequence[int]]  # of each series, its code in each `by` column


@dataclass(frozen=True)
class Portion:
    """One shard's part of an update."""

    shard: int
    x: Floats
    y: Floats
    arguments: dict[str, Any]


class Directory:
    def __init__(self, by: Sequence[int], keys_by_shard: Sequence[Keys]) -> None:
        self._by, self._last = list(by), len(keys_by_shard) - 1
        keys = np.concatenate([np.asarray(keys, dtype=np.int32) for keys in keys_by_shard])
        shards = np.repeat(np.arange(len(keys_by_shard)), [len(keys) for keys in keys_by_shard])
        order = np.argsort(_joined(keys))
        self._keys, self._sorted, self._shards = keys[order], _joined(keys[order]), shards[order]

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._sorted.nbytes + self._shards.nbytes

    def locate(self, x: Floats) -> Indices:
        """The shard of each row's series, or UNSEEN."""
        wanted = _joined(np.clip(np.nan_to_num(x[:, self._by], nan=-1), -1, 2**31 - 1))
        places = np.searchsorted(self._sorted, wanted).clip(max=len(self) - 1)
        return np.where(self._sorted[places] == wanted, self._shards[places], UNSEEN)

    def matching(self, held: Mapping[int, float]) -> list[int]:
        """The shards with a series whose `by` columns have these codes."""
        matches = np.ones(len(self), dtype=bool)
        for place, column in enumerate(self._by):
            if column in held:
                matches &= self._keys[:, place] == held[column]
        return [int(shard) for shard in np.unique(self._shards[matches])]

    def routed(self, x: Floats) -> Iterator[tuple[int, Indices]]:
        """Each shard that an update changes, with its rows. New series join the last shard."""
        shards = self.locate(x)
        shards[shards == UNSEEN] = self._last
        order = np.argsort(shards, kind="stable")
        changed, starts = np.unique(shards[order], return_index=True)
        return zip(changed.tolist(), np.split(order, starts)[1:], strict=True)

    def divided(
        self, x: Floats, y: Floats, arguments: Mapping[str, Any], old_rows: int, last_row: int
    ) -> list[Portion]:
        """Empty if the update needs the whole model, as one does that drops the oldest rows."""
        given, routes = dict(arguments), dict(self.routed(x))
        if old_rows + len(y) > (given.pop("keep_last", None) or np.inf):
            return []
        plans: dict[int, Floats] = {}
        if (planned := given.pop("planned", None)) is not None:
            plans = {shard: planned[rows] for shard, rows in self.routed(planned)}
            if np.isnan(planned[:, self._by]).any() or not plans.keys() <= routes.keys():
                return []
        if given.get("row_numbers") is None:
            given["row_numbers"] = last_row + 1 + np.arange(len(y))
        return [
            Portion(shard, x[rows], y[rows], _of_rows(given, rows) | {"planned": plans.get(shard)})
            for shard, rows in routes.items()
        ]

    def check_series(self, x: Floats, most: int) -> None:
        """Refuse rows that would take the model past `most` series."""
        if len(unseen := x[self.locate(x) == UNSEEN]):
            check_series(unseen, self._by, most, besides=len(self))


def check_series(x: Floats, by: Sequence[int], most: int, besides: int = 0) -> None:
    count = besides + (pl.DataFrame(x[:, list(by)], orient="row").n_unique() if by else 1)
    if count > most:
        raise TooLargeError(
            f"The model would have {count:,} series, and the limit is {most:,}. "
            "Name fewer columns in `by`, fit the table in parts, or raise HETGP_MAX_SERIES."
        )


def _of_rows(arguments: Mapping[str, Any], rows: Indices) -> dict[str, Any]:
    """Each array among the arguments has one value a row."""
    return {
        name: value[rows] if isinstance(value, np.ndarray) else value
        for name, value in arguments.items()
    }


def _joined(keys: NDArray[Any]) -> NDArray[np.bytes_]:
    """Each row of codes as one value that can be sorted and searched."""
    return np.ascontiguousarray(keys, dtype=">i4").view(f"S{4 * keys.shape[1]}").ravel()
