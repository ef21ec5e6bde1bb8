"""What version 3 adds to the model file of a table. docs/formats.md specifies it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.observations import Observations
from hetgp_core.data.scaling import Averaging, MeanCorrection
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.tweedie import POWERS, Tweedie
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.result import FitResult
from hetgp_core.regression.table_options import TableOptions, check_family
from hetgp_core.sites import Moments
from hetgp_core.storage.container import Container

_LARGEST_CORRECTION = 5.0


def family_header(fitted: FitResult, table: TableOptions) -> dict[str, Any] | None:
    """None for a model that version 2 can hold."""
    family, scaling, columns = fitted.family, fitted.scaling, fitted.hyperparameters.columns
    averaging, correction = scaling.averaging, scaling.correction
    if not (family or averaging or correction or fitted.integrates_blanks):
        return None
    tweedie = None
    if isinstance(family, Tweedie):
        tweedie = [family.power, family.dispersion, family.lognormal_share]
    return {
        "asked": table.likelihood,
        "likelihood": family.name if family else "gaussian",
        "tweedie": tweedie,
        "floors": family.floors if isinstance(family, Probit) else None,
        "averaging": averaging and [averaging.unit, averaging.floor],
        "mean_correction": correction and [correction.levels, correction.values],
        "groups": table.groups,
        "offsets_only": columns.offsets_only if columns else [],
    }


def family_arrays(fitted: FitResult) -> dict[str, NDArray[Any]]:
    observed, held = fitted.rows.observed, fitted.group_cavities
    arrays = {"exposure": observed.exposure, "weights": observed.weight}
    if held is not None:
        arrays |= {f"group_cavity.{n}": getattr(held, n) for n in ("mean", "variance", "cross")}
    return {name: array for name, array in arrays.items() if array is not None}


def with_offsets_only(saved: dict[str, Any], columns: Columns) -> Columns:
    listed = tuple(map(int, saved["offsets_only"]))
    if not set(listed) <= set(np.flatnonzero(columns.levels).tolist()):
        raise ValueError("offsets_only names no category")
    return replace(columns, offsets_only=listed)


def with_family(container: Container, saved: dict[str, Any], fitted: FitResult) -> FitResult:
    assert fitted.table
    rows, count, family = fitted.rows, len(fitted.rows), _family(saved)
    sizes = {n: container.array(n, (count,)) for n in ("exposure", "weights") if n in container}
    checked = Observations.of(count, **sizes)
    rows = replace(
        rows, observed=replace(rows.observed, exposure=checked.exposure, weight=checked.weight)
    )
    averaging, held_out = _averaging(saved["averaging"]), None
    if family:
        check_family(family, rows)
    if bool(averaging) != (bool(sizes) and not family):
        raise ValueError("the averaging does not suit the exposure and weights")
    if saved["groups"] is not None:
        held_out = Moments(
            container.array("group_cavity.mean", (3, count)),
            container.array("group_cavity.variance", (3, count), within=(0, 1e100)),
            container.array("group_cavity.cross", (count,)),
        )
    correction = _correction(saved["mean_correction"])
    if correction and not (family or fitted.scaling.long_tail):
        raise ValueError("the target has no tail for a mean correction")
    return replace(
        fitted,
        rows=rows,
        scaling=replace(fitted.scaling, averaging=averaging, correction=correction),
        table=replace(fitted.table, likelihood=saved["asked"], groups=saved["groups"]),
        family=family,
        group_cavities=held_out,
        integrates_blanks=fitted.scaling.table is not None,
    )


def _family(saved: dict[str, Any]) -> Family | None:
    if (name := saved["likelihood"]) == Probit.name:
        no, yes = map(float, saved["floors"])
        if min(no, yes) < 0 or no + yes >= 1:
            raise ValueError("the floors are out of range")
        return Probit((no, yes))
    if name != Tweedie.name:
        return {"gaussian": None, Poisson.name: Poisson()}[name]
    power, dispersion, share = map(float, saved["tweedie"])
    if not ((POWERS[0] <= power <= POWERS[1] or power == 2) and dispersion > 0 and 0 <= share <= 1):
        raise ValueError("the Tweedie's parameters are out of range")
    return Tweedie(power, dispersion, share)


def _averaging(saved: list[Any] | None) -> Averaging | None:
    if saved is None:
        return None
    unit, floor = map(float, saved)
    if not (unit > 0 and 0 <= floor <= 1):
        raise ValueError("the averaging is out of range")
    return Averaging(unit, floor)


def _correction(saved: list[Any] | None) -> MeanCorrection | None:
    if saved is None:
        return None
    levels, values = (tuple(map(float, part)) for part in saved)
    is_sound = len(levels) == len(values) > 0 and (np.diff(levels) > 0).all()
    if not is_sound or np.abs(values).max() > _LARGEST_CORRECTION:
        raise ValueError("the mean correction is out of range")
    return MeanCorrection(levels, values)
