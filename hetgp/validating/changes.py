"""Changes from the live version to a new one that no comparison of losses would show.

A model fitted to wrong numbers predicts those numbers well. Each check gives a sentence, or None.
"""

import numpy as np
from scipy.special import fdtrc

from hetgp.answers.flat import Floats
from hetgp.tables.errors import quote
from hetgp.validating import identities, losses
from hetgp.validating.identities import Places
from hetgp.validating.versions import Versions

_WHOLESALE = 0.25  # of the rows that both versions could share; fewer changes are corrections
_LEAST_ROWS = 5
_MATERIAL = 0.1  # of a column's standard deviation
_BEYOND_NOISE = 3.0  # held-out errors. A second measurement differs from the first by 1.4 of them
_CHANCE = 1e-4
_GROSS = 4.0  # times as large or as small as predicted
_OUTSIDE = 0.01  # a p-value
_MOST_PREDICTED = 500


def suspect_rows(versions: Versions) -> str | None:
    checks = _restated_rows, _restated_exposure, _repeated_rows, _out_of_scale
    return next(filter(None, (check(versions) for check in checks)), None)


def _restated_rows(versions: Versions) -> str | None:
    """Old rows that came back with other values in one column, as after a change of units."""
    live, new = versions.live, versions.new
    for name in [live.encoding.target, *live.inputs]:
        before, after = _differing_only_in(versions, name)
        compared = len(before) + len(versions.shared[0])
        if len(before) < max(_WHOLESALE * min(len(live), len(new)), _LEAST_ROWS):
            continue
        if how := _restatement(versions, name, before, after):
            return (
                f"The values of {quote(name)} changed in {len(before):,} of the {compared:,} rows "
                f"that both versions hold{how}."
            )
    return None


def _restated_exposure(versions: Versions) -> str | None:
    """The same rows with another exposure, as in months for years."""
    live, (before, after) = versions.live, versions.shared
    if "exposure" not in live.encoding.sizes or not identities.are_distinct(versions.whole_rows[0]):
        return None
    old = live.core.observations.exposures[before]
    now = versions.new.core.observations.exposures[after]
    changed = int((np.abs(now - old) > _MATERIAL * old).sum())
    if changed < max(_WHOLESALE * len(old), _LEAST_ROWS) or not _is_systematic(old, now):
        return None
    return (
        f"The values of {quote(live.encoding.sizes['exposure'].name)} changed in {changed:,} of "
        f"the {len(old):,} rows that both versions hold."
    )


def _repeated_rows(versions: Versions) -> str | None:
    """Rows sent twice narrow the bands, and each would predict its own copy."""
    before, after = versions.whole_rows
    if not identities.are_distinct(before):
        return None
    in_live, in_new = versions.shared
    repeated = int((identities.copies(after)[in_new] > identities.copies(before)[in_live]).sum())
    if repeated < max(_WHOLESALE * len(before), _LEAST_ROWS) or not _are_mostly_copies(versions):
        return None
    return (
        f"The new version holds {repeated:,} of the live one's {len(before):,} rows more than "
        "once, which makes its bands too narrow."
    )


def _out_of_scale(versions: Versions) -> str | None:
    """New rows of another order of magnitude. If they are right, a person should say so."""
    live, rows = versions.live.core, versions.added
    inputs = versions.new.read_by(live, identities.sampled(rows, _MOST_PREDICTED))
    if not len(inputs.x):
        return None
    prediction, actual = losses.predicted(live, inputs), losses.observed(inputs)
    sent, expected = float(np.abs(actual.y).mean()), float(np.abs(prediction.mean).mean())
    is_gross = sent > _GROSS * expected or _GROSS * sent < expected
    outside = int((prediction.p_value(actual) < _OUTSIDE).sum())
    if not is_gross or 2 * outside <= len(actual):
        return None
    return (
        f"The new rows of {quote(versions.live.encoding.target)} are about {_rounded(sent)} in "
        f"size, where the live version predicted {_rounded(expected)}, and most lie outside its "
        "99% band."
    )


