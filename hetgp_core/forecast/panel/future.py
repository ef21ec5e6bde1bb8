"""The rows that are due after the last ones of a panel's series."""

import numpy as np

from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.schedule import next_times
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.numerics.linalg import Array


def future_rows(
    panel: Panel, count: int | None, span: float | None, held: dict[int, float], most: int
) -> Array:
    roles = panel.roles
    if (count is None) == (span is None) or not (count if span is None else span) > 0:  # type: ignore[operator]
        raise InputError("horizon must be a count of steps or a span of time, and above zero.")
    pairs = [(key, key) for key in panel.picked(held)]
    if not pairs:  # a series never seen follows the times of the latest one
        latest = max(panel.series, key=lambda key: panel.series[key].last_time)
        pairs = [((-1,) * len(roles.by), latest)]
    clocks = [panel.series[source].prior.clock for _, source in pairs]
    wanted = count * len(pairs) if count else sum((span or 0.0) / clock.step for clock in clocks)
    if wanted > most:
        raise InputError(
            f"That horizon makes {min(wanted, 1e300):,.0f} rows of {len(pairs):,} series, and the "
            f"limit is {most:,}. Ask for a shorter horizon, or for fewer series."
        )
    parts = []
    for (key, source), clock in zip(pairs, clocks, strict=True):
        time = panel.rows.x[panel.members[source], roles.time]
        due = next_times(panel.settings.calendar, clock, time, count, span)
        part = np.full((len(due), len(roles.kinds)), np.nan)
        part[:, list(roles.by)] = key
        part[:, list(held)] = list(held.values())
        part[:, roles.time] = due
        parts.append(part)
    return np.vstack(parts)
