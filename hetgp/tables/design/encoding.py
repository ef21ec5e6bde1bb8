"""What a model remembers of its table, so that new rows are read as the old ones were."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import orjson
from pydantic import Field, ValidationError, model_validator

from hetgp.tables import names
from hetgp.tables.design.feature import Feature
from hetgp.tables.design.gathering import Gathering
from hetgp.tables.design.scalars import as_listed
from hetgp.tables.design.sizes import Role, SizeColumn
from hetgp.tables.errors import TableError, list_names, quote
from hetgp.tables.options import TableLayout
from hetgp.tables.values.cells import Floats
from hetgp.tables.values.spelling import Spelling, Stored
from hetgp_core.caching import cached_property


class Encoding(Stored):
    version: Literal[1]
    features: tuple[Feature, ...]
    target: str
    target_spelling: Spelling = Spelling()
    known_noise: str | None = None
    known_noise_spelling: Spelling = Spelling()
    # For rows without names: the inputs as offered at fit, unused ones too, and the whole table.
    offered: tuple[str, ...] = ()
    table_columns: tuple[str, ...] = ()
    target_unit: str | None = None
    on_missing: Literal["use", "drop"] = "drop"
    on_unseen: Literal["use", "error"] = "error"
    # Of a series: the input that is its axis, and those that tell one series from another.
    time: str | None = None
    by: tuple[str, ...] = ()
    skip_after_header: int = 0
    # Rows that the user had skipped below the names, by column. New files lose the same rows only.
    skipped: tuple[dict[str, str], ...] = ()
    table: int | None = None  # which of several in the file
    delimiter: str | None = None  # of a text file, so that results can be saved in its manner
    layout: TableLayout = "long"
    gathering: Gathering | None = None
    classes: tuple[str, str] | None = None  # of a target with two values: those for 0 and for 1
    sizes: dict[Role, SizeColumn] = Field(default_factory=dict)
    groups: str | None = None  # the input whose rows are related; new rows may leave it out

    @model_validator(mode="after")
    def _check(self) -> Self:
        columns = sorted(column for feature in self.features for column in feature.columns)
        if not columns or columns != list(range(len(columns))):
            raise ValueError("the features must cover each encoded column once")
        if not all(self.roles) or len(set(self.roles)) != len(self.roles):
            raise ValueError("the features, the target and the known noise need distinct names")
        if {self.target_spelling.type, self.known_noise_spelling.type} != {"number"}:
            raise ValueError("the target and the known noise must be numbers")
        for layout in (self.offered, self.table_columns):
            if layout and not set(self.written(self.feature_names)) <= set(layout):
                raise ValueError("a list of columns lacks a feature")
        if not {*self.keys, *filter(None, [self.groups])} <= set(self.feature_names):
            raise ValueError("the time, `by` and `groups` must be among the features")
        if self.gathering and self.time is None:
            raise ValueError("only a series has gathered rows")
        return self

    @classmethod
    def default(cls, input_names: Sequence[str], target: str = "y") -> Self:
        """Plain numeric inputs, for a model that was fitted on arrays."""
        labels = [names.tidy(name) for name in input_names]
        if not all(labels) or len(set(labels)) < len(labels):
            labels = ["x"] if len(labels) == 1 else [f"x{i}" for i in range(len(labels))]
        while target in labels:
            target += "_"
        features = tuple(Feature(name=name, columns=(i,)) for i, name in enumerate(labels))
        return cls(version=1, features=features, target=target)

    @classmethod
    def from_json(cls, stored: object, width: int | None = None) -> Self:
        """`width` is the number of inputs of the model that the encoding came with."""
        problem = "The model's column encoding is damaged, or was written by a newer release"
        try:
            encoding = cls.model_validate_json(orjson.dumps(stored))
        except ValidationError as error:
            first = error.errors()[0]
            place = quote(".".join(map(str, first["loc"])) or "encoding")
            raise TableError(f"{problem} ({place}: {first['msg']}).") from error
        except TypeError as error:
            raise TableError(f"{problem}.") from error
        if width is not None and encoding.width != width:
            raise TableError(f"{problem}: it has {encoding.width} inputs, and the model {width}.")
        return encoding

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @cached_property
    def width(self) -> int:
        return sum(len(feature.columns) for feature in self.features)

    @property
    def feature_names(self) -> list[str]:
        return [feature.name for feature in self.features]

    @property
    def keys(self) -> list[str]:
        """The inputs that place a row in a series. The others may be left out of a request."""
        return [] if self.time is None else [self.time, *self.by]

    @property
    def required(self) -> list[str]:
        """The inputs that new rows must have a column for."""
        return self.keys or [name for name in self.feature_names if name != self.groups]

    @property
    def input_names(self) -> list[str]:
        named = (zip(f.columns, f.input_names, strict=True) for f in self.features)
        return [name for _, name in sorted(pair for pairs in named for pair in pairs)]

    @property
    def roles(self) -> list[str]:
        """The names of the columns that the model reads."""
        noise = [] if self.known_noise is None else [self.known_noise]
        return [*self.feature_names, self.target, *noise, *(s.name for s in self.sizes.values())]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.roles, *self.table_columns]))

    def written(self, layout: Sequence[str]) -> list[str]:
        """These names, with the columns that a time is joined from in its place."""
        parts = {feature.name: feature.spelling.sources for feature in self.features}
        return list(dict.fromkeys(part for name in layout for part in parts.get(name) or [name]))

    def missing_values(self) -> list[str | float]:
        """Those that the user listed, and the codes that were found."""
        spellings = [*(feature.spelling for feature in self.features), self.target_spelling]
        listed = (as_listed(word) for word in self.target_spelling.missing_values)
        codes = sorted(code for known in spellings for code in known.codes)
        return list(dict.fromkeys([*listed, *codes]))

    def describe(self) -> dict[str, Any]:
        """The columns and how they are read, for a model's description."""
        zones = (feature.spelling.timezone for feature in self.features)
        return {
            "features": self.feature_names,
            "target": self.target,
            "target_unit": self.target_unit,
            "known_noise_sd": self.known_noise,
            "inputs": [
                {"name": f.name, "type": f.type, "categories": list(f.categories)}
                | ({"unit": f.unit} if f.unit else {})
                | ({"joined_from": f.spelling.sources} if f.spelling.parts else {})
                for f in self.features
            ],
            "encoded_features": self.input_names,
            "on_missing": self.on_missing,
            "on_unseen": self.on_unseen,
            "time": self.time,
            "by": list(self.by),
            "timezone": next(filter(None, zones), "UTC"),
            "missing_values": self.missing_values(),
            "on_bad_cell": self.target_spelling.on_bad_cell,
            "skip_after_header": self.skip_after_header,
            "table": self.table,
            "layout": self.layout,
            "aggregate": self.gathering and self.gathering.aggregate,
            "exposure": None,
            "weights": None,
            **{role: column.name for role, column in self.sizes.items()},
            "groups": self.groups,
        }

    def feature(self, name: str) -> Feature:
        position = names.match([name], self.feature_names).get(name)
        if position is None:
            for feature in self.features:
                if names.fold(name) in map(names.fold, feature.aliases):
                    return feature
            raise TableError(
                f"The model has no input {quote(name)}. "
                f"Its inputs are {list_names(self.feature_names)}.",
                column=name,
            )
        return self.features[position]

    def decode_target(self, y: Floats) -> Floats | list[str | None]:
        """As the user writes it."""
        if self.classes is None:
            return y
        return [None if value != value else self.classes[int(value)] for value in y.tolist()]

    def decode(self, x: Floats) -> dict[str, list[Any]]:
        return {feature.name: feature.decode(x) for feature in self.features}
