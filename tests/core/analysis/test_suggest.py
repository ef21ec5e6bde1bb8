import numpy as np
import pytest

import hetgp_core
from hetgp_core import InputError
from tests.core.fitted_models import NOISY, PLAIN, every_mode, model_in, textbook

GRID = np.linspace(0, 10, 41)


def test_learn_is_what_trying_every_site_in_a_textbook_gp_finds():
    model = model_in("constant/constant")
    found, x = model.suggest("learn", 4, candidates=GRID), model.x[:, 0]
    for site, gain in zip(found.x[:, 0], found.gain, strict=True):
        before = textbook(model, GRID, x)[1].diagonal().mean()
        after = [textbook(model, GRID, np.append(x, c))[1].diagonal().mean() for c in GRID]
        assert site == GRID[np.argmin(after)]
        assert gain == pytest.approx(before - min(after), rel=1e-4)
        x = np.append(x, site)


@every_mode
def test_learn_weighs_the_local_noise(mode):
    model = model_in(mode)
    covariance, noise = model.covariance(GRID), model.predict(GRID, 0.3).noise_variance

    def reduction(sites):
        observed = covariance[np.ix_(sites, sites)] + np.diag(noise[sites])
        return np.sum(covariance[sites] * np.linalg.solve(observed, covariance[sites])) / len(GRID)

    picks = []
    for _ in range(5):
        picks.append(np.argmax([reduction([*picks, site]) for site in range(len(GRID))]))
    found = model.suggest("learn", 5, candidates=GRID, known_noise_sd=0.3)
    assert found.x[:, 0].tolist() == GRID[picks].tolist()
    assert found.gain.sum() == pytest.approx(reduction(picks), rel=1e-6)


def test_learn_fills_a_gap_and_repeats_a_site_only_for_a_reason():
    x = np.append(np.linspace(0, 3, 30), np.linspace(7, 10, 30))
    model = hetgp_core.fit(x, np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.05, 60), **PLAIN)
    sites = np.sort(model.suggest("learn", 3).x[:, 0])
    assert 3 < sites[0] < sites[-1] < 7
    assert np.diff(sites).min() > 0.3
    noisy = model_in("varying/constant").suggest("learn", 4, candidates=[1, 9])
    assert noisy.x[:, 0].tolist() == [9] * 4
    assert (np.diff(noisy.gain) < 0).all()


@every_mode
def test_expected_improvement_agrees_with_monte_carlo(mode):
    model = model_in(mode)
    draws, sites = model.sample(GRID, 50_000), np.append(model.x, GRID)
    for goal, sign in (("maximize", 1), ("minimize", -1)):
        means = sign * model.predict(sites).mean
        best = min(means[:80].max(), means[80:].max())
        gains = np.maximum(sign * draws - best, 0)
        found = model.suggest(goal, 2, candidates=GRID)
        picks = np.searchsorted(GRID, found.x[:, 0])
        np.testing.assert_allclose(found.gain, gains.mean(axis=0)[picks], rtol=0.03, atol=1e-3)
        assert found.gain[0] > 0.97 * gains.mean(axis=0).max()
        pairs = np.maximum(gains, gains[:, picks[:1]]).mean(axis=0)
        assert pairs[picks[1]] > 0.97 * pairs.max()


@pytest.mark.parametrize("goal", ["learn", "maximize"])
def test_the_search_of_a_box_is_as_good_as_a_fine_grid(goal):
    random = np.random.default_rng(1)
    x = random.uniform(0, 1, (40, 2))
    y = np.sin(5 * x[:, 0]) * np.sin(4 * x[:, 1]) + random.normal(0, 0.05, 40)
    model = hetgp_core.fit(x, y, **PLAIN)
    grid = np.stack(np.meshgrid(*[np.linspace(0.01, 0.99, 50)] * 2), axis=-1).reshape(-1, 2)
    searched = model.suggest(goal, bounds=[[0, 1], [0, 1]])
    listed = model.suggest(goal, candidates=grid)
    if goal == "learn":
        sites = np.vstack([searched.x, listed.x, grid[::3]])
        gains = (
            np.square(model.covariance(sites)[:, 2:]).mean(axis=1) / model.predict(sites).variance
        )
        assert gains[:2].min() > 0.95 * gains.max()
    else:
        assert searched.gain[0] > 0.999 * listed.gain[0]


