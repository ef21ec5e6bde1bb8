"""The members of a series file's header. docs/formats.md specifies them.

The quoted names and their order are the format. Never change them: add a version.
The optional members that have a default came with version 2.
"""

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.calendar.clock import Calendar, Clock
from hetgp_core.forecast.calibration import HorizonCalibration
from hetgp_core.forecast.components.kernel import SeriesKernel
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.periodic_amplitude import PeriodicAmplitude
from hetgp_core.forecast.components.recurring_days import RecurringDays
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.components.seasons import FourierSeason
from hetgp_core.forecast.components.structural_zeros import StructuralZeros
from hetgp_core.forecast.components.trend import Trend
from hetgp_core.forecast.components.volatility import Volatility
from hetgp_core.forecast.history import Hyperprior, Settings
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.forecast.panel.panel import ColumnRoles
from hetgp_core.forecast.panel.shared import Factor, Shared, Siblings
from hetgp_core.forecast.posterior import FitReport, PackedState, SeriesPosterior
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.forecast.regressor_forecast import RegressorForecast
from hetgp_core.storage.schema import ARRAY, BOOL, FLOAT, GAPS, INT, TEXT, Many, Optional, Record

# fmt: off
_BOUNDS = Record(Bounds, {"low": FLOAT, "high": FLOAT})
_WARP = Record(Warp, {
    "kind": TEXT, "power": FLOAT, "origin": FLOAT, "width": FLOAT, "first": FLOAT, "last": FLOAT,
})
_SCALING = Record(Scaling, {
    "x_centre": ARRAY, "x_scale": ARRAY, "y_centre": FLOAT, "y_scale": FLOAT, "warp": _WARP,
    "bounds": _BOUNDS, "table": Optional(Record(type(None), {})), "span": Optional(Many(FLOAT)),
})
_CLOCK = Record(Clock, {"origin": FLOAT, "step": FLOAT, "months": INT, "day_of_month": FLOAT})
_SEASON = Record(FourierSeason, {
    "period": FLOAT, "length": FLOAT, "orders": ARRAY, "variance": ARRAY,
})
_KERNEL = Record(lambda white, seasons, **trend: SeriesKernel(white, Trend(**trend), seasons), {
    "white": FLOAT, "slope": FLOAT, "centre": FLOAT, "variance": ARRAY, "length": ARRAY,
    "waves": Many(_SEASON), "smoothness": Optional(INT, 2),
}, slope="trend.slope", centre="trend.centre", variance="trend.variance", length="trend.length",
   waves="seasons", smoothness="trend.smoothness")
_NOISE = Record(NoiseProcess, {
    "periods": ARRAY, "weights": ARRAY, "doubt": FLOAT, "variance": FLOAT, "length": FLOAT,
    "ends": ARRAY, "level": ARRAY, "settled": BOOL,
}, doubt="seasonal_variance", settled="converged")
_REGRESSOR = Record(Regressor, {
    "centre": FLOAT, "scale": FLOAT, "knots": ARRAY, "levels": ARRAY, "period": FLOAT,
    "variance": ARRAY, "usual": ARRAY, "doubt": FLOAT, "held": ARRAY,
}, usual="recent_means", doubt="missing_variance")
_LAG = Record(DistributedLag, {"source": INT, "length": FLOAT, "trail": ARRAY}, trail="path")
_VOLATILITY = Record(Volatility, {
    "time": ARRAY, "variance": ARRAY, "size": ARRAY, "length": FLOAT, "disturbance": FLOAT,
})
_DAYS = Record(RecurringDays, {"rules": ARRAY, "codes": ARRAY, "variance": ARRAY})
_PRIOR = Record(SeriesPrior, {
    "clock": _CLOCK, "scaling": _SCALING, "kernel": _KERNEL, "noise": _NOISE,
    "regressors": Many(_REGRESSOR), "shifts": ARRAY,
    "openings": Many(Record(StructuralZeros, {"period": FLOAT, "amplitude": ARRAY})),
    "closed": FLOAT,
    "swing": Record(PeriodicAmplitude, {"period": FLOAT, "weights": ARRAY}),
    "delays": Many(_LAG), "usual": Optional(FLOAT),
    "volatility": Optional(_VOLATILITY, Volatility()), "days": Optional(_DAYS, RecurringDays()),
    "is_count": Optional(BOOL, False),
}, openings="structural_zeros", swing="periodic_amplitude", delays="lags",
    usual="innovation_variance")
