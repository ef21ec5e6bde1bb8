"""Peers for work tables. Each gives a function from rows to quantiles, means or chances."""

import numpy as np
import pandas as pd
from scipy.stats import norm

QUANTILES = np.arange(1, 20) / 20
STOPPING_SHARE = 0.15


def as_inputs(*frames):
    """Dates as numbers, and other text as categories in which a blank is a level."""
    frames = [frame.copy() for frame in frames]
    for name in {name for frame in frames for name in _text_columns(frame)}:
        is_date = frames[0][name].astype(str).str.fullmatch(r"\d{4}-\d\d-\d\d").all()
        for frame in frames:
            if is_date:
                frame[name] = (pd.to_datetime(frame[name]) - pd.Timestamp(0)).dt.days
            else:
                frame[name] = frame[name].astype(object).fillna("").astype(str)
    return frames


def catboost_quantiles(x, y):
    model = _catboost(x, y, "MultiQuantile:alpha=" + ",".join(map(str, QUANTILES)))
    return lambda rows: np.sort(model.predict(rows), axis=1)


def catboost_uncertainty(x, y):
    model = _catboost(x, y, "RMSEWithUncertainty")

    def predict(rows):
        mean, variance = model.predict(rows).T
        return mean[:, None] + np.sqrt(variance)[:, None] * norm.ppf(QUANTILES)

    return predict


def quantile_forest(x, y):
    """300 trees with leaves of 3, on half the inputs. A level stands as its mean target."""
    from quantile_forest import RandomForestQuantileRegressor

    means = {name: pd.Series(y).groupby(x[name].to_numpy()).mean() for name in _text_columns(x)}

    def numbers(rows):
        coded = rows.assign(
            **{name: rows[name].map(own).fillna(y.mean()) for name, own in means.items()}
        )
        return coded.astype(float)

    medians = numbers(x).median().fillna(0.0)
    forest = RandomForestQuantileRegressor(
        300, min_samples_leaf=3, max_features=0.5, random_state=0
    )
    forest.fit(numbers(x).fillna(medians), y)
    return lambda rows: forest.predict(numbers(rows).fillna(medians), quantiles=QUANTILES.tolist())


def catboost_mean(x, y):
    return _catboost(x, y, "RMSE").predict


def catboost_chance(x, y):
    model = _catboost(x, y, "Logloss")
    return lambda rows: model.predict(rows, prediction_type="Probability")[:, 1]


def logistic(x, y):
    """On standardised numbers and 0/1 levels, with a cross-validated ridge penalty."""
    from sklearn.compose import make_column_transformer
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    numbers = make_pipeline(SimpleImputer(strategy="median", add_indicator=True), StandardScaler())
    columns = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), _text_columns(x)), remainder=numbers
    )
    penalties = {"C": np.logspace(-4, 4, 10)}
    search = GridSearchCV(LogisticRegression(max_iter=300), penalties, scoring="neg_log_loss")
    model = make_pipeline(columns, search).fit(x, y)
    return lambda rows: model.predict_proba(rows)[:, 1]


def lightgbm_tweedie(x, y):
    """Stopped early and refitted, as CatBoost is."""
    import lightgbm

    levels = {name: pd.CategoricalDtype(x[name].unique()) for name in _text_columns(x)}

    def numbers(rows):
        codes = {name: own.categories.get_indexer(rows[name]) for name, own in levels.items()}
        return rows.assign(**codes).to_numpy(float)

    def rows_of(part):
        categories = [x.columns.get_loc(name) for name in levels]
        return lightgbm.Dataset(numbers(x[part]), y[part], categorical_feature=categories)

    settings = {"objective": "tweedie", "learning_rate": 0.05, "num_threads": 1, "verbose": -1}
    cut, stop = int((1 - STOPPING_SHARE) * len(y)), lightgbm.early_stopping(50, verbose=False)
    trial = lightgbm.train(
        settings, rows_of(slice(cut)), 1500, [rows_of(slice(cut, None))], callbacks=[stop]
    )
    model = lightgbm.train(settings, rows_of(slice(None)), trial.best_iteration)
    return lambda rows: model.predict(numbers(rows))


def _catboost(x, y, loss):
    """Up to 1,500 trees at a rate of 0.05, stopped early on the last rows, and refitted on all."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    def made(trees):
        return (CatBoostClassifier if loss == "Logloss" else CatBoostRegressor)(
            iterations=trees,
            learning_rate=0.05,
            loss_function=loss,
            cat_features=_text_columns(x),
            thread_count=1,
            verbose=False,
            allow_writing_files=False,
        )

    cut = int((1 - STOPPING_SHARE) * len(y))
    trial = made(1500).fit(x[:cut], y[:cut], eval_set=(x[cut:], y[cut:]), early_stopping_rounds=50)
    return made(trial.get_best_iteration() + 1).fit(x, y)


def _text_columns(frame):
    return [name for name in frame if frame[name].dtype.kind not in "ifb"]


PEERS = {
    peer.__name__: peer for peer in (catboost_quantiles, catboost_uncertainty, quantile_forest)
}
