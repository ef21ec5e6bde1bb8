"""How a model file carries its column encoding: in `Model.metadata`.

The service stores, exports and imports this one file, and the command line writes and reads it.
"""

from typing import Any

from hetgp.tables import Encoding, TrainingData
from hetgp_core import Model, ModelFileError


def metadata_for(training: TrainingData) -> dict[str, Any]:
    """What to give `Model.with_metadata` after fitting these data."""
    return {"encoding": training.encoding.to_json(), "table_warnings": list(training.warnings)}


def encoding_of(model: Model) -> Encoding:
    """A model fitted in Python has none, and takes plain numbers."""
    stored = model.metadata.get("encoding")
    if stored is None:
        return Encoding.default(list(model.input_names))
    return Encoding.from_json(stored, width=model.x.shape[1])


def describe(model: Model, encoding: Encoding) -> dict[str, Any]:
    """The core's description of a model, joined with what is known of its table."""
    of_the_fit, warnings = model.describe(), model.metadata.get("table_warnings", [])
    if not (isinstance(warnings, list) and all(isinstance(text, str) for text in warnings)):
        raise ModelFileError("The model file is damaged: its table_warnings are not text.")
    return {
        **of_the_fit,
        "features": encoding.feature_names,
        "target": encoding.target,
        "known_noise_sd": encoding.known_noise,
        "inputs": [
            {"name": feature.name, "type": feature.type, "categories": list(feature.categories)}
            for feature in encoding.features
        ],
        "encoded_features": encoding.input_names,
        "warnings": [*warnings, *of_the_fit["warnings"]],
    }
