"""What every model offers, on a model of series."""

import io
import json

import numpy as np
import pytest
from scipy.signal import lfilter

import hetgp_core
from hetgp_core import InputError, ModelFileError
from hetgp_core.forecast import read
from hetgp_core.storage.container import Container, write_container
from tests.core.forecast.made_up import DAY, HOUR, WEEK, ahead, fit, hours, load, noisy_load, width

KINDS = ["time", "category", "number"]


@pytest.fixture(scope="module")
def model():
    return fit(hours(1008), noisy_load(hours(1008)))


@pytest.fixture(scope="module")
def many():
    """Two whole series with a regressor, one of three rows, and one of a single row."""
    time = np.concatenate([hours(400), hours(400), hours(3), hours(1)])
    code = np.repeat([0, 1, 2, 3], [400, 400, 3, 1])
    price = np.random.default_rng(1).normal(size=len(time))
    y = noisy_load(time) * np.where(code == 1, 9, 1) + 5 * price
    price[7] = np.nan
    names = [["north", "south", "new", "newest"]]
    return fit(time, y, code, price, kinds=KINDS, by=[1], level_names=names)


def saved(model):
    file = io.BytesIO()
    model.save(file)
    return io.BytesIO(file.getvalue())


def test_description_and_checks_have_a_regressions_keys(model, many):
    regression = hetgp_core.fit(np.arange(12.0), np.arange(12.0) % 5)
    for one in (model, many):
        described, checked = one.describe(), one.diagnostics()
        json.dumps([described, checked], allow_nan=False)
        assert set(regression.describe()) <= set(described)
        assert set(regression.diagnostics()) < set(checked)
    assert (model.describe()["seasons"], model.describe()["step"]) == ([DAY, WEEK], HOUR)


def test_backtests_beat_seasonal_naive_and_cover(model):
    checked = model.diagnostics()
    assert checked["status"] == "good"
    assert checked["backtest"][-1]["steps"] >= 24
    for horizon in checked["backtest"]:
        if horizon["forecasts"] > 100:
            assert horizon["error"] < horizon["naive_error"]
            assert horizon["coverage"] > 0.88


def test_a_row_does_not_depend_on_the_others_asked(model):
    x = hours(1100)[::9] + 600
    together = model.predict(x)
    for row in (0, 50, 120):
        alone = model.predict(x[row : row + 1])
        assert alone.mean[0] == pytest.approx(together.mean[row], rel=1e-9)
        assert alone.variance[0] == pytest.approx(together.variance[row], rel=1e-6)
    assert model.predict(np.empty((0, 1))).interval()[0].shape == (0,)


def test_the_past_and_left_out_rows_are_fitted(model):
    assert np.abs(model.predict(hours(1008)).mean - load(hours(1008))[0]).mean() < 1.5
    assert np.mean(model.leave_one_out().p_value(model.y) < 0.1) == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("first", [990, 1008])
def test_draws_agree_with_the_prediction_and_the_covariance(model, first):
    x = hours(1040)[first::4]
    prediction, covariance = model.predict(x), model.covariance(x)
    assert covariance.diagonal() == pytest.approx(prediction.latent_variance)
    functions = model.sample(x, 20_000)
    assert np.cov(functions.T) == pytest.approx(covariance, abs=0.05 * covariance.max())
    observations = model.sample(x, 20_000, of="observation")
    assert observations.mean(axis=0) == pytest.approx(prediction.mean, abs=0.2)
    assert np.mean(observations < prediction.quantile(0.1)) == pytest.approx(0.1, abs=0.005)


def test_the_total_of_a_random_walk_has_an_honest_band():
    inside = 0
    for seed in range(25):
        y = np.random.default_rng(seed).normal(size=220).cumsum()
        posterior = fit(hours(200), y[:200])
        totals = posterior.sample(ahead(posterior, 20), 400, of="observation").sum(axis=1)
        inside += np.quantile(totals, 0.05) < y[200:].sum() < np.quantile(totals, 0.95)
        assert 25 < totals.std() < 110  # 53.6 in truth, and 14.5 if the steps were independent
    assert inside >= 19


