"""Every way in which the course of a fit depends on the kind of table and on its size."""

from dataclasses import dataclass, replace

from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.regression.ep.prior import Ranks
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.options import Options
from hetgp_core.regression.sampler_limits import SAMPLERS
from hetgp_core.regression.tuning.optimize import FAST, THOROUGH, Stopping

_FAST_FROM_ROWS = 1000
_LINK_SHARE = 0.05  # a rare event's own scatter dwarfs the function, which must still be resolved


@dataclass(frozen=True)
class Strategy:
    """The defaults are for the paper's kernel."""

    # The search among candidates.
    first_kernel: str = "matern52"
    search_share: float | None = None  # of the rows on which they are compared; None for all
    wider_search_from: int = 1  # times that sample: the rows from which it is repeated on more
    signal_allowance: float = 3.0  # nats by which EP may understate a varying signal's evidence
    kernel_margins: tuple[float, float] = (-0.5, 0.5)  # nats: for a smoother and a rougher one
    rechecks: bool = True  # the signal under a rough kernel, and any unclear gain of the noise
    stopping: Stopping = THOROUGH
    tries_interactions: bool = False
    # The final fit.
    tuning_steps: int = 10
    unresolved_share: float = 0.0  # of the noise variance, that the rank may leave out
    site_strengths: tuple[float, ...] = (1.0,)  # to try in turn, when a sample's fit meets all rows
    tries_pair: bool = False
    # The calibration.
    choices_factor: float = 1.0  # transforms and terms count as so many more hyperparameters
    assumes_tails: bool = False

    @staticmethod
    def of(columns: Columns | None, rows: int) -> "Strategy":
        if not (columns and len(columns) > 1 and len(columns.terms)):
            return Strategy()
        return _LARGE_ADDITIVE if rows > _FAST_FROM_ROWS else _ADDITIVE

    def loosened(self, ranks: Ranks, likelihood: Likelihood) -> Ranks:
        share = self.unresolved_share * (_LINK_SHARE if likelihood.has_link else 1.0)
        return replace(ranks, tolerance_a_row=share)


# Several inputs, each with terms of its own.
_ADDITIVE = Strategy(
    site_strengths=(1.0, 0.3), tries_pair=True, choices_factor=1.3, assumes_tails=True
)
# With many rows too, only changes that clearly pay are worth their time.
_LARGE_ADDITIVE = replace(
    _ADDITIVE,
    first_kernel="matern32",
    search_share=0.3,
    wider_search_from=5,
    signal_allowance=0.0,
    kernel_margins=(2.0, 2.0),
    rechecks=False,
    tries_interactions=True,
    stopping=FAST,
    tuning_steps=15,
    unresolved_share=0.02,
)


def is_calibrated(options: Options) -> bool:
    """A named noise mode is the paper's model as it stands, and so is what the samplers check."""
    return options.noise == "auto" and options.inference not in SAMPLERS
