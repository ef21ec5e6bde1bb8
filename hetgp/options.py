"""The options of a fit and an update: the same over HTTP, in Python and on the command line."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, FiniteFloat, ValidationInfo, field_validator

from hetgp.tables import ReadOptions
from hetgp.tables.design.gathering import Aggregate
from hetgp.tables.errors import quote
from hetgp.tables.values.zones import is_zone

_MODES = ["auto", "varying", "constant", "integrated"]
_OF_THE_PAPER = {"noise", "signal", "kernel", "inference", "hyperparameters"}
_OF_THE_TABLE = {"target", "features"}
_NAMING_COLUMNS = ("target", "features", "time", "by", "exposure", "weights", "groups")
_OPEN_ENDS = ("", "null", "none", "None", "inf", "-inf", math.inf, -math.inf)

_Names = Annotated[list[str], Field(fail_fast=True)]
_Bounds = list[FiniteFloat | None] | Literal["auto", "none"]
_Seasons = Annotated[list[FiniteFloat | str], Field(max_length=8)] | Literal["auto", "none"]


def _choice(values: list[str], description: str) -> Any:
    """The values are listed for /docs. hetgp_core judges them."""
    return Field(default=values[0], description=description, json_schema_extra={"enum": [*values]})


class ShapeOptions(ReadOptions):
    step: str | None = Field(
        default=None, description="First gather the rows into periods, such as `1d`, `1w` or `1M`."
    )
    aggregate: Aggregate | None = Field(
        default=None, description="How `step` combines a period's rows. Default: `sum`."
    )


class FitOptions(ShapeOptions):
    target: str | None = Field(default=None, description="The column to predict. Default: `y`.")
    features: _Names | None = Field(default=None, description="Default: all other columns.")
    noise: str = _choice(_MODES, "How the noise variance may depend on the inputs.")
    signal: str = _choice(_MODES, "How the signal variance may depend on the inputs.")
    kernel: str = _choice(
        ["auto", "squared_exponential", "matern52", "matern32"], "The function's covariance."
    )
    ard: bool = Field(default=True, description="One length-scale for each input.")
    inference: str = _choice(["ep", "ep_factorized", "ep_mc", "mcmc"], "The inference method.")
    hyperparameters: dict[str, Any] | None = Field(
        default=None, description="Starting values, in the shape that GET /models/{model} shows."
    )
    optimize: bool = Field(default=True, description="False keeps `hyperparameters` as given.")
    seed: int = Field(default=0, description="The same request, the same model.")

    likelihood: Literal["auto", "gaussian", "count", "binary", "tweedie"] = Field(
        default="auto", description="What kind of value the target is."
    )
    positive: str | None = Field(
        default=None, description="Of a target with two values, the one whose chance `mean` is."
    )
    exposure: str | None = Field(
        default=None, description="A column to which the expected target is proportional."
    )
    weights: str | None = Field(
        default=None, description="A column: a row of weight w is the average of w observations."
    )
    groups: str | None = Field(
        default=None, description="A column whose rows are related, such as a patient's id."
    )
    transform: Literal["auto", "none", "log"] = Field(
        default="auto", description="The scale on which the target is modelled."
    )
    target_bounds: _Bounds = Field(
        default="auto", description="`auto`, `none`, or a pair such as `[0, 100]` or `[0, null]`."
    )
    on_missing: Literal["use", "drop"] = Field(
        default="use", description="`drop` leaves out rows with a missing input, and predicts null."
    )
    on_unseen: Literal["use", "error"] = Field(
        default="use", description="What a category that the fit never saw gets."
    )
    time: str = Field(
        default="auto", description="The column along which the rows form a series, or `none`."
    )
    by: _Names | None = Field(
        default=None, description="Columns that tell one series from another."
    )
    seasons: _Seasons = Field(
        default="auto", description="`auto`, `none`, or periods such as `1d,7d,1y`."
    )
    timezone: str | None = Field(
        default=None,
        description="An IANA name: the clock of the seasons and of times with no offset.",
    )
    holidays: str | None = Field(
        default=None, max_length=60, description="A country, such as `US` or `DE-BY`."
    )

    @property
    def names_the_papers_model(self) -> bool:
        named = (getattr(self, name) for name in _OF_THE_PAPER & self.model_fields_set)
        return any(value not in ("auto", None) for value in named)

    @property
    def sought(self) -> list[str]:
        return named_columns(dict(self) | {"target": self.target or "y"})

    def of_the_model(self) -> dict[str, Any]:
        """As JSON, those given that would apply to any rows, however they were read."""
        own = FitOptions.model_fields.keys() - ShapeOptions.model_fields.keys() - _OF_THE_TABLE
        return self.model_dump(mode="json", include=own & self.model_fields_set)

    @field_validator("target", "time", "exposure", "weights", "groups", mode="before")
    @classmethod
    def _label_is_a_name(cls, value: Any) -> Any:
        return _as_name(value)

    @field_validator("positive", mode="before")
    @classmethod
    def _value_as_written(cls, value: Any) -> Any:
        return str(value).lower() if isinstance(value, Real | np.bool_) else value

    @field_validator("features", "by", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, value: Any) -> Any:
        listed = [value] if isinstance(value, str | Integral) else value
        return list(map(_as_name, listed)) if isinstance(listed, list | tuple) else listed

    @field_validator("target_bounds", "seasons", mode="before")
    @classmethod
    def _word_or_list(cls, value: Any, field: ValidationInfo) -> Any:
        if isinstance(value, str):
            value = value.strip("[]() ").split(",")
        if not isinstance(value, list | tuple | np.ndarray):
            value = [] if value is None else [value]
        items = [item.strip(" \"'") if isinstance(item, str) else item for item in value]
        if items in (["auto"], ["none"], []):
            return items[0] if items else "none"
        if field.field_name == "seasons":
            return items
        ends = [None if end in _OPEN_ENDS else end for end in items]
        if len(ends) != 2:
            raise ValueError("give auto, none, or a pair such as [0, 100] or [0, null]")
        return ends

    @field_validator("target_bounds")
    @classmethod
    def _in_order(cls, ends: Any) -> Any:
        if isinstance(ends, list) and None not in ends and ends[0] >= ends[1]:
            raise ValueError("the lower bound must be below the upper one")
        return ends

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_zone(name):
            raise ValueError(f"{quote(name)} is not a time zone. Give one such as Europe/Berlin")
        return name


class UpdateOptions(ShapeOptions):
    keep_last: int | None = Field(
        default=None, ge=2, le=10**9, description="Keep only this many of the newest rows."
    )
    optimize: bool = Field(default=True, description="False keeps the hyperparameters.")
    on_repeat: Literal["add", "replace"] = Field(
        default="add",
        description="What becomes of a row at a time and series that the model already holds.",
    )

    @property
    def replaces(self) -> bool:
        return self.on_repeat == "replace"


def _as_name(label: Any) -> Any:
    """A frame's column may be labelled with a number."""
    return str(label) if isinstance(label, Integral) and not isinstance(label, bool) else label


def named_columns(options: Mapping[str, Any]) -> list[str]:
    """The columns that a fit's options name, any of which may be a level of a pandas index."""
    values = (options.get(name) for name in _NAMING_COLUMNS)
    return [str(name) for value in values for name in np.ravel([] if value is None else value)]
