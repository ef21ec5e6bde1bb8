"""Forecasts of time series. docs/series-model.md describes the method."""

from hetgp_core.forecast.functions import fit_series, read
from hetgp_core.forecast.model import SeriesModel
from hetgp_core.forecast.storage.series_file import is_series_file

__all__ = ["SeriesModel", "fit_series", "is_series_file", "read"]
