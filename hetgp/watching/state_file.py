"""A monitor's stored state, version 1: a NumPy .npz. docs/formats.md specifies it.

The keys of `_HEAD` and `_ARRAYS` are the format. Never change them: add a version.
"""

import io
import json
from typing import Any

import numpy as np

from hetgp.watching.schedule import Schedule
from hetgp.watching.state import MonitorState
from hetgp_core import ModelFileError

VERSION = 1  # also of a state that names none
# Each member, and the attribute that holds it.
_HEAD = {"names": "names", "end": "end", "read": "read", "fitted": "fitted"}
_ARRAYS = {
    "observed": "observed",
    "taught": "learned",
    "bands": "bands",
    "margins": "margins",
    "peaks": "peaks",
}


def dump_state(state: MonitorState) -> bytes:
    head = {member: getattr(state, attribute) for member, attribute in _HEAD.items()}
    arrays = {member: getattr(state, attribute) for member, attribute in _ARRAYS.items()}
    text = json.dumps(head | {"version": VERSION}).encode()
    np.savez(file := io.BytesIO(), head=np.frombuffer(text, np.uint8), **arrays)
    return file.getvalue()


def load_state(schedule: Schedule, content: bytes) -> MonitorState:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        saved = dict(file)
    if "head" not in saved:
        raise ModelFileError("The monitor's state is damaged: the member head is missing.")
    saved |= json.loads(saved["head"].tobytes())
    if (version := saved.get("version", 1)) != VERSION:
        raise ModelFileError(f"The monitor's state has version {version!r:.20}. Upgrade hetgp.")
    members = _HEAD | _ARRAYS
    if missing := next((member for member in members if member not in saved), None):
        raise ModelFileError(f"The monitor's state is damaged: the member {missing} is missing.")
    values: dict[str, Any] = {attribute: saved[member] for member, attribute in members.items()}
    values["names"] = tuple(values["names"])
    return MonitorState(schedule, **values)
