"""What the routes share, for the life of an API process."""

import os
import threading
import time
from importlib.metadata import version

from anyio import CapacityLimiter

from app.jobs.queue import JobQueue
from app.settings import MEGABYTE, Settings
from app.store.cache import ModelCache
from app.store.database import Database

VERSION = version("hetgp")


class Service:
    """Making one opens nothing: connections are made when first needed."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.prediction_limits = self.limits.for_prediction()
        self.database = Database(settings)
        self.queue = JobQueue(self.database, settings)
        self.models = ModelCache(self.database, int(settings.model_cache_mb * MEGABYTE))
        self.closing = threading.Event()
        self.news_at = 0.0  # when the embedded worker last had news of a job
        self.waits_for_jobs = True  # not in a child for large requests, which would hold its slot
        # Bounds the memory of parsing and predicting, and leaves threads for everything else.
        self.heavy_work = CapacityLimiter(min(max(os.cpu_count() or 1, 4), 8))

    def note_news(self) -> None:
        self.news_at = time.monotonic()
