"""A new fit of a model's own rows."""

from pathlib import Path

import numpy as np
import pytest

import hetgp
from hetgp.refits import plan_refit
from hetgp.tables import Encoding, Limits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLAIN = {"noise": "constant", "signal": "constant", "kernel": "squared_exponential"}
RELEASED = sorted((Path(__file__).parents[1] / "fixtures").glob("*/*.hetgp"))


def replanned(model, **options):
    return plan_refit(model.core, model.encoding, options, Limits())


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_stored_model_gives_back_its_rows(path):
    model = hetgp.load(path)
    plan = replanned(model, time="none")
    encoding = Encoding.from_json(plan.metadata["encoding"])
    assert encoding.decode(plan.x) == model.encoding.decode(model.core.x)
    assert plan.y.tolist() == model.core.y.tolist()
    assert np.array_equal(plan.arguments["known_noise_sd"], model.core.known_noise_sd)


def test_the_new_model_reads_files_as_the_old_one_did(tmp_path):
    rows = [
        f"{13 + i // 4}/03/2024;{i % 4 * 6:02}:00;{i % 5},5;{'<' * (i == 3)}{2 + i % 7},25"
        for i in range(40)
    ]
    rows[5] = rows[5].replace("0,5", "ERR")
    (tmp_path / "log.csv").write_text("\n".join(["date;time;load;wear", *rows]))
    options = PLAIN | {"on_missing": "use"}
    old = hetgp.fit(tmp_path / "log.csv", "wear", missing_values=["ERR"], progress=False, **options)
    plan = replanned(old, transform="log", missing_values=["ERR", 4.5], **options)
    new = hetgp.Model.from_plan(plan, None, None)
    assert np.flatnonzero(plan.arguments["censored"]).tolist() == [3]
    assert np.isnan(plan.x[:, 1]).sum() == 1 + 8
    assert (new.describe()["transform"], new.describe()["missing_values"]) == ("log", ["ERR", 4.5])

    (tmp_path / "new.csv").write_text(
        "date;time;load\n01/04/2024;06:00;1,500\n01/04/2024;07:00;ERR"
    )
    same = {"date": ["2024-04-01"] * 2, "time": ["06:00", "07:00"], "load": [1.5, None]}
    assert list(new.predict(tmp_path / "new.csv")["mean"]) == list(new.predict(same)["mean"])


def test_a_code_of_one_column_stays_a_value_in_another():
    rows = {"a": [999, 999, *np.arange(38) % 9], "b": 980 + np.arange(40) * 7 % 40, "y": range(40)}
    old = hetgp.fit(rows, progress=False, on_missing="use", **PLAIN)
    assert old.describe()["missing_values"] == [999]
    assert np.isnan(replanned(old, missing_values=[999]).x).sum(axis=0).tolist() == [2, 0]


@pytest.mark.parametrize(("suffix", "shift"), [("", 5 * 3600), ("+00:00", 0)])
def test_another_zone_moves_only_times_that_had_no_offset(suffix, shift):
    times = [f"2024-01-01T{hour:02}:00:00{suffix}" for hour in range(12)]
    old = hetgp.fit({"at": times, "y": np.arange(12) % 5}, progress=False, **PLAIN)
    plan = replanned(old, timezone="America/New_York")
    assert (plan.x - old.core.x == shift).all()
    new = hetgp.Model.from_plan(plan, None, None)
    assert new.describe()["kind"] == "series"
    assert (replanned(new, timezone="America/New_York").x == plan.x).all()
    assert (replanned(new).x == old.core.x).all()
