"""Forecasts of a model's series, step by step or as totals."""

from hetgp.forecasting.methods import Forecasting, as_text

__all__ = ["Forecasting", "as_text"]
