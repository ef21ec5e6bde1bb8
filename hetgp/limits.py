"""The limits on a table, from ``HETGP_MAX_*`` environment variables."""

from typing import Self

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from hetgp.tables import Limits
from hetgp_core import InputError


class LimitSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="HETGP_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    max_body_mb: PositiveFloat = 1024
    max_rows: PositiveInt = 12_000_000
    max_series: PositiveInt = 30_000
    max_columns: PositiveInt = 2000
    max_features: PositiveInt = 100
    max_prediction_rows: PositiveInt = 100_000
    max_json_depth: int = Field(default=32, ge=4, le=200)

    @classmethod
    def load(cls) -> Self:
        """Raises InputError, naming the variable, if one is bad."""
        try:
            return cls()
        except ValidationError as error:
            fault = error.errors()[0]
            reason = fault["msg"].removeprefix("Value error, ")
            raise InputError(f"Bad HETGP_{str(fault['loc'][0]).upper()}: {reason}.") from None

    @property
    def max_body_bytes(self) -> int:
        return int(self.max_body_mb * 2**20)

    @property
    def limits(self) -> Limits:
        return Limits(
            max_bytes=self.max_body_bytes,
            max_rows=self.max_rows,
            max_series=self.max_series,
            max_columns=self.max_columns,
            max_features=self.max_features,
            max_prediction_rows=self.max_prediction_rows,
            max_json_depth=self.max_json_depth,
        )
