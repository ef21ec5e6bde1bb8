"""Checks of the arguments that several analyses take."""

from numbers import Integral

import numpy as np

from hetgp_core.errors import InputError


def whole_number(name: str, value: object, least: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}.")
    if least is not None and int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def generator(seed: object) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed) % 2**64)
