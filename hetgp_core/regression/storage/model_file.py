"""The model file: a NumPy .npz of plain numbers, one member of which is a JSON header.

Nothing in it is ever unpickled or run. docs/formats.md specifies the format.
"""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import ModelFileError
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.options import Options
from hetgp_core.regression.predictive.calibration import TAIL_WEIGHTS, Calibration
from hetgp_core.regression.predictive.draws import StandardisedRows
from hetgp_core.regression.result import FitResult, Report
from hetgp_core.regression.sampler_limits import SAMPLERS
from hetgp_core.regression.storage.draws import draw_arrays, read_draws
from hetgp_core.regression.storage.families import (
    family_arrays,
    family_header,
    with_family,
    with_offsets_only,
)
from hetgp_core.regression.storage.tables import (
    check_levels,
    read_columns,
    read_options,
    read_scaling,
    table_arrays,
    table_header,
    with_level_effects,
)
from hetgp_core.sites import PHI, THETA, F, Moments
from hetgp_core.storage.container import Container, File, write_container

__all__ = ["File", "arrays_of", "footprint", "read", "write"]

FORMAT = "hetgp-model"
VERSION, TABLE_VERSION, FAMILY_VERSION = 1, 2, 3  # the later ones only for a model that needs them
_LATENTS = {"function": F, "log_signal": PHI, "log_noise": THETA}
_SAVED_OPTIONS = ("noise", "signal", "kernel", "ard", "inference", "seed")


def arrays_of(fitted: FitResult) -> dict[str, NDArray[Any]]:
    rows, scaling = fitted.rows, fitted.scaling
    arrays: dict[str, NDArray[Any]] = {
        "x": rows.x,
        "y": rows.y,
        "row_numbers": rows.numbers,
        "used": fitted.used,
        "centres": np.append(scaling.x_centre, scaling.y_centre),
        "scales": np.append(scaling.x_scale, scaling.y_scale),
        "hyperparameters": fitted.hyperparameters.vector,
        "cavity.mean": fitted.cavities.mean,
        "cavity.variance": fitted.cavities.variance,
        "cavity.cross": fitted.cavities.cross,
    }
    if rows.observed.known_noise_sd is not None:
        arrays["known_noise_sd"] = rows.observed.known_noise_sd
    for name, latent in _LATENTS.items():
        if fitted.hyperparameters.structure.mode(latent) != "constant":
            conditioned: Conditioned = getattr(fitted.latents, name)
            for part in ("centres", "weights", "explained", "spread", "slack"):
                arrays[f"{name}.{part}"] = np.asarray(getattr(conditioned, part))
    if fitted.draws is not None:
        arrays.update(draw_arrays(fitted.draws))
    return arrays | table_arrays(fitted) | family_arrays(fitted) if fitted.table else arrays


def footprint(fitted: FitResult) -> int:
    """The bytes that a model takes in memory, once it has predicted."""
    stored = sum(array.nbytes for array in arrays_of(fitted).values())
    latents = fitted.latents
    for process in (latents.function, latents.log_signal, latents.log_noise):
        stored += 8 * len(process.centres) * process.kernel.anchor_cells
    rank = len(latents.function.centres)
    return stored + (0 if fitted.draws is None else fitted.draws.cache_bytes(rank))


def write(file: File, fitted: FitResult, metadata: str) -> None:
    header = {
        "format": FORMAT,
        "version": TABLE_VERSION if fitted.table else VERSION,
        "input_names": fitted.rows.input_names,
        "options": {
            name: np.asarray(getattr(fitted.options, name)).item() for name in _SAVED_OPTIONS
        },
        "structure": asdict(fitted.hyperparameters.structure),
        "screened": fitted.screened,
        "report": asdict(fitted.report),
        "calibration": asdict(fitted.calibration),
        "metadata": json.loads(metadata),
    }
    if fitted.table:
        header["table"] = table_header(fitted, fitted.table)
        if added := family_header(fitted, fitted.table):
            header |= {"version": FAMILY_VERSION, "observations": added}
    write_container(file, header, arrays_of(fitted))


def read(file: File, max_bytes: int | None) -> tuple[FitResult, str]:
    with Container(file, max_bytes) as container:
        header = container.header()
        if header.get("format") != FORMAT:
            raise ModelFileError("This is not a hetgp model file.")
        if header.get("version") not in (VERSION, TABLE_VERSION, FAMILY_VERSION):
            raise ModelFileError(
                f"The model file has format version {header.get('version')!r:.20}, and this "
                f"release reads up to version {FAMILY_VERSION}. Upgrade hetgp."
            )
        try:
            fitted = _with_draws(container, _fitted(container, header))
            if header["version"] == FAMILY_VERSION:
                fitted = with_family(container, header["observations"], fitted)
            return fitted, json.dumps(dict(header["metadata"]), allow_nan=False)
        except ModelFileError:
            raise
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise ModelFileError(f"The model file is damaged: {error!r:.200}") from error


