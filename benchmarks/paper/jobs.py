"""Every run as a job of its own, whose result is kept on disk, so that the work can be resumed."""

import hashlib
import json
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from . import coupling, experiments
from .datasets import REPOSITORY
from .experiments import EXPERIMENTS, METHODS

SWEEP_REPEATS = {"Simulated 1": 5, "Simulated 2": 5, "Motorcycle": 1, "SP500": 1}
FIGURE_DATA = ("Simulated 2", 0)
_KINDS = {"fit": experiments.measure, "traces": coupling.traces, "marginals": coupling.marginals}


def all_jobs():
    """The long ones first, so that no process is left to finish alone."""
    fits = [
        ("fit", name, method, repeat, part)
        for method in reversed(METHODS)
        for name, experiment in reversed(EXPERIMENTS.items())
        for repeat in range(experiment.runs_of(method))
        for part in range(experiment.parts)
    ]
    traces = [("traces", name, k) for name, count in SWEEP_REPEATS.items() for k in range(count)]
    return [("marginals", *FIGURE_DATA), *traces, *fits]


class Store:
    """Results are filed under a digest of the code that made them."""

    def __init__(self, root):
        own = [Path(__file__).with_name(f"{name}.py") for name in ("datasets", "scores")]
        own += [Path(experiments.__file__), Path(coupling.__file__)]
        sources = [*sorted((REPOSITORY / "hetgp_core").rglob("*.py")), *own]
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
        self.folder = root / digest.hexdigest()[:16]
        self.folder.mkdir(parents=True, exist_ok=True)

    def __contains__(self, job):
        return self._path(job).exists()

    def __getitem__(self, job):
        return json.loads(self._path(job).read_text())

    def __setitem__(self, job, result):
        unfinished = self._path(job).with_suffix(".part")
        unfinished.write_text(json.dumps(result))
        unfinished.replace(self._path(job))

    def _path(self, job):
        return self.folder / f"{'_'.join(map(str, job))}.json"


def run_missing(store, processes, seconds):
    """Start no job after `seconds`. Returns how many are left."""
    missing = [job for job in all_jobs() if job not in store]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for count, ran in enumerate(pool.map(partial(_run, store, time.time() + seconds), missing)):
            if ran and count % 25 == 0:
                print(f"{count} of {len(missing)}: {missing[count]}", flush=True)
    return sum(job not in store for job in missing)


def _run(store, deadline, job):
    if in_time := time.time() < deadline:
        store[job] = _KINDS[job[0]](*job[1:])
    return in_time
