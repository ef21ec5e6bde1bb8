"""How a model file carries its column encoding: in `Model.metadata`.

The service stores, exports and imports this one file, and the command line writes and reads it.
"""

from typing import Any

from hetgp import spans
from hetgp.tables import Encoding, TrainingData
from hetgp_core import Model, ModelFileError
from hetgp_core.forecast import SeriesModel

# What holds of the paper's model. A description that the first release stored has none of these.
WITHOUT_ADDITIONS: dict[str, Any] = {
    "kind": "regression",
    "reason": "It is the paper's model.",
    "transform": "none",
    "target_bounds": None,
    "on_missing": "drop",
    "on_unseen": "error",
    "time": None,
    "by": [],
    "seasons": [],
    "timezone": "UTC",
    "holidays": None,
    "missing_values": [],
    "on_bad_cell": "error",
    "skip_after_header": 0,
    "table": None,
    "layout": "long",
    "aggregate": None,
    "likelihood": "gaussian",
    "positive": None,
    "exposure": None,
    "weights": None,
    "groups": None,
}


def metadata_for(training: TrainingData) -> dict[str, Any]:
    """What to give `Model.with_metadata` after fitting these data."""
    return {"encoding": training.encoding.to_json(), "table_warnings": list(training.warnings)}


def encoding_of(model: Model) -> Encoding:
    """A model fitted in Python has none, and takes plain numbers."""
    stored = model.metadata.get("encoding")
    if stored is None:
        return Encoding.default(list(model.input_names))
    encoding = Encoding.from_json(stored, width=model.x.shape[1])
    if (encoding.time is not None) != isinstance(model, SeriesModel):
        raise ModelFileError("The model file is damaged: its encoding is of another kind of model.")
    return encoding


def describe(model: Model, encoding: Encoding) -> dict[str, Any]:
    """The core's description of a model, joined with what is known of its table."""
    of_the_fit, metadata = model.describe(), model.metadata
    warnings = metadata.get("table_warnings", [])
    if not (isinstance(warnings, list) and all(isinstance(text, str) for text in warnings)):
        raise ModelFileError("The model file is damaged: its table_warnings are not text.")
    described = {
        **WITHOUT_ADDITIONS,
        **of_the_fit,
        **encoding.describe(),
        "kind": "regression" if encoding.time is None else "series",
        **{
            name: text
            for name in ("reason", "holidays")
            if isinstance(text := metadata.get(name), str)
        },
        "warnings": [*warnings, *of_the_fit["warnings"]],
    }
    if encoding.time is not None and encoding.feature(encoding.time).type == "timestamp":
        described["seasons"] = [spans.spelled(period) for period in described["seasons"]]
        described["step"] = spans.spelled(described["step"])
    if encoding.classes or described["likelihood"] == "binary":
        described["positive"] = encoding.classes[1] if encoding.classes else "1"
    if encoding.gathering:
        described["step"] = encoding.gathering.step
    return described
