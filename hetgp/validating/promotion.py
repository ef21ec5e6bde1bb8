"""Whether a new version may take the live one's place: the judgement of `live=if_no_worse`."""

from dataclasses import dataclass

from hetgp.progress import Report
from hetgp.tables import Limits
from hetgp.threads import one_thread
from hetgp.validating import changes, held_out
from hetgp.validating.held_out import PairedLosses
from hetgp.validating.versions import Versions
from hetgp_core import InputError, Model

_MARGIN = 0.02  # of the live loss. With many rows, even a difference that matters to nobody is sure
_LARGE = 0.5  # of the live loss
_LEAST_SKILL = 0.1  # of the live version, for its loss to be told from a guess's


@dataclass(frozen=True)
class Decision:
    goes_live: bool
    reason: str


def judge(live: Model, new: Model, limits: Limits, progress: Report | None = None) -> Decision:
    """The new version goes live unless its columns or rows look wrong, or it is clearly worse."""
    versions = Versions.of(live, new, limits)
    if change := versions.other_columns():
        return Decision(False, change)
    is_series = versions.live.encoding.time is not None
    try:
        with one_thread(is_series):
            if change := changes.suspect_rows(versions):
                return Decision(False, change)
            return _of_series(versions, progress) if is_series else _of_tables(versions)
    except InputError as error:
        return Decision(
            False, f"The new version could not be checked against the live one. {error}"
        )


def _of_tables(versions: Versions) -> Decision:
    """On the rows of both, so that a version that follows a real change is not held back.

    But a version fitted to bad rows predicts those no worse than the live one does. If they are the
    fewer, they spoil its other rows. If they are the more, it has little skill on its own rows.
    """
    losses = held_out.of_rows(versions)
    if 2 * len(versions.added) <= len(versions.new) and _is_worse(losses.on_shared):
        return decided(losses.on_shared, "held-out rows that both hold")
    decision = decided(losses.on_all, "held-out rows")
    before, after = losses.live_skill, losses.new_skill
    if decision.goes_live and before > max(2 * after, _LEAST_SKILL) and _is_worse(losses.on_live):
        return Decision(
            False,
            f"{decided(losses.on_live, 'held-out rows of the live version').reason} On its own "
            f"rows it is {max(after, 0):.0%} better than a guess, and the live one {before:.0%}.",
        )
    return decision


def _of_series(versions: Versions, progress: Report | None) -> Decision:
    """Forecasts decide. Where refits of both would be the same, the models themselves do."""
    left_out = decided(held_out.of_shared_rows(versions), "rows, each left out in turn")
    if not left_out.goes_live or held_out.is_routine(versions):
        return left_out
    by_cutoff = held_out.of_forecasts(versions, progress)
    if not by_cutoff:
        return left_out
    forecasts = PairedLosses.joined(by_cutoff)
    # One forecast's errors last, so that even a doubled loss can have an interval around zero.
    is_always_worse = len(by_cutoff) > 1 and all(part.change > _MARGIN for part in by_cutoff)
    if is_always_worse and forecasts.change > _LARGE:
        return Decision(
            False,
            f"The new version is clearly worse: refitted at {len(by_cutoff)} cutoffs, it forecast "
            f"worse than the live one every time, with {forecasts.change:.0%} more loss in all.",
        )
    return decided(forecasts, "rows forecast by refits of both")


def _is_worse(losses: PairedLosses) -> bool:
    return losses.change - losses.half_width > _MARGIN


def decided(losses: PairedLosses, rows: str) -> Decision:
    if len(losses) < 2:
        return Decision(
            True, "The new version is not clearly worse: no rows could compare the two."
        )
    change, width, is_worse = losses.change, losses.half_width, _is_worse(losses)
    verdict = "clearly worse" if is_worse else "not clearly worse"
    verdict = "better" if change + width < -_MARGIN else verdict
    return Decision(
        not is_worse,
        f"The new version is {verdict}: on {len(losses):,} {rows}, its loss differs from the live "
        f"one's by {change:+.1%} (95% interval {change - width:+.1%} to {change + width:+.1%}).",
    )
