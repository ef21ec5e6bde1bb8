"""`hetgp.Client`, against a real service and a flaky stand-in for one."""

import httpx
import pandas as pd
import polars as pl
import pytest

import hetgp
from tests.app.harness import MOTORCYCLE, PLAIN, free_port
from tests.library.test_model import sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def service(server):
    with hetgp.Client(server.url) as client:
        yield client


def test_the_whole_way_round(service, tmp_path):
    stages, frame = [], sales()
    described = service.fit(
        frame, "units", name="sales #1", progress=lambda *seen: stages.append(seen), **PLAIN
    )
    assert described["inputs"][1] == {**described["inputs"][1], "categories": ["10", "20", "30"]}
    assert stages[-1] == (1, "succeeded")
    local = service.download("sales #1", tmp_path / "m.hetgp")
    assert hetgp.load(tmp_path / "m.hetgp").describe() == local.describe()
    asked = {"levels": [0.5, 0.9], "quantiles": [0.1], "keep": "store"}
    found = service.predict("sales #1", frame, **asked)
    pd.testing.assert_frame_equal(found, local.predict(frame, **asked))
    pd.testing.assert_frame_equal(service.score("sales #1", frame), local.score(frame))
    assert isinstance(
        service.predict("sales #1", pl.DataFrame({"price": [1], "store": [10]})), pl.DataFrame
    )

    assert service.update("sales #1", sales(64)[60:])["rows"] == 64
    assert [model["version"] for model in service.models("sales #1")] == [2, 1]


def test_a_path_is_sent_as_it_is(service):
    model = service.fit(MOTORCYCLE, "accel", **PLAIN)["id"]
    assert service.predict(model, MOTORCYCLE, keep="times")["times"][0] == "2.4"


def test_a_refusal_is_the_service_s_own_message(service):
    with pytest.raises(hetgp.ServiceError, match="There is no model 'nobody'") as caught:
        service.predict("nobody", sales())
    assert caught.value.status == 404
    frame = sales().astype({"price": object})
    frame.iloc[3, 0] = "ERR"
    with pytest.raises(hetgp.ServiceError, match="Column 'price', row 'order-3'"):
        service.fit(frame, "units")


def test_a_wrong_address_fails_at_once():
    with pytest.raises(hetgp.ServiceError, match="Nothing answered"):
        hetgp.Client(f"http://127.0.0.1:{free_port()}", patience=1e9).models()


def flaky(replies, seen, **options):
    def answer(request):
        seen.append(request)
        status, body = replies.pop(0)
        return httpx.Response(status, json=body, headers={"Retry-After": "0"})

    client = hetgp.Client(key="secret", **options)
    http = client._connection.http
    http._transport, http._mounts = httpx.MockTransport(answer), {}
    return client


def test_a_retried_fit_is_one_job_and_a_failed_job_raises():
    job = {"id": "job_1", "status": "failed", "error": "The fit passed its time limit."}
    busy, seen = {"detail": "The queue is full."}, []
    with pytest.raises(hetgp.ServiceError, match="time limit"):
        flaky([(429, busy), (503, busy), (202, job)], seen).fit(sales(), "units")
    assert len({request.headers["Idempotency-Key"] for request in seen}) == 1
    assert [request.headers["Authorization"] for request in seen] == ["Bearer secret"] * 3
    with pytest.raises(hetgp.ServiceError, match="The queue is full"):
        flaky([(429, busy)], seen, patience=0).fit(sales(), "units")
