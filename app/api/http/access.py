"""Who may ask for what. Checked before any body is read; a new route is closed by default."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from urllib.parse import unquote_to_bytes

from pydantic import SecretStr
from starlette.types import Scope

from app.errors import Forbidden, Unauthorized, quoted
from app.settings import Settings

PROBES = ("/health", "/ready")
# Pages and scripts that hold no data. They must load, to be able to ask for a key.
_PUBLIC = re.compile(r"/|/docs|/openapi\.json|/favicon\.ico|/embed|/(static|docs-static)/.*")
# These take a body but change nothing.
_READING_POSTS = re.compile(
    r"/predict|/compare|/models/[^/]+/(score|sample|suggest|explain|forecast)"
    r"|/page/(answer|why|what-if|forecast|values|predict)/[^/]+"
)
# How containers name their host. Nobody can register a name in .internal.
_CONTAINER_HOSTS = ("host.docker.internal", "host.containers.internal")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]+)?")


class Access:
    def __init__(self, settings: Settings) -> None:
        self._has_keys = settings.has_keys
        self._api_keys = _digests(settings.api_keys)
        self._read_keys = _digests(settings.read_keys)
        self._anonymous = settings.allow_anonymous
        self._hosts = {_host_name(host.lower()) for host in settings.allowed_hosts}
        self._hosts.update(_CONTAINER_HOSTS)
        self._origins = set(settings.cors_origins)

    def check(self, scope: Scope, headers: Mapping[bytes, bytes]) -> None:
        """Raise unless the request may go on. Takes ``key`` out of the query either way."""
        url_key = _take_key(scope)
        path = own_path(scope)
        if path in PROBES:
            return
        if not self._has_keys:
            self._check_neighbourhood(scope, headers)
        elif not is_public(scope["method"], path):
            self._check_key(scope["method"], path, _header_key(headers), url_key)

    def _check_key(self, method: str, path: str, key: bytes | None, url_key: bytes | None) -> None:
        is_get = method == "GET"
        if key is None and url_key is not None:
            if is_get and _among(url_key, self._read_keys):
                return
            raise Unauthorized(
                "?key= takes only a read key, and only on GET. "
                "Send other keys as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'."
            )
        if key is None:
            raise Unauthorized("Send a key, as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'.")
        may_write, may_read = _among(key, self._api_keys), _among(key, self._read_keys)
        if not (may_write or may_read):
            raise Unauthorized("This key is not valid.")
        if not (may_write or only_reads(method, path)):
            raise Forbidden("A read key can only read and predict. Use one of HETGP_API_KEYS.")

    def _check_neighbourhood(self, scope: Scope, headers: Mapping[bytes, bytes]) -> None:
        """With no keys, keep out other machines, and other sites' pages in a local browser."""
        local = (scope.get("server") or ("",))[0]
        if not self._anonymous and _address(local) and not is_loopback(local):
            raise Forbidden(
                "With no keys set, this service answers only on loopback. "
                "Set HETGP_API_KEYS, or HETGP_ALLOW_ANONYMOUS=true to let anyone in."
            )
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._knows(_host_name(host), local):
            raise Forbidden(
                f"With no keys set, the Host {quoted(host)} is refused. "
                "Set HETGP_API_KEYS, or list the name in HETGP_ALLOWED_HOSTS."
            )
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        is_own = origin in ("", f"http://{host}", f"https://{host}")
        if not (is_own or origin in self._origins or "*" in self._origins):
            raise Forbidden(
                f"With no keys set, requests from the Origin {quoted(origin)} are refused. "
                "List it in HETGP_CORS_ORIGINS."
            )

    def _knows(self, name: str, local: str) -> bool:
        if name == local or is_loopback(name) or name in self._hosts or "*" in self._hosts:
            return True
        # A foreign page can point its own name at us, but it cannot own an address.
        return self._anonymous and _address(name) is not None


def own_path(scope: Scope) -> str:
    """Without the prefix under which a proxy serves us."""
    path: str = scope["path"].removeprefix(scope.get("root_path", ""))
    return path


def only_reads(method: str, path: str) -> bool:
    return method == "GET" or (method == "POST" and _READING_POSTS.fullmatch(path) is not None)


def is_public(method: str, path: str) -> bool:
    return method == "GET" and (path in PROBES or _PUBLIC.fullmatch(path) is not None)


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


@lru_cache(maxsize=64)
def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _host_name(host: str) -> str:
    match = _HOST.fullmatch(host)
    return (match[1] or match[2]) if match else host


def _header_key(headers: Mapping[bytes, bytes]) -> bytes | None:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    return (token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key")) or None


def _take_key(scope: Scope) -> bytes | None:
    if b"key=" not in scope["query_string"]:
        return None
    pairs: list[bytes] = scope["query_string"].split(b"&")
    keys = [pair.removeprefix(b"key=") for pair in pairs if pair.startswith(b"key=")]
    scope["query_string"] = b"&".join(pair for pair in pairs if not pair.startswith(b"key="))
    return unquote_to_bytes(keys[0]) if keys else None


def _digests(keys: Iterable[SecretStr]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _among(key: bytes, digests: list[bytes]) -> bool:
    """Compares with every key, at equal length, so the time taken tells nothing."""
    digest = hashlib.sha256(key).digest()
    return sum(hmac.compare_digest(digest, known) for known in digests) > 0
