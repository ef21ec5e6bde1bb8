"""Model names, and the references that pick a model: an id, a name or ``name@3``."""

import re
import unicodedata

from app.store.ids import is_id

MAX_NAME_LENGTH = 100

_VERSIONED = re.compile(r"(.+)@([0-9]{1,9})")
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}


def checked_name(name: str) -> str:
    """The name in its stored form. Raises ValueError for one that a URL could not refer to."""
    name = unicodedata.normalize("NFC", name).strip()
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    if any(c in "/\\@" or unicodedata.category(c) in _UNPRINTABLE for c in name):
        raise ValueError("a name cannot hold /, \\, @ or control characters")
    if name in (".", "..") or is_id(name, "model"):
        raise ValueError("this would be taken for a folder or a model's id; choose another name")
    return name


def split_reference(reference: str) -> tuple[str, int | None]:
    """The name and version in ``name`` or ``name@3``. Raises ValueError if it is neither."""
    if versioned := _VERSIONED.fullmatch(reference):
        return checked_name(versioned[1]), int(versioned[2])
    return checked_name(reference), None


def name_of(lineage: str | None) -> str | None:
    """A lineage without a name goes by the id of its first version."""
    return None if lineage is None or is_id(lineage, "model") else lineage
