"""Which methods run on which data, how often, and what one such run measures."""

import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from unittest.mock import patch

import numpy as np

import hetgp_core
from hetgp_core.regression.sampling.run import SCHEDULES

from . import datasets, scores

_PLAIN = {"noise": "constant", "signal": "constant"}
_NOISE = {"noise": "varying", "signal": "constant"}
_BOTH = {"noise": "varying", "signal": "varying"}
METHODS = {
    "GP": _PLAIN | {"inference": "ep"},
    "EP (n)": _NOISE | {"inference": "ep"},
    "EP (m+n)": _BOTH | {"inference": "ep"},
    "EP-MC (n)": _NOISE | {"inference": "ep_mc"},
    "EP-MC (m+n)": _BOTH | {"inference": "ep_mc"},
    "MCMC": _PLAIN | {"inference": "mcmc"},
    "MCMC (n)": _NOISE | {"inference": "mcmc"},
    "MCMC (m+n)": _BOTH | {"inference": "mcmc"},
}
PAPER_KERNEL = "squared_exponential"
FULL_SAMPLER = "MCMC (m+n)"
SUBSAMPLE_ROWS = 120
MCMC_EVALUATIONS = 5000  # the table's chains start no further round after so many


@dataclass(frozen=True)
class Experiment:
    source: datasets.Simulation | Callable[[], tuple[np.ndarray, np.ndarray]]
    repeats: tuple[int, int, int]  # for ep, ep_mc and mcmc
    design: str = "folds"  # or "fresh" data, a "subsample" to train on, or "whole" to time
    kernel: str = PAPER_KERNEL
    ard: bool = True
    folds: int = 10
    further: int = 0  # repeats of the full sampler alone, which only show whether it converges
    stops_early: bool = True  # or else by the default rule

    def repeats_of(self, method):
        return self.repeats[("ep", "ep_mc", "mcmc").index(METHODS[method]["inference"])]

    def runs_of(self, method):
        return self.repeats_of(method) + self.further * (method == FULL_SAMPLER)

    @property
    def parts(self):
        return self.folds if self.design == "folds" else 1

    def split(self, repeat, part):
        """The training rows, and the test rows if there are any."""
        if self.design == "fresh":
            return self.source.draw(repeat), None
        x, y = self.source()
        if self.design == "whole":
            return (x, y), None
        test = scores.folds(len(y), self.folds, repeat)[part]
        if self.design == "subsample":
            test = np.random.default_rng(repeat).permutation(len(y)) >= SUBSAMPLE_ROWS
        return (x[~test], y[~test]), (x[test], y[test])


EXPERIMENTS = {
    "Simulated 1": Experiment(datasets.SIMULATED_1, (100, 2, 2), "fresh", further=8),
    "Simulated 2": Experiment(datasets.SIMULATED_2, (100, 2, 2), "fresh", further=8),
    "Motorcycle": Experiment(datasets.motorcycle, (3, 1, 1)),
    "SP500": Experiment(datasets.sp500, (3, 1, 1)),
    "SP500 auto": Experiment(datasets.sp500, (3, 0, 0), kernel="auto"),
    "Concrete ISO": Experiment(datasets.concrete, (1, 0, 0), ard=False, folds=5),
    "Concrete ARD": Experiment(datasets.concrete, (1, 0, 0), folds=5),
    "Concrete ISO subsample": Experiment(datasets.concrete, (1, 1, 1), "subsample", ard=False),
    "Concrete ARD subsample": Experiment(datasets.concrete, (1, 1, 1), "subsample"),
    "Speed": Experiment(datasets.motorcycle, (0, 3, 2), "whole", stops_early=False),
}


def measure(name, method, repeat, part):
    experiment, schedule = EXPERIMENTS[name], SCHEDULES["mcmc"]
    training, test = experiment.split(repeat, part)
    options = METHODS[method] | {"kernel": experiment.kernel, "ard": experiment.ard}
    if experiment.stops_early:
        schedule = replace(schedule, most_evaluations=MCMC_EVALUATIONS)
    with patch.dict(SCHEDULES, mcmc=schedule):
        start = time.process_time()
        model = hetgp_core.fit(*training, seed=10 * repeat + part, **options)
        seconds = time.process_time() - start
    result = {"seconds": seconds, "fell_back": model.fell_back} | {
        key: model.describe()[key] for key in ("kernel", "converged", "sampling")
    }
    if experiment.design == "fresh":
        result |= {"mlpd": scores.expected_mlpd(model, experiment.source), "rows": 1}
    elif test:
        result |= {"mlpd": scores.held_out_mlpd(model, *test), "rows": len(test[1])}
    else:  # EP is timed here and now, as a machine's speed drifts over minutes
        by_ep = partial(hetgp_core.fit, *training, **options | {"inference": "ep"})
        times = timeit.repeat(by_ep, timer=time.process_time, repeat=5, number=1)
        result["ep_seconds"] = float(np.median(times))
    return result
