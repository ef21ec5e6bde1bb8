"""Plans of fits and updates, which show what a table became without the cost of a fit."""

import pandas as pd

from hetgp.frames import Rows
from hetgp.options import FitOptions, UpdateOptions, named_columns
from hetgp.plans import plan_fit, plan_update
from hetgp.tables import Encoding, Limits, read_table


def fit_plan(rows, **options):
    """`rows` are a file's text or bytes, or anything that `hetgp.fit` takes."""
    zone = None if isinstance(rows, str | bytes) else Rows(rows).timezone()
    asked = FitOptions(**{"timezone": zone} | options)
    return plan_fit(_table(rows, asked, named_columns(dict(asked))), asked, None, Limits())


def update_plan(earlier, rows, **options):
    asked, known = UpdateOptions(**options), encoding(earlier)
    table = _table(rows, asked, known.names, known)
    return plan_update(known, len(earlier.y), table, asked, None, Limits())


def encoding(plan):
    return Encoding.from_json(plan.metadata["encoding"])


def rows_of(plan):
    """Each row's target by its inputs, with times on the model's clock and no midnight."""
    known = encoding(plan)
    columns = known.decode(plan.x)
    if known.time and known.feature(known.time).type == "timestamp":
        times = pd.to_datetime(columns[known.time], utc=True).tz_convert(
            known.describe()["timezone"]
        )
        columns[known.time] = [f"{time:%F %H:%M}".removesuffix(" 00:00") for time in times]
    keys = zip(*(columns[name] for name in known.keys or columns), strict=True)
    found = {key if len(key) > 1 else key[0]: y for key, y in zip(keys, plan.y, strict=True)}
    assert len(found) == len(plan.y)
    return found


def noted(plan, words):
    return any(words in warning for warning in plan.warnings)


def _table(rows, asked, wanted, known=None):
    if not isinstance(rows, str | bytes):
        return Rows(rows).table(asked, Limits(), wanted)
    body = rows.encode() if isinstance(rows, str) else rows
    model = {"expected": known.names, "usual_table": known.table} if known else {}
    return read_table(body, asked, **model)
