"""Small predictions that are waiting at the same moment share one call of the model.

A call's cost is nearly all fixed: thirty rows take about twice as long as one. No request waits
for company, and the core gives a row the same bits whatever rows come with it.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

import numpy as np
from anyio import CapacityLimiter, to_thread

from app.store.cache import ServedModel
from hetgp.answers.flat import Floats
from hetgp.answers.predictions import Predicted
from hetgp.tables import Inputs

MAX_ROWS = 16  # in a request that may join a batch

_MAX_REQUESTS, _THREADS = 256, 8
# Up to this many rows of a model this small, a thread would cost more than it saves.
_INLINE_ROWS, _INLINE_MODEL_BYTES = 64, 500_000

Reply = dict[str, Any]
_Waiting = list[tuple[Floats, "asyncio.Future[Reply]"]]


class Batcher:
    def __init__(self) -> None:
        self._threads = CapacityLimiter(_THREADS)  # of their own, so as to wait for no other work
        self._lines: dict[tuple[object, ...], tuple[_Waiting, asyncio.Task[None]]] = {}

    def predict(
        self, served: ServedModel, x: Floats, levels: Sequence[float]
    ) -> "asyncio.Future[Reply]":
        """POST /predict's reply for these rows, which have no gaps, no y and no known noise."""
        loop, key = asyncio.get_running_loop(), (served.record.id, served.shards_for(x), *levels)
        if key not in self._lines:
            self._lines[key] = [], loop.create_task(self._serve(key, served, levels))
        future: asyncio.Future[Reply] = loop.create_future()
        self._lines[key][0].append((x, future))
        return future

    async def _serve(
        self, key: tuple[object, ...], served: ServedModel, levels: Sequence[float]
    ) -> None:
        waiting = self._lines[key][0]
        try:
            while waiting:
                await _gather(waiting)
                batch = waiting[:_MAX_REQUESTS]
                del waiting[:_MAX_REQUESTS]
                await self._answer(served, levels, batch)
        finally:
            del self._lines[key]

    async def _answer(self, served: ServedModel, levels: Sequence[float], batch: _Waiting) -> None:
        parts = [x for x, _ in batch]
        is_light = served.shards_for(parts[0]) is None and served.nbytes <= _INLINE_MODEL_BYTES
        try:
            if is_light and sum(map(len, parts)) <= _INLINE_ROWS:
                replies = _replies(served, levels, parts)
            else:
                replies = await to_thread.run_sync(
                    _replies, served, levels, parts, limiter=self._threads
                )
        except Exception as error:
            if len(batch) > 1:  # one request's fault must not fail the others
                for request in batch:
                    await self._answer(served, levels, [request])
            elif not batch[0][1].done():
                batch[0][1].set_exception(error)
            return
        for (_, future), reply in zip(batch, replies, strict=True):
            if not future.done():
                future.set_result(reply)


async def _gather(waiting: _Waiting) -> None:
    """Take in the requests that have reached the socket already. This never sleeps."""
    count = 0
    while count < len(waiting) < _MAX_REQUESTS:
        count = len(waiting)
        await asyncio.sleep(0)  # one turn of the loop reads a request, and the next handles it
        await asyncio.sleep(0)


def _replies(served: ServedModel, levels: Sequence[float], parts: list[Floats]) -> list[Reply]:
    model = served.for_rows(parts[0])  # every request of a batch needs the same shards

    def predict(x: Floats) -> Predicted:
        found: Predicted = model.predict(Inputs.of(x), levels=levels)
        return found

    whole = predict(np.concatenate(parts))
    moments = whole.by_column()
    bands = [(band.pop("level"), _listed(band)) for band in moments.pop("intervals")]
    moments, replies, end = _listed(moments), [], 0
    for x in parts:
        rows = slice(end, end := end + len(x))
        # The warnings of a batch may be about another request's rows.
        own = predict(x) if len(parts) > 1 and whole.prediction.warnings else whole
        replies.append(
            {
                "model_id": served.record.id,
                **_cut(moments, rows),
                "intervals": [{"level": level, **_cut(band, rows)} for level, band in bands],
                "warnings": own.prediction.warnings,
            }
        )
    return replies


def _listed(columns: dict[str, Floats]) -> dict[str, list[float]]:
    return {name: values.tolist() for name, values in columns.items()}


def _cut(columns: dict[str, list[float]], rows: slice) -> dict[str, list[float]]:
    return {name: values[rows] for name, values in columns.items()}
