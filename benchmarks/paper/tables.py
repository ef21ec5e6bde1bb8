"""The results as Markdown tables, beside the paper's Table 1."""

import numpy as np

from .coupling import VARIANTS, sweeps_needed
from .experiments import EXPERIMENTS, METHODS, SUBSAMPLE_ROWS
from .jobs import SWEEP_REPEATS

# In the order of METHODS.
PAPER = {
    "Simulated 1": (0.95, 1.22, 1.23, 1.22, 1.24, 0.95, 1.22, 1.24),
    "Simulated 2": (-1.70, -1.49, -1.47, -1.49, -1.47, -1.70, -1.55, -1.49),
    "Motorcycle": (-0.71, -0.41, -0.42, -0.40, -0.41, -0.71, -0.39, -0.40),
    "SP500": (0.27, 0.42, 0.41, 0.43, 0.42, 0.28, 0.19, 0.26),
    "Concrete ISO": (0.06, 0.13, 0.22, 0.11, 0.21, 0.07, 0.10, 0.20),
    "Concrete ARD": (0.11, 0.21, 0.26, 0.23, 0.28, 0.13, 0.22, 0.19),
}
ONE_INPUT = list(PAPER)[:4]
BY_EP, SAMPLED = list(METHODS)[:3], list(METHODS)[3:]
_SAME_MODEL = dict(zip(SAMPLED, [*BY_EP[1:], *BY_EP], strict=True))


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


class Tables:
    def __init__(self, store):
        self._store = store

    def all(self):
        names = "one_input gains paired concrete chains speed sweeps"
        return {name: getattr(self, name)() for name in names.split()}

    def one_input(self):
        def cell(name, method):
            return f"{_spread(self._mlpd(name, method))} ({_paper(name, method):.2f})"

        rows = [[method, *(cell(name, method) for name in ONE_INPUT)] for method in METHODS]
        counts = [", ".join(map(str, EXPERIMENTS[name].repeats)) for name in ONE_INPUT]
        return markdown(["Method", *ONE_INPUT], [*rows, ["Repeats: EP, EP-MC, MCMC", *counts]])

    def gains(self):
        def row(label, name, baseline, in_paper):
            plain = self._mlpd(baseline, "GP")
            gains = [
                f"{_spread(self._mlpd(name, method) - plain)} "
                f"({_paper(in_paper, method) - _paper(in_paper, 'GP'):.2f})"
                for method in BY_EP[1:]
            ]
            return [label, f"{plain.mean():.3f}", *gains]

        rows = [row(name, name, name, name) for name in ("Simulated 1", "SP500")]
        rows.append(row("SP500, `kernel: auto` for EP", "SP500 auto", "SP500", "SP500"))
        rows.append(row("SP500, `kernel: auto` for all", "SP500 auto", "SP500 auto", "SP500"))
        gains = [f"Gain of {method}" for method in BY_EP[1:]]
        return markdown(["Data", "GP", *gains], rows)

    def paired(self):
        def cell(name, method):
            sampled = self._mlpd(name, method)
            return (
                f"{np.mean(sampled - self._mlpd(name, _SAME_MODEL[method])[: len(sampled)]):+.3f}"
            )

        rows = [
            [f"{method} less {_SAME_MODEL[method]}", *(cell(name, method) for name in ONE_INPUT)]
            for method in SAMPLED
        ]
        return markdown(["Difference", *ONE_INPUT], rows)

    def concrete(self):
        def cells(name, method):
            whole = _spread(self._mlpd(name, method)) if method in BY_EP else "not run"
            part = _spread(self._mlpd(f"{name} subsample", method))
            return [whole, part, f"({_paper(name, method):.2f})"]

        columns = ("5-fold", f"{SUBSAMPLE_ROWS} rows", "paper's data")
        header = [f"{kind}, {column}" for kind in ("ISO", "ARD") for column in columns]
        rows = [[m, *cells("Concrete ISO", m), *cells("Concrete ARD", m)] for m in METHODS]
        return markdown(["Method", *header], rows)

    def chains(self):
        def cell(names, method):
            fits = [fit for name in names for fit in self._fits(name, method)]
            poor = f"{sum(fit['fell_back'] or not fit['converged'] for fit in fits)} of {len(fits)}"
            return f"{poor}; {_median(fits, 'effective_sample_size'):.0f}"

        groups = {name: [name] for name in ONE_INPUT}
        groups["Concrete"] = [name for name in EXPERIMENTS if name.startswith("Concrete")]
        rows = [[m, *(cell(names, m) for names in groups.values())] for m in SAMPLED]
        return markdown(["Method", *groups], rows)

    def speed(self):
        def figures(fit):
            size, r_hat = (fit["sampling"][key] for key in ("effective_sample_size", "r_hat"))
            by_ep, sampled = fit["ep_seconds"], fit["seconds"]
            return by_ep, sampled, size, r_hat, sampled / by_ep * 400 / size

        def row(method):
            medians = np.median(list(map(figures, self._fits("Speed", method))), axis=0)
            return [method, *map(format, medians, (".3f", ".1f", ".0f", ".3f", ".0f"))]

        header = ["Method", "EP, seconds", "Sampled, seconds", "Effective size", "R-hat"]
        return markdown([*header, "Times EP's time, at a size of 400"], map(row, SAMPLED))

    def sweeps(self):
        def cell(name, variant):
            traces = [self._store["traces", name, k][variant] for k in range(SWEEP_REPEATS[name])]
            counts = sorted(map(sweeps_needed, traces))
            span = f" ({counts[0]} to {counts[-1]})" if len(counts) > 1 else ""
            return f"{np.median(counts):.0f}{span}"

        rows = [[variant, *(cell(name, variant) for name in SWEEP_REPEATS)] for variant in VARIANTS]
        return markdown(["Sites", *SWEEP_REPEATS], rows)

    def _fits(self, name, method):
        experiment = EXPERIMENTS[name]
        return [
            self._store["fit", name, method, repeat, part]
            for repeat in range(experiment.runs_of(method))
            for part in range(experiment.parts)
        ]

    def _mlpd(self, name, method):
        """One figure a repeat."""
        found = np.array([(fit["mlpd"], fit["rows"]) for fit in self._fits(name, method)])
        mlpd, rows = found.T.reshape(2, -1, EXPERIMENTS[name].parts)
        return np.average(mlpd, axis=1, weights=rows)[: EXPERIMENTS[name].repeats_of(method)]


def _paper(name, method):
    return PAPER[name][list(METHODS).index(method)]


def _spread(values):
    return f"{values.mean():.3f}" + (f" ± {values.std(ddof=1):.3f}" if len(values) > 1 else "")


def _median(fits, key):
    return np.median([fit["sampling"][key] for fit in fits])
