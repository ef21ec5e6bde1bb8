"""Judging live series by forecasts made before each point was seen, and learning from the rest.

A `Watch` holds the recent points and their bands. `choose_lesson` says which points the model may
learn, `study` gives the next model and its forecast, and the watch takes that forecast in.
Time is counted in steps since 1970.
"""

from hetgp.watching.batches import Lesson, choose_lesson
from hetgp.watching.points import Points
from hetgp.watching.refitting import study
from hetgp.watching.schedule import Pace
from hetgp.watching.state import Forecast, Watch

__all__ = ["Forecast", "Lesson", "Pace", "Points", "Watch", "choose_lesson", "study"]
