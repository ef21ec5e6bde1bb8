"""Cut a panel into shards of whole series, and join them again.

Given the shared parts, which every shard carries, the series are independent. So a shard is fitted,
stored, updated and asked alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hetgp_core.data.rows import TrainingRows
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import Key, Shared

# A shard is a few seconds' work. A series costs about as much as this many rows, on top of its own.
_SHARD_ROWS, _ROWS_A_SERIES = 80_000, 800


def split(panel: Panel) -> list[Panel]:
    """The cuts depend on the rows alone, and never on how many processes there are."""
    keys = sorted(panel.members)
    cost = np.array([len(panel.members[key]) + _ROWS_A_SERIES for key in keys])
    count = -(-int(cost.sum()) // _SHARD_ROWS)
    if count == 1:
        return [panel]
    shard = (np.cumsum(cost) - cost // 2) * count // (cost.sum() + 1)
    places = np.split(np.arange(len(keys)), np.flatnonzero(np.diff(shard)) + 1)
    parts = [subset(panel, [keys[place] for place in own]) for own in places]
    return [replace(parts[0], set_aside=panel.set_aside), *parts[1:]]


def subset(panel: Panel, keys: list[Key]) -> Panel:
    rows = np.sort(np.concatenate([panel.members[key] for key in keys]))
    planned = panel.planned
    if planned is not None:
        groups = panel.roles.groups(planned)
        # A plan for a series with no rows yet stays with every shard, as does one for several.
        wanted = set(keys)
        own = [rows for key, rows in groups.items() if key in wanted or key not in panel.members]
        planned = planned[np.sort(np.concatenate(own))] if own else None
    return replace(
        panel,
        rows=panel.rows.taken(rows),
        sites=panel.sites[:, rows],
        series={key: panel.series[key] for key in keys if key in panel.series},
        planned=planned,
        set_aside=None,
        shared=panel.shared and panel.shared.for_keys(keys),
        as_of=panel.latest if panel.series else panel.as_of,
    )


def merged(parts: Sequence[Panel]) -> Panel:
    """The rows come in the order of their numbers."""
    if len(parts) == 1:
        return parts[0]
    rows = _joined([part.rows for part in parts])
    order = np.argsort(rows.numbers, kind="stable")
    planned = [part.planned for part in parts if part.planned is not None]
    set_aside = [part.set_aside for part in parts if part.set_aside is not None]
    shared = [part.shared for part in parts if part.shared is not None]
    return replace(
        parts[0],
        rows=rows.taken(order),
        sites=np.concatenate([part.sites for part in parts], axis=1)[:, order],
        series={key: one for part in parts for key, one in part.series.items()},
        planned=np.vstack(planned) if planned else None,
        set_aside=_joined(set_aside) if set_aside else None,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        as_of=max(part.latest for part in parts),
        shared=Shared.merged(shared) if shared else None,
    )


def _joined(parts: Sequence[TrainingRows]) -> TrainingRows:
    """By halves, so that no row is copied once for each part."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return _joined(parts[:half]).followed_by(_joined(parts[half:]), None)
