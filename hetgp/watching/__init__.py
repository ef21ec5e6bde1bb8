"""Anomaly detection on live series, by forecasts made before each point was seen.

A `MonitorState` holds the recent points and their bands. `next_batch` picks the points that the
model may learn, `refit` gives the next model and its forecast, and the state takes that forecast
in. Time is counted in steps since 1970.
"""

from hetgp.watching.batches import Batch, next_batch
from hetgp.watching.points import Points
from hetgp.watching.refitting import refit
from hetgp.watching.schedule import Schedule
from hetgp.watching.state import Forecast, MonitorState

__all__ = ["Batch", "Forecast", "MonitorState", "Points", "Schedule", "next_batch", "refit"]
