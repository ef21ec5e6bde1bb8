"""Comparisons and backtests for Python users, with frames in and out."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import hetgp_core
from hetgp import frames, tables
from hetgp.frames import Library, Rows
from hetgp.limits import LimitSettings
from hetgp.progress import Report, reporter
from hetgp.tables import Encoding, ReadOptions
from hetgp.tables.errors import quote
from hetgp.validating import backtests, comparison
from hetgp.validating.comparison import Entrant
from hetgp.validation import checked
from hetgp_core import InputError


class Validating:
    core: hetgp_core.Model
    encoding: Encoding
    _library: Library | None

    def backtest(
        self,
        *,
        cutoffs: Any = None,
        horizon: int | str | dt.timedelta | None = None,
        groups: str | None = None,
        folds: int | None = None,
        progress: bool | Report = True,
        **options: Any,
    ) -> Any:
        """Refit from scratch without some of the model's rows, and predict those.

        Args:
            cutoffs: The last time that each refit sees, or how many such times.
            horizon: How far past a cutoff to predict: steps, or a span such as "4w".
            groups: A column. Rows with one value of it are held out together.
            folds: Into how many parts the groups, or a table's rows, are split. By default, 5.
            progress: As for `hetgp.fit`.
            **options: `known` lists the regressors whose values are set in advance; the others are
                withheld. `time` names a table's input to cut along. `levels` and `quantiles` are
                as for `predict`.
        """
        named = {"cutoffs": cutoffs, "horizon": horizon, "groups": groups, "folds": folds}
        stated = {name: value for name, value in named.items() if value is not None}
        asked, limits = (
            checked(backtests.BacktestOptions, stated | options),
            LimitSettings.load().limits,
        )
        splits = backtests.plan_backtest(self.core, asked)
        with reporter(progress) as report:
            parts = [
                backtests.run_split(self.core, split, limits, _part_of(report, done, len(splits)))
                for done, split in enumerate(splits)
            ]
        result = backtests.gather(parts)
        frames.warn(result.warnings)
        features = {column: self.encoding.feature(name) for column, name in result.times.items()}
        clocks = {
            column: frames.Clock(feature.spelling.timezone or "UTC", feature.naive)
            for column, feature in features.items()
        }
        library = self._library or frames.default_library()
        return frames.to_frame(result.columns, library, times=clocks)


def compare(
    models: Mapping[str, Validating] | Sequence[Validating],
    rows: Any,
    *,
    known_noise_sd: Any = None,
    **reading: Any,
) -> Any:
    """Score models on the same rows, which none of them should have been fitted to.

    There is a row for each model. `loss_change` is its loss less the first model's, and is more
    than chance where its 95% interval, `loss_change_lower` to `loss_change_upper`, excludes zero.
    """
    named = _named(models)
    given = Rows(rows, next(iter(named.values()))._library)
    asked, limits = checked(ReadOptions, reading), LimitSettings.load().limits
    noise = known_noise_sd.tolist() if hasattr(known_noise_sd, "tolist") else known_noise_sd
    wanted = list(dict.fromkeys(name for model in named.values() for name in model.encoding.names))
    entrants = {}
    with given.naming_rows():
        table = given.table(asked, limits, wanted, known=True)
        for name, model in named.items():
            with comparison.naming_model(name):
                inputs = tables.encode(model.encoding, table, known_noise_sd=noise)
            entrants[name] = Entrant(model.core, inputs)
    result = comparison.compare(entrants)
    given.warn(result.warnings)
    return frames.to_frame(result.columns, given.library)


def _named(models: object) -> dict[str, Validating]:
    """Those of a list are named by their places in it."""
    if isinstance(models, Sequence) and not isinstance(models, str):
        models = dict(enumerate(models))
    if not (isinstance(models, Mapping) and models):
        raise InputError("Give the models to compare by name, such as {'old': a, 'new': b}.")
    for name, model in models.items():
        if not isinstance(model, Validating):
            raise InputError(
                f"{quote(name)} is a {type(model).__name__}, not a model from hetgp.fit or "
                "hetgp.load. For models of a service, use Client.compare."
            )
    return {str(name): model for name, model in models.items()}


def _part_of(report: Report | None, done: int, parts: int) -> Report | None:
    if report is None:
        return None
    return lambda fraction, _: report((done + fraction) / parts, f"refit {done + 1} of {parts}")
