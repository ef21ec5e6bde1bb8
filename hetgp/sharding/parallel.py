"""Fit and update a model's shards on all of this machine's cores.

joblib's processes do not import the user's script, so that needs no ``__main__`` guard and may be
a notebook. The result is the same on any number of cores.
"""

import io
import multiprocessing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hetgp.progress import Report
from hetgp.sharding import descriptions
from hetgp.sharding.directory import Directory, Portion
from hetgp.tables.values.cells import Floats
from hetgp.threads import one_thread
from hetgp_core.forecast import SeriesModel, Shard, read, split_fit

SHARED_PART = 0.05  # of a fit's progress
_FEWEST_SERIES = 100  # an update of fewer ends before more processes have started


def fit(x: Floats, y: Floats, *, progress: Report | None = None, **options: Any) -> SeriesModel:
    """What `fit_series` gives."""
    shards = split_fit(x, y, progress=part_of(progress, 0, SHARED_PART), **options)
    rest = part_of(progress, SHARED_PART, 1)
    return SeriesModel.merged(_run([_Fit(shard) for shard in shards], rest, "fitting the series"))


def update(
    base: SeriesModel,
    x: Floats,
    y: Floats,
    *,
    by: Sequence[int],
    progress: Report | None = None,
    **options: Any,
) -> SeriesModel:
    """`base.update`, shard by shard where that is quicker."""
    portions = None
    if by and len(x) >= _FEWEST_SERIES and len(parts := base.with_notes(()).split()) > 1:
        directory = Directory(by, [part.keys for part in parts])
        portions = directory.divided(x, y, options, len(base.y), int(base.row_numbers.max()))
    if not portions:
        updated = base.update(x, y, progress=progress, **options)
        assert isinstance(updated, SeriesModel)
        return updated
    work = [_Update(parts[portion.shard], portion) for portion in portions]
    for portion, part in zip(portions, _run(work, progress, "adding the rows"), strict=True):
        parts[portion.shard] = part
    notes = descriptions.said_once([note for part in parts for note in part.notes])
    return SeriesModel.merged(parts).with_notes(notes)


def part_of(progress: Report | None, start: float, end: float) -> Report | None:
    """Reports a step's own progress as that share of the whole."""
    if progress is None:
        return None

    def report(fraction: float, stage: str) -> None:
        if stage != "done" or end == 1:  # a step's end is not the whole's
            progress(start + fraction * (end - start), stage)

    return report


@dataclass(frozen=True)
class _Fit:
    shard: Shard

    def __call__(self, progress: Report | None) -> SeriesModel:
        return self.shard.fit(progress)


@dataclass(frozen=True)
class _Update:
    base: SeriesModel
    portion: Portion

    def __call__(self, progress: Report | None) -> SeriesModel:
        x, y, arguments = self.portion.x, self.portion.y, self.portion.arguments
        updated = self.base.update(x, y, progress=progress, **arguments)
        assert isinstance(updated, SeriesModel)
        return updated


_Work = Callable[[Report | None], SeriesModel]


def _run(work: Sequence[_Work], progress: Report | None, stage: str) -> list[SeriesModel]:
    count = len(work)
    # A child process is one of several already, and at its exit it would wait for joblib's.
    if count == 1 or multiprocessing.parent_process() is not None:
        return _in_turn(work, progress)
    import joblib  # which most fits need not wait for

    if (cores := min(joblib.cpu_count(), count)) == 1:
        return _in_turn(work, progress)
    pool = joblib.Parallel(cores, backend="loky", return_as="generator", max_nbytes=None)
    parts = []
    for file in pool(joblib.delayed(_in_another_process)(one) for one in work):
        parts.append(read(io.BytesIO(file)))
        if progress:
            progress(len(parts) / count, stage if len(parts) < count else "done")
    return parts


def _in_turn(work: Sequence[_Work], progress: Report | None) -> list[SeriesModel]:
    count = len(work)
    return [one(part_of(progress, n / count, (n + 1) / count)) for n, one in enumerate(work)]


def _in_another_process(work: _Work) -> bytes:
    with one_thread(True):
        work(None).save(file := io.BytesIO())
    return file.getvalue()
