"""Two versions of a model: whether they take the same columns, and which rows they share."""

from dataclasses import dataclass
from typing import Self

from hetgp.description import encoding_of
from hetgp.tables import Encoding, Limits
from hetgp.tables.errors import list_names, quote
from hetgp.validating import identities
from hetgp.validating.identities import Hashes, Places
from hetgp.validating.own_rows import OwnRows
from hetgp_core import Model, Prediction
from hetgp_core.caching import cached_property

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Versions:
    live: OwnRows
    new: OwnRows

    @classmethod
    def of(cls, live: Model, new: Model, limits: Limits) -> Self:
        ignored = _all_but_constant(live, new) | _all_but_constant(new, live)
        return cls(OwnRows(live, limits, ignored), OwnRows(new, limits, ignored))

    @cached_property
    def whole_rows(self) -> tuple[Hashes, Hashes]:
        return identities.joined(self.live.hashes), identities.joined(self.new.hashes)

    @cached_property
    def shared(self) -> tuple[Places, Places]:
        """The rows that are the same in both, by their places in each."""
        return identities.matched(*self.whole_rows)

    @cached_property
    def dropped(self) -> Places:
        return identities.others(self.shared[0], len(self.live))

    @cached_property
    def added(self) -> Places:
        return identities.others(self.shared[1], len(self.new))

    @cached_property
    def live_left_out(self) -> Prediction:
        return self.live.core.leave_one_out()

    def other_columns(self) -> str | None:
        """How a request that the live version answers would fail, or mean something else."""
        live, new = self.live.encoding, self.new.encoding
        if new.target != live.target:
            return f"The new version predicts {quote(new.target)}, not {quote(live.target)}."
        for role, was in _roles(live).items():
            if (now := _roles(new)[role]) != was:
                return f"The new version's `{role}` is {_shown(now)}, not {_shown(was)}."
        if lacking := [name for name in self.live.inputs if name not in self.new.inputs]:
            return f"The new version has other inputs: it lacks {list_names(lacking)}."
        if further := [name for name in self.new.inputs if name not in self.live.inputs]:
            return f"The new version has other inputs: it also needs {list_names(further)}."
        units = [(live.target, live.target_unit, new.target_unit)]
        for name in self.live.inputs:
            before, after = live.feature(name), new.feature(name)
            units.append((name, before.unit, after.unit))
            if before.type != after.type:
                return (
                    f"The new version has other inputs: {quote(name)} was a {before.type}, "
                    f"and is now a {after.type}."
                )
        if (new.time, set(new.by)) != (live.time, set(live.by)):
            return f"The new version is {_kind(new)}, and the live one is {_kind(live)}."
        for name, was, now in units:
            if was and now and was != now:
                return f"The new version has {quote(name)} in {quote(now)}, not in {quote(was)}."
        return None


def _all_but_constant(core: Model, other: Model) -> frozenset[str]:
    """The inputs that hardly vary, and that the other fit was sent but left out as constant.

    A rare flag comes and goes with the rows. That is no change of the columns.
    """
    own, theirs = encoding_of(core), encoding_of(other)
    left_out = (set(own.feature_names) & set(theirs.offered)) - set(theirs.feature_names)
    if not left_out:
        return frozenset()
    hashes, least = identities.column_hashes(own, core.x, core.y), _NEARLY_ALL * len(core.y)
    return frozenset(name for name in left_out if identities.copies(hashes[name]).max() >= least)


def _roles(encoding: Encoding) -> dict[str, str | None]:
    """What a request must send, and what `mean` is the chance of."""
    exposure = encoding.sizes.get("exposure")
    return {
        "exposure": exposure.name if exposure else None,
        "positive": encoding.classes[1] if encoding.classes else None,
    }


def _shown(name: str | None) -> str:
    return "none" if name is None else quote(name)


def _kind(encoding: Encoding) -> str:
    if encoding.time is None:
        return "a regression"
    by = f" by {list_names(encoding.by)}" if encoding.by else ""
    return f"a series along {quote(encoding.time)}{by}"