def _differing_only_in(versions: Versions, name: str) -> tuple[Places, Places]:
    """Pairs of rows that are plainly one row: by a series' keys, or by every other column."""
    keys, sides = versions.live.encoding.keys, []
    rest = keys if keys and name not in keys else set(versions.live.hashes) - {name}
    for own, rows in ((versions.live, versions.dropped), (versions.new, versions.added)):
        hashes = identities.joined(own.hashes, rest)[rows]
        sides.append((rows, hashes))
    (dropped, old), (added, new) = sides
    before, after = identities.matched(old, new)
    before, after = dropped[before], added[after]
    differs = versions.live.hashes[name][before] != versions.new.hashes[name][after]
    return before[differs], after[differs]


def _restatement(versions: Versions, name: str, before: Places, after: Places) -> str | None:
    """How the values changed, unless it may be by chance, by rounding or by measuring again."""
    live, new, is_target = versions.live, versions.new, name == versions.live.encoding.target
    if not is_target and live.encoding.feature(name).type == "category":
        is_renamed = not np.isin(live.hashes[name][before], new.hashes[name]).any()
        return (
            ", to other labels"
            if is_renamed and _is_one_to_one(versions, name, before, after)
            else None
        )
    old, now = live.column(name)[before], new.column(name)[after]
    if np.isnan(now).mean() > 0.5:
        return ", to gaps"
    if not (both := ~np.isnan(old + now)).any():
        return None
    old, now = old[both], now[both]
    change = np.abs(now - old)
    if not is_target and live.encoding.feature(name).type == "timestamp":
        return ", by the same span" if not np.ptp(now - old) else None
    if change.mean() > _MATERIAL * np.nanstd(live.column(name)) and _is_systematic(old, now):
        return f": their mean went from {_rounded(old.mean())} to {_rounded(now.mean())}"
    typical = float(np.median(change))
    if typical <= _MATERIAL * old.std():
        return None
    if live.encoding.time and name not in live.encoding.keys:  # the past is not measured again
        return f", typically by {_rounded(typical)}"
    if is_target and _is_reordered(old, now):
        return ": the old values are now in other rows"
    if is_target:
        errors = np.abs(versions.live_left_out.mean - live.core.y)[before][both]
        if typical > _BEYOND_NOISE * np.median(errors):
            return f", typically by {_rounded(typical)}, which is far more than noise"
    return None


def _is_reordered(old: Floats, new: Floats) -> bool:
    values, counts = np.unique(old, return_counts=True)
    return 2 * int(np.isin(values[counts == 1], new).sum()) > len(old)


def _is_one_to_one(versions: Versions, name: str, before: Places, after: Places) -> bool:
    old, now = versions.live.hashes[name][before], versions.new.hashes[name][after]
    return len(np.unique(old + now)) == len(np.unique(old))


def _is_systematic(old: Floats, new: Floats) -> bool:
    """Whether a line in each pair's sum explains most of its difference.

    For two measurements of one thing it explains nothing (Bradley and Blackwood's test).
    """
    if len(old) < _LEAST_ROWS:
        return False
    unit = max(np.abs(old).max(), np.abs(new).max())
    total, difference = (old + new) / unit, (new - old) / unit
    line = np.column_stack([np.ones(len(old)), total - total.mean()])
    residual = difference - line @ np.linalg.lstsq(line, difference, rcond=None)[0]
    unexplained = max(float(residual @ residual / (difference @ difference)), 1e-12)
    freedom = len(old) - 2
    chance = fdtrc(2, freedom, (1 / unexplained - 1) * freedom / 2)
    return bool(unexplained < 0.5 and chance < _CHANCE)


def _are_mostly_copies(versions: Versions) -> bool:
    """Far more rows of a coarse table would repeat some old ones by chance, and each other too."""
    before, after = versions.whole_rows
    fresh = after[versions.added][~np.isin(after[versions.added], before)]
    return identities.are_distinct(fresh)


def _rounded(value: float | np.floating) -> str:
    return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{value:.3g}"