def test_the_optimum_of_six_inputs_is_found_between_the_rows():
    x = np.random.default_rng(0).uniform(0, 1, (120, 6))
    model = hetgp_core.fit(x, np.square(x - 0.4).sum(axis=1), **PLAIN)
    assert np.abs(x - 0.4).max(axis=1).min() > 0.1
    assert np.abs(model.suggest("minimize").x - 0.4).max() < 0.03


def test_a_batch_keeps_apart_and_within_bounds():
    model = model_in("varying/constant", 600)
    sites = model.suggest("maximize", 5, bounds=[0, 5]).x[:, 0]
    assert sites[0] == pytest.approx(1.76, abs=0.1)  # not the higher peak near 8
    assert np.abs(sites - 1.76).max() < 0.5
    assert np.diff(np.sort(sites)).min() > 0.05
    assert sorted(model.suggest("maximize", 4, candidates=[2, 8, 8]).x[:, 0]) == [2, 2, 8, 8]


def test_risk_aversion_prefers_the_quiet_peak():
    model = model_in("varying/constant", 600)
    assert model.suggest("maximize").x[0, 0] == pytest.approx(7.9, abs=0.3)
    assert model.suggest("maximize", risk_aversion=5).x[0, 0] == pytest.approx(1.7, abs=0.3)
    assert model.suggest("minimize", risk_aversion=50).x[0, 0] < 2


def test_choices_hold_columns_to_their_values():
    random = np.random.default_rng(0)
    x = np.column_stack([random.uniform(0, 1, 60), np.eye(3)[np.arange(60) % 3]])
    y = np.sin(3 * x[:, 0]) + x[:, 1:] @ [0, 2, 1] + random.normal(0, 0.1, 60)
    model = hetgp_core.fit(x, y, **NOISY)
    assert model.suggest("maximize", choices={(1, 2, 3): np.eye(3)}).x[0, 1:].tolist() == [0, 1, 0]
    found = model.suggest("learn", 6, choices={(0,): [0, 1], (1, 2, 3): np.eye(3)[::2]})
    assert {tuple(row[1:]) for row in found.x} == {(1, 0, 0), (0, 0, 1)}
    assert set(found.x[:, 0]) == {0, 1}


def test_a_sampled_model_says_that_ep_chose_the_sites():
    model = model_in("varying/varying/ep_mc")
    found = model.suggest("learn", 2, candidates=GRID)
    assert "EP fit" in found.warnings[0]
    np.testing.assert_allclose(found.prediction.mean, model.predict(found.x).mean)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"goal": "explore"}, "goal must be"),
        ({"count": 0}, "count must be at least 1"),
        ({"bounds": [5, 1]}, "run backwards"),
        ({"bounds": [1, 2, 3]}, "pair for each"),
        ({"bounds": [0, np.inf]}, "finite"),
        ({"bounds": [0, 1], "candidates": [1]}, "one or the other"),
        ({"candidates": []}, "no rows"),
        ({"choices": {(1,): [0]}}, "from 0 to 0"),
        ({"choices": {(0,): []}}, "at least one row"),
        ({"risk_aversion": 1}, "goes with maximize"),
        ({"goal": "maximize", "risk_aversion": -1}, "risk_aversion must be"),
    ],
)
def test_bad_arguments_are_named(bad, message):
    with pytest.raises(InputError, match=message):
        model_in("constant/constant").suggest(**bad)
