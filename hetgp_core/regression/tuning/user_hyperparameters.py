"""Hyperparameters as users give and see them: nested dictionaries, in the data's own units."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters
from hetgp_core.regression.gp.columns import FAMILIES, INTERACTION, PAIR, SHARED, Columns
from hetgp_core.sites import PHI, THETA, F

GivenHyperparameters = Mapping[str, Any]
Parsed = dict[str, dict[str, Array]]

_LATENTS = {"function": F, "log_noise": THETA, "log_signal": PHI}
_KERNEL_KEYS = ("variance", "lengthscale")
_KEYS = {"function": _KERNEL_KEYS, "log_noise": ("mean", *_KERNEL_KEYS), "log_signal": _KERNEL_KEYS}
_NEEDS = {"constant": (), "integrated": ("variance",), "varying": _KERNEL_KEYS}
_LOG_RANGE = 60.0  # standardised values beyond exp(+-60) are taken as that


def parse_given(given: GivenHyperparameters | None) -> Parsed:
    parsed: Parsed = {name: {} for name in _KEYS}
    for name, process in _entries("hyperparameters", given, tuple(_KEYS)).items():
        for key, value in _entries(f"hyperparameters.{name}", process, _KEYS[name]).items():
            parsed[name][key] = _numbers(f"hyperparameters.{name}.{key}", key, value)
    return parsed


def implied_mode(mode: str, process: Mapping[str, Array]) -> str:
    """With fixed hyperparameters, `auto` means the model that they describe."""
    if mode != "auto":
        return mode
    return (
        "varying"
        if "lengthscale" in process
        else "integrated"
        if "variance" in process
        else "constant"
    )


def check_complete(given: Parsed, noise: str, signal: str) -> None:
    needs = {
        "function": _KERNEL_KEYS,
        "log_noise": ("mean", *_NEEDS[implied_mode(noise, given["log_noise"])]),
        "log_signal": _NEEDS[implied_mode(signal, given["log_signal"])],
    }
    missing = [f"{name}.{key}" for name in needs for key in needs[name] if key not in given[name]]
    if missing:
        raise InputError(
            f"With optimize false, hyperparameters must also give {', '.join(missing)}. "
            "Add them, or leave optimize true."
        )


def check_inputs(given: Parsed, inputs: int) -> None:
    for name, process in given.items():
        count = len(process.get("lengthscale", [1.0]))
        if count not in (1, inputs):
            raise InputError(
                f"hyperparameters.{name}.lengthscale has {count} values for {inputs} input(s). "
                "Give one value, or one for each input."
            )


def log_units(scaling: Scaling, columns: Columns | None = None) -> Array:
    """What to add to a standardised `Hyperparameters.vector` to have it in the user's units."""
    inputs = len(scaling.x_scale)
    units = np.full(Hyperparameters.size(inputs, columns), 2.0 * np.log(scaling.y_scale))
    processes = units[: 3 * (1 + inputs)].reshape(3, -1)
    processes[:, 1:], processes[PHI:, 0] = np.log(scaling.x_scale), 0.0
    return units


def standardise_given(
    given: Parsed, scaling: Scaling, inputs: int, columns: Columns | None = None
) -> Array:
    """The given values in the layout of `Hyperparameters.vector`, NaN where none was given."""
    vector = np.full(Hyperparameters.size(inputs, columns), np.nan)
    processes = vector[: 3 * (1 + inputs)].reshape(3, 1 + inputs)
    for name, latent in _LATENTS.items():
        processes[latent, 0] = np.log(given[name].get("variance", [np.nan]))[0]
        processes[latent, 1:] = np.log(given[name].get("lengthscale", np.nan))
    vector[NOISE_MEAN] = given["log_noise"].get("mean", [np.nan])[0]
    vector -= log_units(scaling, columns)
    return vector.clip(-_LOG_RANGE, _LOG_RANGE)


def describe(hyperparameters: Hyperparameters, scaling: Scaling) -> dict[str, dict[str, Any]]:
    vector = hyperparameters.vector + log_units(scaling, hyperparameters.columns)
    described: dict[str, dict[str, Any]] = {
        "function": {},
        "log_noise": {"mean": vector[-1].item()},
    }
    for name, latent in _LATENTS.items():
        values = np.exp(np.clip(vector[hyperparameters.span(latent)], -700.0, 700.0)).tolist()
        known = {"variance": values[0], "lengthscale": values[1:]}
        for key in _NEEDS[hyperparameters.structure.mode(latent)]:
            described.setdefault(name, {})[key] = known[key]
    return described


def describe_terms(
    hyperparameters: Hyperparameters, scaling: Scaling, names: Sequence[str]
) -> list[dict[str, Any]]:
    """The terms that a table's kernel adds, the largest first."""
    if (columns := hyperparameters.columns) is None:
        return []
    sds = scaling.y_scale * np.exp(0.5 * hyperparameters.vector[hyperparameters.terms])
    listed: list[Sequence[int]] = list(columns.interactions)
    pairs = iter([*listed, columns.pair.inputs.tolist()] if columns.pair else listed)
    described = []
    for sd, (family, column) in zip(sds.tolist(), columns.terms.tolist(), strict=True):
        inputs = next(pairs) if family in (PAIR, INTERACTION) else [column] * (family != SHARED)
        name = " and ".join(names[own] for own in inputs) if inputs else None
        described.append({"kind": FAMILIES[family], "input": name, "sd": sd})
    return sorted(described, key=lambda term: -term["sd"])


def _entries(where: str, value: object, allowed: tuple[str, ...]) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be an object with keys among {', '.join(allowed)}.")
    for key in value:
        if key not in allowed:
            raise InputError(f"{where} has no {key!r}; it takes {', '.join(allowed)}.")
    return {key: entry for key, entry in value.items() if entry is not None}


def _numbers(where: str, key: str, value: Any) -> Array:
    listed = key == "lengthscale" and isinstance(value, list | tuple | np.ndarray)
    items = np.ravel(np.array(value, dtype=object)).tolist() if listed else [value]
    lowest = -1e300 if key == "mean" else 0.0
    if not items or not all(
        isinstance(item, Real) and not isinstance(item, bool) and lowest < item < 1e305  # type: ignore[operator]
        for item in items
    ):
        kind = "a finite number" if key == "mean" else "a finite number above 0"
        raise InputError(f"{where} must be {kind}, not {value!r:.60}.")
    return np.array(items, dtype=np.float64)