_REPORT = Record(FitReport, {
    "rows": INT, "log_likelihood": FLOAT, "converged": BOOL, "simple": TEXT,
    "provisional": BOOL, "added": INT, "dropped": INT, "surprised": BOOL,
    "is_young": Optional(BOOL, False), "errors": Optional(Many(FLOAT), ()),
}, simple="naive_reason", surprised="has_break")
_BANDS = Record(HorizonCalibration, {"horizons": ARRAY, "table": ARRAY, "weights": ARRAY})
_STATE = Record(PackedState, {"time": FLOAT, "mean": ARRAY, "triangle": ARRAY})
_REGRESSOR_FORECAST = Record(RegressorForecast, {
    "horizons": ARRAY, "persistence": ARRAY, "sd": ARRAY, "correlation": ARRAY, "deviation": ARRAY,
})
SERIES = Record(SeriesPosterior, {
    "structure": _PRIOR,
    "calibration": _BANDS,
    "memory": _STATE,
    "last_time": FLOAT, "pile": INT, "account": _REPORT,
    "open_rows": Optional(INT, 0), "before_open": Optional(_STATE),
    "regressors": Optional(_REGRESSOR_FORECAST),
}, structure="prior", memory="last_state", pile="point_mass", account="report")
_FACTOR = Record(Factor, {
    "column": INT, "code": INT, "loading": FLOAT, "time": ARRAY, "value": ARRAY, "series": SERIES,
}, series="posterior")
_SIBLINGS = Record(Siblings, {
    "young_rows": INT, "level": FLOAT, "effects": Many(ARRAY), "variances": Many(ARRAY),
    "residual": FLOAT, "noise": ARRAY, "drift": FLOAT, "is_count": BOOL, "has_zeros": BOOL,
})
_SHARED = Record(Shared, {
    "factors": Many(_FACTOR), "regressors": Many(_REGRESSOR), "siblings": Optional(_SIBLINGS),
    "keys": Many(Many(INT)), "loadings": ARRAY, "correlation": FLOAT, "correlations": Many(ARRAY),
})
_ROWS = Record(dict, {"x": GAPS, "y": ARRAY, "numbers": ARRAY})
HEADER = Record(dict, {
    "input_names": Many(TEXT),
    "layout": Record(ColumnRoles, {
        "kinds": Many(TEXT), "time": INT, "by": Many(INT), "level_names": Many(Many(TEXT)),
    }),
    "settings": Record(Settings, {
        "calendar": Record(Calendar, {"dated": BOOL, "timezone": TEXT, "holidays": ARRAY}),
        "categories": Many(BOOL), "seasons": Optional(Many(FLOAT)), "transform": TEXT,
        "bounds": Optional(_BOUNDS), "step": Optional(FLOAT),
        "likelihood": Optional(TEXT, "gaussian"),
        "hyperprior": Optional(Record(Hyperprior, {
            "shift": ARRAY, "scale": ARRAY, "groups": Many(ARRAY),
        })),
    }),
    "keys": Many(Many(INT)), "series": Many(SERIES),
    "planned": Optional(GAPS), "set_aside": Optional(_ROWS), "notes": Optional(Many(TEXT), ()),
    "as_of": Optional(FLOAT), "shared": Optional(_SHARED),
}, input_names="rows.input_names", layout="roles", series="fits")
# fmt: on