def _fitted(container: Container, header: dict[str, Any]) -> FitResult:
    x = container.array("x", (None, None))
    count, inputs = x.shape
    sd = container.array("known_noise_sd", (count,)) if "known_noise_sd" in container else None
    numbers = container.array("row_numbers", (count,), np.int64)
    centres = container.array("centres", (inputs + 1,))
    scales = container.array("scales", (inputs + 1,), within=(5e-324, 1e151))
    scaling = Scaling(centres[:-1], scales[:-1], float(centres[-1]), float(scales[-1]))
    table = columns = censored = None
    if header["version"] >= TABLE_VERSION:
        table, scaling = (
            read_options(header["table"]),
            read_scaling(container, header["table"], scaling),
        )
        censored = container.array("censored", (count,), np.int8)
    if scaling.table:
        x[container.array("missing", x.shape, np.bool_)] = np.nan
        columns = read_columns(container, scaling.table)
        if header["version"] == FAMILY_VERSION:
            columns = with_offsets_only(header["observations"], columns)
    y, names = container.array("y", (count,)), header["input_names"]
    rows = TrainingRows.of(x, y, sd, numbers, names, censored=censored, gaps=True)
    size = Hyperparameters.size(inputs, columns)
    vector = container.array("hyperparameters", (size,), within=(-200, 200))
    hyperparameters = Hyperparameters(_structure(header["structure"]), vector, columns)
    cavities = Moments(
        container.array("cavity.mean", (3, count)),
        container.array("cavity.variance", (3, count), within=(0, 1e100)),
        container.array("cavity.cross", (count,)),
    )
    latents = Latents(*(_conditioned(container, name, hyperparameters) for name in _LATENTS))
    if latents.log_signal.spread.shape[1] > latents.function.spread.shape[1]:
        raise ValueError("function.spread has fewer columns than log_signal.spread")
    if table and header["table"]["level_effects"]:
        latents = replace(latents, function=with_level_effects(container, latents.function))
    used = container.array("used", (count,), np.bool_)
    if not used.any():
        raise ValueError("no training row is in use")
    return FitResult(
        rows,
        Options(**header["options"]),
        scaling,
        hyperparameters,
        latents,
        cavities,
        used,
        bool(header["screened"]),
        _report(header["report"]),
        _calibration(header["calibration"]),
        table=table,
    )


def _with_draws(container: Container, fitted: FitResult) -> FitResult:
    if fitted.report.sampling is None:
        return fitted
    if fitted.options.inference not in SAMPLERS or fitted.scaling.table:
        raise ValueError(f"inference {fitted.options.inference} leaves no draws")
    observations = StandardisedRows.of(fitted.rows, fitted.scaling, fitted.used)
    return replace(fitted, draws=read_draws(container, fitted.hyperparameters, observations))


def _conditioned(container: Container, name: str, hyperparameters: Hyperparameters) -> Conditioned:
    latent, inputs = _LATENTS[name], hyperparameters.inputs
    kernel = hyperparameters.kernel(latent)
    offset = hyperparameters.noise_mean if latent == THETA else 0.0
    if kernel is None:
        return Conditioned.fixed(offset, inputs)
    sane = (-1e70, 1e70)
    columns = hyperparameters.columns
    width = 2 * inputs + 1 if columns else inputs
    centres = container.array(f"{name}.centres", (None, width), within=sane)
    if columns:
        check_levels(centres, columns)
    if not len(centres):
        raise ValueError(f"{name}.centres is empty")
    return Conditioned(
        kernel,
        offset,
        centres,
        container.array(f"{name}.weights", (len(centres),), within=sane),
        container.array(f"{name}.explained", (len(centres), None), within=sane),
        container.array(f"{name}.spread", (len(centres), None), within=sane),
        float(container.array(f"{name}.slack", (), within=(0, 1e70))),
    )


def _structure(saved: dict[str, Any]) -> Structure:
    structure = Structure(**saved)
    Options(noise=structure.noise, signal=structure.signal, kernel=structure.kernel)
    flags = (structure.ard, structure.noise_ard, structure.factorized)
    if "auto" in saved.values() or not all(isinstance(flag, bool) for flag in flags):
        raise ValueError("the structure is not a resolved one")
    return structure


def _calibration(saved: dict[str, Any]) -> Calibration:
    calibration = Calibration(**{name: float(value) for name, value in saved.items()})
    if not (
        1.0 <= calibration.widening <= 3.0 and 0.0 <= calibration.tail_weight <= TAIL_WEIGHTS[-1]
    ):
        raise ValueError("the calibration is out of range")
    return calibration


def _report(saved: dict[str, Any]) -> Report:
    return Report(
        log_marginal_likelihood=float(saved["log_marginal_likelihood"]),
        converged=bool(saved["converged"]),
        fell_back=bool(saved["fell_back"]),
        warnings=tuple(map(str, saved["warnings"])),
        candidates=tuple(map(dict, saved["candidates"])),
        gain_over_constant=float(saved["gain_over_constant"]),
        unsearched_rows=int(saved["unsearched_rows"]),
        sampling=None if saved["sampling"] is None else dict(saved["sampling"]),
    )
