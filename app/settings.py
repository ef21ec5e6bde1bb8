"""Every setting of the service, read from ``HETGP_*`` environment variables."""

import json
import os
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import httpx
from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
)
from pydantic_settings import NoDecode

from app.errors import StartupError
from hetgp.limits import LimitSettings
from hetgp_core import InputError

MEGABYTE = 2**20


def _split_on_commas(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("[", '"')):
        raise ValueError("separate the values with commas, without brackets or quotes")
    return [part.strip() for part in value.split(",") if part.strip()]


def _json_object(value: object) -> object:
    with suppress(ValueError, RecursionError):  # whose message may quote a secret
        headers = json.loads(value) if isinstance(value, str) else value
        if isinstance(headers, dict) and all(
            isinstance(own, str | SecretStr) for own in headers.values()
        ):
            return headers
    raise ValueError('give a JSON object of strings, such as {"X-Scope-OrgID": "team-a"}')


def _spare_cores() -> int:
    """All cores but the one left to the API, and no more than BLAS puts to good use."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(max(cores - 1, 1), 4)


Keys = Annotated[list[SecretStr], NoDecode, BeforeValidator(_split_on_commas)]
Words = Annotated[list[str], NoDecode, BeforeValidator(_split_on_commas)]
Headers = Annotated[dict[str, SecretStr], NoDecode, BeforeValidator(_json_object)]


class Settings(LimitSettings):
    """docs/deployment.md describes each field."""

    data_dir: Path = Path("hetgp-data")
    database_url: SecretStr | None = None
    database_timeout_seconds: PositiveFloat = 15

    api_keys: Keys = Field(default=[])
    read_keys: Keys = Field(default=[])
    allow_anonymous: bool = False
    allowed_hosts: Words = Field(default=[])
    cors_origins: Words = Field(default=[])
    root_path: str = ""

    max_model_mb: PositiveFloat = 2048
    max_queued_jobs: PositiveInt = 100
    model_cache_mb: PositiveFloat = 1024
    reply_cache_mb: float = Field(default=32, ge=0, allow_inf_nan=False)
    large_request_slots: PositiveInt = 2
    large_request_wait_seconds: float = Field(default=30, gt=0, le=3600)
    large_requests_memory_mb: PositiveFloat = 8192

    keep_versions: PositiveInt | None = None
    keep_jobs_days: float | None = Field(default=None, ge=0, allow_inf_nan=False)

    prometheus_url: SecretStr | None = None
    prometheus_token: SecretStr | None = None
    prometheus_headers: Headers = Field(default={})
    prometheus_ca_file: Path | None = None
    prometheus_timeout_seconds: float = Field(default=30, gt=0, le=3600)
    max_monitor_series: PositiveInt = 1000

    embedded_worker: bool = True
    fit_slots: PositiveInt = 1
    small_fit_values: int = Field(default=4000, ge=0)
    fit_threads: PositiveInt = Field(default_factory=_spare_cores)
    fit_niceness: int = Field(default=10, ge=0, le=19)
    max_fit_seconds: PositiveFloat = 3600
    max_fit_memory_mb: PositiveFloat = 8192
    lease_seconds: float = Field(default=30, ge=1)
    heartbeat_file: Path | None = None

    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: list[str]) -> list[str]:
        if not all(origin == "*" or "://" in origin for origin in origins):
            raise ValueError("an origin has a scheme, as in https://grafana.example.com")
        return [origin.lower().rstrip("/") for origin in origins]

    @field_validator("root_path")
    @classmethod
    def _plain_prefix(cls, path: str) -> str:
        parts = [part for part in path.split("/") if part]
        if not all(re.fullmatch(r"[\w.~-]+", part, re.ASCII) and part.strip(".") for part in parts):
            raise ValueError("give only a path such as /gp, of letters, digits and - _ . ~")
        return "".join(f"/{part}" for part in parts)

    @field_validator("database_url")
    @classmethod
    def _supported_database(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgres", "sqlite:///")):
            raise ValueError("use postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///PATH")
        return url

    @field_validator("prometheus_url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None:
            return None
        with suppress(httpx.InvalidURL):  # whose message may quote a part of the password
            parts = httpx.URL(url.get_secret_value())
            if parts.scheme in ("http", "https") and parts.host and b"@" not in parts.raw_path:
                return url
        raise ValueError("use http://HOST:9090 or https://USER:PASSWORD@HOST, percent-encoded")

    @field_validator("prometheus_token")
    @classmethod
    def _fit_for_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token and not re.fullmatch(r"[!-~]+", token.get_secret_value().strip()):
            raise ValueError("give the token alone, with no spaces")
        return SecretStr(token.get_secret_value().strip()) if token else None

    @field_validator("prometheus_headers")
    @classmethod
    def _legal_headers(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
                raise ValueError("a header's name has only letters, digits and - _ .")
            if name.lower() in ("content-length", "content-type", "transfer-encoding"):
                raise ValueError(f"leave out {name}, which each request sets itself")
            if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value.get_secret_value()):
                raise ValueError("a header's value is one line of ASCII, with no space at its ends")
        return headers

    @field_validator("prometheus_ca_file")
    @classmethod
    def _holds_certificates(cls, file: Path | None) -> Path | None:
        try:
            if file:
                ssl.create_default_context(cafile=file)
        except OSError:
            raise ValueError("give a readable file of PEM certificates") from None
        return file

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_keys)

    @property
    def max_model_bytes(self) -> int:
        return int(self.max_model_mb * MEGABYTE)


def load_settings() -> Settings:
    """Raises StartupError, naming the variable, if one is bad."""
    try:
        return Settings.load()
    except InputError as error:
        raise StartupError(str(error)) from None
