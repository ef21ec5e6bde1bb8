"""Draws that are joint across rows."""

from dataclasses import dataclass

from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Inputs
from hetgp_core import Model


@dataclass(frozen=True)
class Sampled:
    values: Floats  # (draws, rows)
    warnings: list[str]


def sample(
    core: Model, encoding: Encoding, inputs: Inputs, draws: int, of: str, seed: int
) -> Sampled:
    values = core.sample(
        inputs.x,
        draws,
        of=of,
        seed=seed,
        known_noise_sd=inputs.known_noise_sd,
        **inputs.sizes_for(encoding),
    )
    return Sampled(inputs.expand(values.T).T, [*inputs.warnings, *core.predict(inputs.x).warnings])
