"""The members of a series file's header, version 1. docs/series-file.md specifies them.

The quoted names and their order are the format. Never change them: add a version.
"""

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.calendar.clock import Calendar, Clock
from hetgp_core.forecast.calibration import Calibration
from hetgp_core.forecast.components.kernel import Kernel, Waves
from hetgp_core.forecast.components.lags import Delay
from hetgp_core.forecast.components.noise import Noise
from hetgp_core.forecast.components.periodic_amplitude import Swing
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.components.structural_zeros import Opening
from hetgp_core.forecast.history import Settings
from hetgp_core.forecast.panel.panel import Layout
from hetgp_core.forecast.posterior import Account, Fitted, Memory
from hetgp_core.forecast.prior import Structure
from hetgp_core.storage.schema import ARRAY, BOOL, FLOAT, INT, TEXT, Many, Optional, Record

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
_SEASON = Record(Waves, {"period": FLOAT, "length": FLOAT, "orders": ARRAY, "variance": ARRAY})
_KERNEL = Record(Kernel, {
    "white": FLOAT, "slope": FLOAT, "centre": FLOAT, "variance": ARRAY, "length": ARRAY,
    "waves": Many(_SEASON),
})
_NOISE = Record(Noise, {
    "periods": ARRAY, "weights": ARRAY, "doubt": FLOAT, "variance": FLOAT, "length": FLOAT,
    "ends": ARRAY, "level": ARRAY, "settled": BOOL,
})
_REGRESSOR = Record(Regressor, {
    "centre": FLOAT, "scale": FLOAT, "knots": ARRAY, "levels": ARRAY, "period": FLOAT,
    "variance": ARRAY, "usual": ARRAY, "doubt": FLOAT, "held": ARRAY,
})
_PRIOR = Record(Structure, {
    "clock": _CLOCK, "scaling": _SCALING, "kernel": _KERNEL, "noise": _NOISE,
    "regressors": Many(_REGRESSOR), "shifts": ARRAY,
    "openings": Many(Record(Opening, {"period": FLOAT, "amplitude": ARRAY})), "closed": FLOAT,
    "swing": Record(Swing, {"period": FLOAT, "weights": ARRAY}),
    "delays": Many(Record(Delay, {"source": INT, "length": FLOAT, "trail": ARRAY})),
})
_REPORT = Record(Account, {
    "rows": INT, "log_likelihood": FLOAT, "converged": BOOL, "simple": TEXT, "spikes": INT,
    "provisional": BOOL, "added": INT, "dropped": INT, "run": INT, "surprised": BOOL,
})
SERIES = Record(Fitted, {
    "structure": _PRIOR,
    "calibration": Record(Calibration, {"horizons": ARRAY, "table": ARRAY, "weights": ARRAY}),
    "memory": Record(Memory, {"time": FLOAT, "mean": ARRAY, "triangle": ARRAY}),
    "last_time": FLOAT, "pile": INT, "account": _REPORT,
})
HEADER = Record(dict, {
    "input_names": Many(TEXT),
    "layout": Record(Layout, {
        "kinds": Many(TEXT), "time": INT, "by": Many(INT), "level_names": Many(Many(TEXT)),
    }),
    "settings": Record(Settings, {
        "calendar": Record(Calendar, {"dated": BOOL, "timezone": TEXT, "holidays": ARRAY}),
        "categories": Many(BOOL), "seasons": Optional(Many(FLOAT)), "transform": TEXT,
        "bounds": Optional(_BOUNDS),
    }),
    "keys": Many(Many(INT)), "series": Many(SERIES),
}, input_names="rows.input_names", series="fits")
# fmt: on