def test_slopes_components_and_suggestions_follow_the_day():
    time = hours(500)
    noise = np.random.default_rng(0).normal(size=500)
    posterior, x = fit(time, 10 * np.sin(2 * np.pi * time / DAY) + 0.3 * noise), hours(524)[500:]
    angle = 2 * np.pi * x / DAY
    assert posterior.gradient(x)[:, 0] * DAY / (2 * np.pi) == pytest.approx(
        10 * np.cos(angle), abs=1
    )
    parts = posterior.components(x)
    assert parts["seasons"][DAY] == pytest.approx(10 * np.sin(angle), abs=0.3)
    assert parts["trend"] == pytest.approx(0, abs=0.3)
    best = posterior.suggest("maximize", 2, bounds=[(x[0], x[-1])])
    assert best.x[0, 0] / HOUR % 24 == pytest.approx(6, abs=1)
    assert posterior.suggest("learn", 3, bounds=[(time[0], time[-1] + 9 * DAY)]).x[0, 0] > time[-1]


def test_short_series_get_a_warning_and_leave_the_others_alone(many):
    assert any("'new', 'newest' had fewer than 60 rows" in text for text in many.warnings)
    x = many.future(24, None, {2: 0.0}, 1000)
    assert x[:, 1].tolist() == np.repeat([0, 1, 2, 3], 24).tolist()
    predicted = many.predict(x)
    assert (width(predicted) > 0).all()
    assert np.abs(predicted.mean[24:48] / 9 - load(x[24:48, 0])[0]).mean() < 4
    assert set(many.future(None, DAY, {1: 1.0}, 1000)[:, 1]) == {1.0}


def test_a_series_never_seen_gets_a_wide_band_and_a_warning(many):
    predicted = many.predict([[hours(1)[0], -1, 0.0]])
    assert "never saw" in predicted.warnings[0]
    assert predicted.interval()[0] < 100 < 900 < predicted.interval()[1]


def test_a_loaded_model_gives_the_same_numbers(many):
    loaded = read(saved(many.with_metadata({"a": 1})))
    x = np.vstack([many.x[::20], ahead(many, 5)])
    assert np.array_equal(loaded.predict(x).interval(), many.predict(x).interval())
    assert (loaded.metadata, loaded.describe()) == ({"a": 1}, many.describe())
    assert np.array_equal(loaded.x, many.x, equal_nan=True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda header: header["series"][0]["memory"].update(mean=[10**12]),
        lambda header: header["series"][0]["structure"]["clock"].update(step=0),
        lambda header: header["series"][1]["structure"]["kernel"].update(waves=[]),
        lambda header: header["settings"]["calendar"].update(timezone="No/Where"),
        lambda header: header["layout"].update(time=7),
        lambda header: header["keys"].reverse(),
        lambda header: header.update(version=3),
    ],
)
def test_a_damaged_file_is_refused(many, damage):
    assert read(rewritten(many, lambda _: None)).describe() == many.describe()
    with pytest.raises(ModelFileError):
        read(rewritten(many, damage))


def rewritten(model, change):
    arrays = dict(np.load(saved(model)))
    del arrays["header"]
    with Container(saved(model), None) as container:
        header = container.header()
    change(header)
    write_container(file := io.BytesIO(), header, arrays)
    return file


def test_a_missing_member_is_named(many):
    file = rewritten(many, lambda header: header["series"][1]["structure"]["clock"].pop("step"))
    with pytest.raises(ModelFileError, match=r"series\[1\].structure.clock.step is missing"):
        read(file)


def test_a_failed_fit_says_that_it_fell_back(model, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("hetgp_core.forecast.naive.fit_one", fail)
    failed = read(saved(fit(hours(50), noisy_load(hours(50)))))
    assert (failed.converged, failed.fell_back) == (False, True)
    assert list(failed.hyperparameters) == ["function", "log_noise"]
    assert (model.converged, model.fell_back) == (True, False)


def test_an_amplitude_that_varies_is_described_so():
    random, time = np.random.default_rng(0), hours(1008)
    wander = lfilter([0.4], [1, -0.9], random.normal(size=1008))
    phase = np.sin(2 * np.pi * time / DAY)
    for amplitude in (5.0**phase, np.repeat([0.2, 5.0, 0.2, 5.0], 252)):
        y = 10 * phase + amplitude * wander + 0.05 * random.normal(size=1008)
        assert fit(time, y).signal == "varying"
    assert fit(time, 10 * phase + random.normal(size=1008)).signal == "constant"


def test_what_cannot_be_a_series_is_refused_by_its_cause(model):
    with pytest.raises(InputError, match="at least 2 rows"):
        fit(hours(1), [1.0])
    with pytest.raises(InputError, match="no spread in time"):
        fit(np.zeros(5), np.arange(5.0))
    with pytest.raises(InputError, match="horizon makes 1,000,000,000 rows"):
        ahead(model, 10**9)
    with pytest.raises(InputError, match="no time"):
        model.predict([np.nan])
