"""Entity tags, so that a client which has a reply need not be sent it again."""

import hashlib

from fastapi import Request


def tag_of(*parts: bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(b"%d:" % len(part))
        digest.update(part)
    return f'"{digest.hexdigest()[:32]}"'


def is_fresh(request: Request, tag: str) -> bool:
    """If-None-Match compares weakly (RFC 9110): proxies that compress put W/ before a tag."""
    listed = ",".join(request.headers.getlist("if-none-match")).split(",")
    return any(entry.strip().removeprefix("W/") in (tag, "*") for entry in listed)
