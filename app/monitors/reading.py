"""A monitor's points, each with the number of samples behind it, which shows an outage."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from app.errors import Invalid
from app.monitors import promql
from app.monitors.definition import Definition
from app.monitors.labels import METRIC, labels_of, name_of
from app.monitors.prometheus import Prometheus, Reading
from hetgp.watching import Points
from hetgp.watching.outages import lacks_samples
from hetgp.watching.points import Floats, Integers

_UNCOUNTED = "A break in collection may look like a change, since the samples cannot be counted."


def read_recent(
    prometheus: Prometheus, definition: Definition, steps: range, series: int
) -> tuple[Reading, Points]:
    """The reading, and the counts of its samples."""
    seconds = definition.schedule.step_seconds
    reading = prometheus.read(definition.query, seconds, steps, series=series)
    counts = _counts(prometheus, definition, reading, steps)
    return reading, Points.of({name: (reading.series[name][0], own) for name, own in counts})


def read_history(
    prometheus: Prometheus,
    definition: Definition,
    steps: range,
    names: Collection[str],
    most_points: int,
) -> Reading:
    """Of these series, with gaps where samples were lacking. It stops early at `most_points`."""
    schedule = definition.schedule
    reading = prometheus.read(
        definition.query,
        schedule.step_seconds,
        steps,
        series=len(names),
        only=set(names),
        most_points=most_points,
    )
    for name, counts in _counts(prometheus, definition, reading, steps):
        reading.series[name][1][lacks_samples(counts, schedule.window)] = np.nan
    return reading


def _counts(
    prometheus: Prometheus, definition: Definition, reading: Reading, steps: range
) -> Iterator[tuple[str, Floats]]:
    """For each series, a count at each of its steps. All are 0 if the query has no window."""
    groups: dict[str, tuple[Integers, Floats]] = {}
    if starts := [own[0] for own, _ in reading.series.values() if len(own)]:
        steps = range(max(min(starts), steps.start), steps.stop)
        groups = _counted(prometheus, definition, reading, steps) if definition.windows else {}
    group_of = _grouping(groups)
    overall = _highest(groups.values(), steps)
    for name, (own, _) in reading.series.items():
        # A query may rewrite its labels. Only an outage of everything shows then.
        group = groups.get(group_of(name))
        yield name, (overall if group is None else _highest([group], steps))[own - steps.start]


def _counted(
    prometheus: Prometheus, definition: Definition, reading: Reading, steps: range
) -> dict[str, tuple[Integers, Floats]]:
    """Adds to what the reading says of itself."""
    labels = {label for name in reading.series for label in labels_of(name)} - {METRIC}
    query = promql.counting(definition.windows, labels)
    try:
        counted = prometheus.read(
            query, definition.schedule.step_seconds, steps, series=len(reading.series)
        )
    except Invalid as error:
        reading.warnings.append(f"{_UNCOUNTED} {error}")
        return {}
    reading.partial.extend(counted.partial)
    return counted.series


def _grouping(groups: Collection[str]) -> Callable[[str], str]:
    """From a series' name to that of its group, which has only the labels of the samples."""
    shared = {label for group in groups for label in labels_of(group)}
    return lambda name: name_of({k: v for k, v in labels_of(name).items() if k in shared})


def _highest(groups: Collection[tuple[Integers, Floats]], steps: range) -> Floats:
    counts = np.zeros(len(steps))
    for own, values in groups:
        counts[own - steps.start] = np.fmax(counts[own - steps.start], values)
    return counts
