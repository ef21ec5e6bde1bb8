"""Forecasts of time series. docs/series-model.md describes the method."""

from .file import is_series_file
from .functions import fit_series, read
from .model import SeriesModel

__all__ = ["SeriesModel", "fit_series", "is_series_file", "read"]
