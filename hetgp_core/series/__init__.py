"""Forecasts of time series. docs/series-model.md describes the method."""

from hetgp_core.series.file import is_series_file
from hetgp_core.series.functions import fit_series, read
from hetgp_core.series.model import SeriesModel

__all__ = ["SeriesModel", "fit_series", "is_series_file", "read"]
