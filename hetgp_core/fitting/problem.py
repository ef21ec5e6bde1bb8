"""The training rows made ready for the engine: screened, standardised and sorted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..data.rows import TrainingRows
from ..data.scaling import Scaling
from ..data.screening.copies import find_originals, merge_twins
from ..data.screening.neighbours import Neighbours
from ..data.screening.outliers import find_outliers
from ..data.screening.resolution import FINEST_NOISE, find_resolution
from ..ep.likelihood import Likelihood
from ..numerics.linalg import Array, Indices, Mask


@dataclass(frozen=True)
class Problem:
    scaling: Scaling
    x: Array  # the rows in use, sorted so that equal inputs are adjacent
    likelihood: Likelihood
    source: Indices  # for each row in use, its place among the training rows
    stand_in: Indices  # for each training row, the row in use that speaks for it; -1 for none
    screened: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, rows: TrainingRows, *, screen: bool) -> Self:
        """Unscreened, the model is exactly the one that the options describe, on every row."""
        scaling = Scaling.of(rows.x, rows.y)
        x, originals = scaling.inputs(rows.x), np.arange(len(rows))
        resolution = np.full(len(rows), FINEST_NOISE * 1e-2)
        if screen:
            neighbours = Neighbours(x)
            outliers = find_outliers(neighbours, rows.y, rows.noise_sd())
            kept = np.flatnonzero(~outliers)
            if outliers.any():
                scaling = Scaling.of(rows.x[kept], rows.y[kept])
                x = scaling.inputs(rows.x)
                neighbours = Neighbours(x[kept])
            y = scaling.target(rows.y[kept])
            among_kept = merge_twins(neighbours, y, find_originals(x[kept], y))
            originals[kept], originals[outliers] = kept[among_kept], -1
            resolution[kept] = find_resolution(neighbours, y)
        used = np.flatnonzero(originals == np.arange(len(rows)))
        source = used[np.lexsort((rows.y[used], *x[used].T[::-1]))]
        place = np.full(len(rows) + 1, -1)
        place[source] = np.arange(len(source))
        known = scaling.noise_variance(rows.noise_sd())
        likelihood = Likelihood(scaling.target(rows.y), known, resolution)[source]
        copies = (originals >= 0) & (place[:-1] < 0)
        warnings = _warnings(rows, originals < 0, copies)
        return cls(scaling, x[source], likelihood, source, place[originals], screen, warnings)

    def __len__(self) -> int:
        return len(self.x)


def _warnings(rows: TrainingRows, outliers: Mask, copies: Mask) -> tuple[str, ...]:
    warnings = []
    if outliers.any():
        warnings.append(
            f"Outlier left out of the fit: the target in {rows.name(outliers)} is far from that "
            "of all neighbouring rows. The intervals do not cover such values."
        )
    if copies.any():
        warnings.append(
            f"Rows that are duplicates of others were counted once ({rows.name(copies)}): "
            "taken as independent measurements, they would imply that there is no noise."
        )
    return tuple(warnings)
