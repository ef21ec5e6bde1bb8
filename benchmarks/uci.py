"""The UCI regression sets with the 90/10 splits of Hernández-Lobato and Adams (2015).

A folder holds NAME.csv (a header, and the target last) and NAME.test-rows.json (for each split, its
test rows from 0).
"""

import json
from pathlib import Path

import numpy as np


def columns(x, y=None):
    """As a table, which is how `hetgp.fit` takes it."""
    named = {f"x{index}": column for index, column in enumerate(np.reshape(x, (len(x), -1)).T)}
    return named if y is None else named | {"y": y}


def split(folder, name, index):
    """Training x and y, then test x and y."""
    table = np.loadtxt(Path(folder) / f"{name}.csv", delimiter=",", skiprows=1)
    held = np.zeros(len(table), dtype=bool)
    held[json.loads((Path(folder) / f"{name}.test-rows.json").read_text())[index]] = True
    return table[~held, :-1], table[~held, -1], table[held, :-1], table[held, -1]
