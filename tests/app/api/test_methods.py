"""Each inference method through POST /fit and /predict."""

import io

import numpy as np
import pytest

import hetgp_core
from tests.app.harness import fit, refusal, wave

pytestmark = pytest.mark.slow

METHODS = {
    "ep": {"noise": "integrated", "signal": "integrated"},
    "ep_factorized": {"noise": "varying", "signal": "varying"},
    "ep_mc": {"noise": "varying", "signal": "varying"},
    "mcmc": {"noise": "constant", "signal": "constant"},
}


@pytest.mark.parametrize("inference", METHODS)
def test_the_stored_model_is_served(client, inference):
    options = METHODS[inference] | {"inference": inference}
    model = fit(client, json=wave(40, **options))
    assert {name: model[name] for name in options} == options
    assert model["converged"]
    if inference in ("ep_mc", "mcmc"):
        assert model["sampling"]["r_hat"] < 1.05
        assert model["sampling"]["effective_sample_size"] > 100
    else:
        assert model["sampling"] is None

    x = np.array([0.2, 0.5, 0.8])
    reply = client.post("/predict", json={"model": model["id"], "x": x.tolist()}).json()
    np.testing.assert_allclose(reply["mean"], np.sin(6 * x), atol=0.1)
    np.testing.assert_allclose(np.sqrt(reply["noise_variance"]), 0.1, rtol=0.4)
    exported = hetgp_core.load(io.BytesIO(client.get(f"/models/{model['id']}/export").content))
    assert reply["intervals"][0]["upper"] == pytest.approx(exported.predict(x).interval(0.95)[1])


def test_too_many_rows_are_refused_before_a_job_is_queued(client):
    jobs = client.get("/jobs").json()["total"]
    reply = client.post("/fit", json=wave(2000, inference="mcmc"))
    assert "would not finish" in refusal(reply, 422)
    assert client.get("/jobs").json()["total"] == jobs
