"""A model's training rows, as the material of refits and as questions to another model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetgp import refits, tables
from hetgp.answers.flat import Floats
from hetgp.description import describe, encoding_of
from hetgp.progress import Report
from hetgp.tables import Encoding, Inputs, Limits
from hetgp.validating import identities
from hetgp.validating.identities import Hashes, Places
from hetgp_core import Model
from hetgp_core.caching import cached_property

# Of a description, what only the user can have chosen. The rest may have been learned.
_ALWAYS_STATED = ("holidays", "on_missing", "on_unseen", "inference")
_AS_IN_THE_PAPER = {"transform": "none", "target_bounds": "none"}


@dataclass(frozen=True)
class OwnRows:
    core: Model
    limits: Limits
    ignored: frozenset[str] = frozenset()  # inputs that do not tell one row from another

    def __len__(self) -> int:
        return len(self.core.y)

    @cached_property
    def encoding(self) -> Encoding:
        return encoding_of(self.core)

    @cached_property
    def inputs(self) -> list[str]:
        return [name for name in self.encoding.feature_names if name not in self.ignored]

    @cached_property
    def hashes(self) -> dict[str, Hashes]:
        """Of each input and the target."""
        every = identities.column_hashes(self.encoding, self.core.x, self.core.y)
        return {name: column for name, column in every.items() if name not in self.ignored}

    @cached_property
    def options(self) -> dict[str, Any]:
        """Those of the fit as they were asked for: what was resolved has seen every row."""
        encoding, stated = self.encoding, self.core.metadata.get("options")
        if not isinstance(stated, dict):  # from an earlier release, or from hetgp_core
            described = describe(self.core, encoding)
            stated = {name: described[name] for name in _ALWAYS_STATED}
            stated |= _AS_IN_THE_PAPER if "paper's model" in described["reason"] else {}
        zones = (feature.spelling.timezone for feature in encoding.features)
        return stated | {
            "time": encoding.time or "none",
            "by": list(encoding.by) or None,
            "timezone": next(filter(None, zones), None),
        }

    def column(self, name: str) -> Floats:
        """The target, or an input that is no category."""
        if name == self.encoding.target:
            return self.core.y
        return self.core.x[:, self.encoding.feature(name).columns[0]]

    def table(self, rows: Places | None = None) -> tables.Table:
        return refits.own_table(self.core, self.encoding, self.limits, rows)

    def refit(self, rows: Places, progress: Report | None = None) -> Model:
        """From scratch, on only these rows."""
        plan = refits.plan_refit(self.core, self.encoding, self.options, self.limits, rows)
        return plan.run(None, progress)

    def read_by(self, other: Model, rows: Places) -> Inputs:
        """A row with a category that `other` would refuse counts as incomplete."""
        encoding = encoding_of(other)
        usable = np.ones(len(rows), np.bool_)
        for feature in encoding.features:
            may_refuse = feature.type == "category" and encoding.on_unseen == "error"
            if may_refuse and feature.name in self.encoding.feature_names:
                own = self.encoding.feature(feature.name)
                known = [feature.code(level) is not None for level in own.categories]
                usable &= np.array([*known, True])[identities.level_codes(own, self.core.x[rows])]
        numbers = self.core.row_numbers[rows]
        if not usable.any():
            return Inputs(np.empty((0, encoding.width)), usable, numbers, np.empty(0))
        inputs = tables.encode(encoding, self._table_for(other, rows[usable]))
        if encoding.known_noise is None and (sd := self.core.known_noise_sd) is not None:
            inputs = replace(inputs, known_noise_sd=sd[rows[usable]][inputs.complete])
        usable[usable] = inputs.complete
        return replace(inputs, complete=usable, row_numbers=numbers, unseen={})

    def _table_for(self, other: Model, rows: Places) -> tables.Table:
        """An input that only `other` has was constant here, and gets its commonest value there."""
        table, theirs = self.table(rows), OwnRows(other, self.limits)
        for name in set(theirs.encoding.feature_names) - set(table.names):
            commonest = identities.copies(theirs.hashes[name]).argmax()
            usual = theirs.table(np.full(len(rows), commonest))
            cells = (*table.cells, usual.cells[usual.names.index(name)])
            table = replace(table, written_names=(*table.written_names, name), cells=cells)
        return table


def time_column(encoding: Encoding) -> str | None:
    """A series' axis, or a table's only input that is a time."""
    dated = [feature.name for feature in encoding.features if feature.type == "timestamp"]
    return encoding.time or (dated[0] if len(dated) == 1 else None)
