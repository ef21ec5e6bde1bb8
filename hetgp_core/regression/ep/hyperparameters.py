"""The structure of a model, and its hyperparameters as one vector in standardised units.

Every structure uses the same layout, so one model's optimum can start another:

    f: log variance, log length-scales | phi: the same | theta: the same | theta's mean

The log variances of a table's terms come just before theta's mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.gp.table_kernel import TableKernel
from hetgp_core.sites import PHI, THETA, F

NOISE_MEAN = -1


@dataclass(frozen=True)
class Structure:
    noise: str = "constant"
    signal: str = "constant"
    kernel: str = "squared_exponential"
    ard: bool = True
    noise_ard: bool = False
    factorized: bool = False  # independent sites for f and phi

    def __str__(self) -> str:
        per_input = " per input" if self.noise_ard else ""
        return f"{self.noise} noise{per_input}, {self.signal} signal, {self.kernel} kernel"

    def mode(self, latent: int) -> str:
        return ("varying", self.signal, self.noise)[latent]

    def has_ard(self, latent: int) -> bool:
        return (self.ard, False, self.noise_ard)[latent]

    def is_simpler_than(self, other: "Structure") -> bool:
        def size(structure: Structure) -> int:
            return (
                (structure.noise != "constant")
                + (structure.signal != "constant")
                + structure.noise_ard
            )

        return size(self) < size(other)

    @property
    def is_joint(self) -> bool:
        return self.signal != "constant" and not self.factorized

    @property
    def is_plain(self) -> bool:
        return self.noise == self.signal == "constant"


@dataclass(frozen=True)
class Hyperparameters:
    structure: Structure
    vector: Array
    columns: Columns | None = None  # of a table; None for the paper's kernels

    @classmethod
    def zeros(cls, structure: Structure, inputs: int, columns: Columns | None = None) -> Self:
        return cls(structure, np.zeros(cls.size(inputs, columns)), columns)

    @staticmethod
    def size(inputs: int, columns: Columns | None = None) -> int:
        return 3 * (1 + inputs) + 1 + (len(columns.terms) if columns else 0)

    @property
    def inputs(self) -> int:
        return len(self.columns) if self.columns else (len(self.vector) - 1) // 3 - 1

    @property
    def terms(self) -> slice:
        return slice(3 * (1 + self.inputs), NOISE_MEAN)

    @property
    def noise_mean(self) -> float:
        return float(self.vector[NOISE_MEAN])

    def span(self, latent: int) -> slice:
        """Where a process keeps its log variance and, after it, its log length-scales."""
        return slice(latent * (1 + self.inputs), (latent + 1) * (1 + self.inputs))

    def places(self, latent: int) -> Indices:
        """Of all that a process's kernel depends on: its `span`, and for f the terms."""
        places = np.arange(len(self.vector))
        return np.append(places[self.span(latent)], places[self.terms if latent == F else slice(0)])

    def kernel(self, latent: int) -> Kernel | None:
        mode = self.structure.mode(latent)
        if mode == "constant":
            return None
        values = np.exp(self.vector[self.span(latent)])
        lengthscale = values[1:] if mode == "varying" else np.full(self.inputs, np.inf)
        shape = self.structure.kernel if latent == F else "squared_exponential"
        if self.columns is None:
            return Kernel(shape, float(values[0]), lengthscale)
        lengthscale[list(self.columns.offsets_only)] = np.inf
        weights = np.exp(self.vector[self.terms]) if latent == F else np.empty(0)
        return TableKernel(shape, float(values[0]), lengthscale, self.columns, weights)

    def varying_kernel(self, latent: int) -> Kernel:
        """Of a process that is known not to be constant."""
        kernel = self.kernel(latent)
        assert kernel is not None
        return kernel

    def free_directions(self) -> Array:
        """One column for each number that the fit may change; isotropy ties length-scales."""
        unit = np.eye(len(self.vector))
        columns = [unit[:, NOISE_MEAN:]]
        for latent in (F, PHI, THETA):
            if self.structure.mode(latent) == "varying":
                own = unit[:, self.span(latent)]
                tied = own[:, 1:].sum(axis=1, keepdims=True)
                columns += [own[:, :1], own[:, 1:] if self.structure.has_ard(latent) else tied]
        return np.hstack([*columns, unit[:, self.terms]])
