"""Forecasts of time series. docs/series-model.md describes the method."""

from hetgp_core.forecast.functions import Shard, fit_series, read, split_fit
from hetgp_core.forecast.model import SeriesModel
from hetgp_core.forecast.storage.series_file import is_series_file

__all__ = ["SeriesModel", "Shard", "fit_series", "is_series_file", "read", "split_fit"]
