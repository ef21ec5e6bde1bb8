"""Ids such as ``model_5f0c...``. No model name may have this form."""

import re
import secrets
from typing import Literal

Kind = Literal["data", "job", "model", "monitor", "run", "shard", "worker"]

_ID = re.compile(r"([a-z]+)_[0-9a-f]{24}")


def new_id(kind: Kind) -> str:
    return f"{kind}_{secrets.token_hex(12)}"


def is_id(text: str, kind: Kind) -> bool:
    match = _ID.fullmatch(text)
    return match is not None and match[1] == kind
