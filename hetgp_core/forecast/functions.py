"""The ways to get a model of series: fit it whole or by shards, or read it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.arrays import LARGEST, as_inputs, as_numbers
from hetgp_core.data.bounds import Bounds, GivenBounds
from hetgp_core.data.rows import TrainingRows
from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.history import Settings
from hetgp_core.forecast.model import SeriesModel
from hetgp_core.forecast.panel import shards
from hetgp_core.forecast.panel.fit import fit_all, prepared
from hetgp_core.forecast.panel.panel import ColumnRoles, Panel
from hetgp_core.forecast.panel.shared import Key
from hetgp_core.forecast.storage import series_file
from hetgp_core.progress import Progress, ProgressCallback
from hetgp_core.storage.container import File

_MOST_SEASONS = 6


@dataclass(frozen=True)
class Shard:
    """Some series of a model, with the shared parts, ready to be fitted in any process."""

    panel: Panel

    def __len__(self) -> int:
        return len(self.panel.rows)

    @property
    def keys(self) -> list[Key]:
        return sorted(self.panel.members)

    def fit(self, progress: ProgressCallback | None = None) -> SeriesModel:
        tracker = Progress(progress)
        model = SeriesModel(fit_all(self.panel, tracker))
        tracker.finish()
        return model

    def to_bytes(self) -> bytes:
        series_file.write(file := io.BytesIO(), self.panel, "{}")
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Shard":
        return cls(series_file.read(io.BytesIO(content), None, is_fitted=False)[0])


def fit_series(
    x: ArrayLike, y: ArrayLike, *, progress: ProgressCallback | None = None, **options: Any
) -> SeriesModel:
    """In this process. `prepare` has the options."""
    return Shard(prepare(x, y, **options)).fit(progress)


def split_fit(
    x: ArrayLike, y: ArrayLike, *, progress: ProgressCallback | None = None, **options: Any
) -> list[Shard]:
    """Fit the shared parts. The shards' fits, merged, are what `fit_series` gives."""
    Progress(progress).begin("fitting what the series share", 1.0)
    return [Shard(part) for part in shards.split(prepare(x, y, **options))]


def prepare(
    x: ArrayLike,
    y: ArrayLike,
    *,
    kinds: Sequence[str],
    time: int,
    by: Sequence[int] = (),
    level_names: Sequence[Sequence[str]] = (),
    seasons: str | Sequence[float] = "auto",
    timezone: str = "UTC",
    holidays: ArrayLike | None = None,
    transform: str = "auto",
    target_bounds: GivenBounds = "auto",
    likelihood: str = "auto",
    shares: bool = True,
    censored: ArrayLike | None = None,
    known_noise_sd: ArrayLike | None = None,
    row_numbers: ArrayLike | None = None,
    input_names: Sequence[str] | None = None,
    planned: ArrayLike | None = None,
    seed: int = 0,
) -> Panel:
    """One series for each combination of codes in the columns `by`.

    Args:
        kinds: `number`, `time` or `category` for each column of x. A time is in seconds since 1970.
        time: The column along which the rows form a series. The others are regressors, or NaN.
        level_names: The names of the codes, for messages: of each column, or of each of `by`.
        seasons: `auto`, `none`, or periods in the time's units.
        timezone: The IANA name of the clock that the seasons follow.
        holidays: Local dates, as days since 1970.
        likelihood: `gaussian`, `count`, or `auto`, which takes sparse counts for counts.
        shares: Whether the series may share factors, effects and a prior.
        censored: -1 where the true value lies below y, and 1 where it lies above.
        planned: Future rows of x, whose regressors are known.
        seed: Has no effect, since the fit draws nothing.
    """
    rows = TrainingRows.of(
        x, y, known_noise_sd, row_numbers, input_names, censored=censored, gaps=True
    )
    if len(kinds) != rows.x.shape[1]:
        raise InputError(f"kinds has {len(kinds)} entries for {rows.x.shape[1]} input(s).")
    if transform not in ("auto", "none", "log"):
        raise InputError(f"transform must be auto, none or log, not {transform!r:.60}.")
    if likelihood not in ("auto", "gaussian", "count"):
        raise InputError(
            f"A series' likelihood is auto, gaussian or count, not {likelihood!r:.60}."
        )
    if likelihood == "count" and (censored is not None or known_noise_sd is not None):
        raise InputError("Counts cannot be censored or have known noise. Leave out `likelihood`.")
    roles = ColumnRoles(tuple(kinds), time, tuple(by), tuple(map(tuple, level_names)))
    dated = kinds[time] == "time"
    dates = np.unique(as_numbers("holidays", holidays if dated and holidays is not None else []))
    finds_bounds = isinstance(target_bounds, str) and target_bounds == "auto"
    settings = Settings(
        Calendar(dated, timezone, dates),
        tuple(kinds[column] == "category" for column in roles.regressors),
        _periods(seasons),
        transform,
        None if finds_bounds else Bounds.parse(target_bounds),
        likelihood=likelihood,
    )
    plan = None if planned is None else as_inputs(planned, len(kinds), LARGEST, gaps=True)
    return replace(prepared(roles, settings, rows, shares=shares), planned=plan)


def read(file: File, max_bytes: int | None = None) -> SeriesModel:
    """Open what `SeriesModel.save` wrote. Raises ModelFileError for a damaged or oversized file."""
    return SeriesModel(*series_file.read(file, max_bytes))


def _periods(seasons: str | Sequence[float]) -> tuple[float, ...] | None:
    if isinstance(seasons, str) and seasons in ("auto", "none"):
        return None if seasons == "auto" else ()
    periods = np.unique(as_numbers("seasons", seasons, 1e150))
    if len(periods) > _MOST_SEASONS or (periods <= 0).any():
        raise InputError(
            f"seasons must be auto, none, or up to {_MOST_SEASONS} periods above zero."
        )
    return tuple(periods.tolist())
