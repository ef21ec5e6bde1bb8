"""The estimators that the stages of `forecast.fit` call."""
