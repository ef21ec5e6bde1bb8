"""A monitor's stored state, version 2: a NumPy .npz. docs/formats.md specifies it.

The names in this file's tables are the format. Never change them: add a version.
"""

import io
import json
from typing import Any

import numpy as np

from hetgp.watching.incidents import Run
from hetgp.watching.schedule import Schedule
from hetgp.watching.settling import Settling
from hetgp.watching.state import MonitorState
from hetgp_core import ModelFileError

VERSION = 2
# Each member, and the attribute that holds it.
_HEAD = {"names": "names", "end": "end", "read": "read", "fitted": "fitted", "level": "level"}
_ARRAYS = {
    "observed": "observed",
    "taught": "learned",
    "samples": "samples",
    "bands": "bands",
    "margins": "margins",
    "peaks": "peaks",
}
_RUN = {
    "series": "series",
    "direction": "direction",
    "start": "start",
    "last": "last",
    "points": "points",
    "worst_at": "worst_at",
    "observed": "observed",
    "expected": "expected",
    "lower": "lower",
    "upper": "upper",
    "back_at": "back_at",
    "back_for": "back_for",
}
_SETTLING = {"delay": "delay", "began_at": "began_at", "read_at": "read_at"}
_SETTLING_PAIRS = {"checksums": "checksums", "waits": "waits"}


def dump_state(state: MonitorState) -> bytes:
    pairs = _members(state.settling, _SETTLING_PAIRS)
    head = _members(state, _HEAD) | {
        "version": VERSION,
        "runs": [_members(run, _RUN) for run in state.earlier],
        "settling": _members(state.settling, _SETTLING)
        | {member: list(own.items()) for member, own in pairs.items()},
    }
    text = np.frombuffer(json.dumps(head, default=int).encode(), np.uint8)
    np.savez(file := io.BytesIO(), head=text, **_members(state, _ARRAYS))
    return file.getvalue()


def load_state(schedule: Schedule, content: bytes) -> MonitorState:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        saved = dict(file)
    try:
        saved |= json.loads(saved["head"].tobytes())
        if (version := saved.get("version", 1)) not in (1, VERSION):
            raise ModelFileError(f"The monitor's state has version {version!r:.20}. Upgrade hetgp.")
        return _state(schedule, _from_version_1(saved) if version == 1 else saved)
    except KeyError as error:
        raise ModelFileError(
            f"The monitor's state is damaged: the member {error.args[0]} is missing."
        ) from None


def _state(schedule: Schedule, saved: dict[str, Any]) -> MonitorState:
    values = _attributes(saved, _HEAD | _ARRAYS)
    values["names"] = tuple(values["names"])
    if settling := saved["settling"]:
        pairs = {member: dict(settling[member]) for member in _SETTLING_PAIRS}
        values["settling"] = Settling(**_attributes(settling | pairs, _SETTLING | _SETTLING_PAIRS))
    earlier = tuple(Run(**_attributes(run, _RUN)) for run in saved["runs"])
    return MonitorState(schedule, earlier=earlier, **values)


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Its margins could take a band below zero, and were cut off there only when served."""
    observed, bands, margins = saved["observed"], saved["bands"], saved["margins"]
    stops_at_zero = (bands[1] >= margins[1]) & ~(observed < 0).any(axis=1, keepdims=True)
    cut = np.where(stops_at_zero, np.minimum(bands[1], 0.0), 0.0)
    bands[1] -= cut
    margins[1] -= cut
    samples = np.where(np.isfinite(observed), 0.0, np.nan)
    return saved | {"samples": samples, "level": None, "runs": [], "settling": None}


def _members(record: object, table: dict[str, str]) -> dict[str, Any]:
    return {member: getattr(record, attribute) for member, attribute in table.items()}


def _attributes(saved: dict[str, Any], table: dict[str, str]) -> dict[str, Any]:
    return {attribute: saved[member] for member, attribute in table.items()}
