"""Requests that share a call of the model get exactly what they would have got alone."""

import asyncio
import io
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import hetgp
import hetgp_core
from app.api.batching import Batcher
from app.store.served import ServedModel
from hetgp.tables import Inputs
from tests.app.harness import PATIENCE


class Counting:
    def __init__(self, model):
        self.model, self.calls = model, 0

    def predict(self, x, **asked):
        self.calls += 1
        return self.model.predict(x, **asked)


@pytest.fixture(params=[1, 10**9], ids=["on the event loop", "in a thread"])
def served(crash_file, request):
    model = Counting(hetgp.load(io.BytesIO(crash_file)))
    return ServedModel(SimpleNamespace(id="m"), model, nbytes=request.param)


def ask(served, *requests):
    async def together():
        batcher = Batcher()
        futures = [batcher.predict(served, np.array(x)[:, None], levels) for x, levels in requests]
        return await asyncio.gather(*futures, return_exceptions=True)

    return asyncio.run(together())


def test_requests_that_wait_together_share_one_call_and_the_same_bits(served):
    requests = [([5.0], [0.95]), ([20.0, 30.0], [0.95]), ([41.5], [0.95]), ([5.0], [0.5, 0.9])]
    replies = ask(served, *requests)
    assert served.model.calls == 2  # one for each set of levels
    assert replies == [ask(served, request)[0] for request in requests]


def test_a_warning_or_an_error_reaches_only_the_request_that_caused_it(served):
    inside, outside = ask(served, ([20.0], [0.95]), ([500.0], [0.95]))
    assert not inside["warnings"]
    assert "1 of 1" in outside["warnings"][0]
    good, bad = ask(served, ([20.0], [0.95]), ([np.inf], [0.95]))
    assert good == inside
    assert isinstance(bad, hetgp_core.InputError)


def test_a_small_prediction_does_not_wait_for_a_long_one(crash_file, monkeypatch):
    long, short = (hetgp.load(io.BytesIO(crash_file)) for _ in range(2))
    begun, answered = threading.Event(), threading.Event()

    def wait_for_the_other(*arguments):
        begun.set()
        assert answered.wait(PATIENCE)
        return short.core.predict(*arguments)

    def mean(model):
        return model.predict(Inputs.of(np.array([[20.0]]))).by_column()["mean"]

    monkeypatch.setattr(long.core, "predict", wait_for_the_other)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(mean, long)
        begun.wait(PATIENCE)
        found = mean(short)
        answered.set()
    assert waiting.result() == found
