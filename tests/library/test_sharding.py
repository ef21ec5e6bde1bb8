"""Finding a series' shard, and fitting shards on several cores wherever the caller runs."""

import subprocess
import sys

import numpy as np
import pytest

from hetgp.sharding.descriptions import said_once
from hetgp.sharding.directory import UNSEEN, Directory, check_series
from hetgp.tables import TooLargeError
from tests.app.harness import ROOT


def test_the_directory_agrees_with_a_dictionary():
    random = np.random.default_rng(0)
    keys = np.unique(random.choice([0, 1, 255, 256, 65536, 70000], (25, 2)), axis=0)
    parts = np.array_split(random.permutation(keys), 4)
    known = {tuple(key): shard for shard, part in enumerate(parts) for key in part.tolist()}
    x = random.choice([0, 1, 255, 256, 65536, 70000, -1, np.nan], (500, 3))
    directory = Directory([2, 0], parts)
    assert directory.locate(x).tolist() == [known.get((c, a), UNSEEN) for a, _, c in x.tolist()]
    assert directory.matching({0: 256.0, 1: 5.0}) == sorted(
        {shard for key, shard in known.items() if key[1] == 256}
    )


def test_an_update_is_divided_unless_it_needs_the_whole_model():
    directory = Directory([0], [[[0]], [[1]], [[2]]])
    x, y = np.array([[9.0, 5], [0, 5], [2, 5]]), np.arange(3.0)
    first, last = directory.divided(x, y, {"known_noise_sd": y + 1, "keep_last": 13}, 10, 40)
    assert (first.shard, first.y.tolist(), last.shard, last.y.tolist()) == (0, [1], 2, [0, 2])
    assert last.arguments["known_noise_sd"].tolist() == [1, 3]
    assert last.arguments["row_numbers"].tolist() == [41, 43]
    for arguments in ({"keep_last": 12}, {"planned": np.array([[1.0, 6]])}):
        assert directory.divided(x, y, arguments, 10, 40) == []


def test_series_are_counted_as_combinations():
    x = np.array([[0.0, 0], [0, 1], [1, 1], [1, 1]])
    check_series(x, [0, 1], 3)
    with pytest.raises(TooLargeError, match="3 series, and the limit is 2"):
        check_series(x, [0, 1], 2)


def test_what_shards_say_alike_is_said_once():
    said = ["Series 'a, b', \"it's\" were short.", "Other.", "999 row(s) repeat.", "Other."]
    said += ["Series 'c', 'd', 'e' and 7 more were short.", "1,001 row(s) repeat."]
    assert said_once(said) == [
        "Series 'a, b', \"it's\", 'c' and 9 more were short.",
        "Other.",
        "2,000 row(s) repeat.",
    ]


SCRIPT = """
import multiprocessing, sys
sys.path.insert(0, {root!r})
import hetgp
from tests.app.panels import DAYS, OPTIONS, assert_same, sales

def model():
    return hetgp.fit(sales(), **OPTIONS).update(sales(range(0, 300, 3), [DAYS]))

print("begun", flush=True)
parallel = model()
print(len(multiprocessing.active_children()) > 0 or __import__("joblib").cpu_count() == 1)
multiprocessing.current_process().daemon = True
assert_same(parallel, model())
"""


@pytest.mark.slow
def test_an_unguarded_script_runs_once_and_gets_what_a_daemonic_process_gets(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT.format(root=str(ROOT)))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout.split()) == (0, ["begun", "True"]), done.stderr
