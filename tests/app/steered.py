"""`hetgp`, with fits that a test can hold up, bloat or fail by making a file in the data folder.

A fit's process runs the main script again, so this patch reaches it. The file's name ends in the
fit's seed, in "update", or in "shards", which means all but a model's first shard. Once let go, the
real fit runs.
"""

import os
import time
from pathlib import Path

from app.jobs.shard_tasks import FitShard, UpdateShard
from app.jobs.tasks import Task
from hetgp.cli import main
from hetgp_core import FitError
from hetgp_core.forecast import Shard


def steer(kind, which_of):
    run = kind.run

    def steered_run(task, progress):
        folder, which = Path(os.environ["HETGP_DATA_DIR"]).parent, which_of(task)
        if (folder / f"fail-{which}").exists():
            raise FitError("No model could be fitted to these data.")
        ballast = b"x" * (400 * 2**20) if (folder / f"bloat-{which}").exists() else None
        while (folder / f"hold-{which}").exists() or ballast:
            progress(0.25, "held")
            time.sleep(0.02)
        return run(task, progress)

    kind.run = steered_run


steer(Task, lambda task: task.plan.arguments.get("seed", "update"))
steer(UpdateShard, lambda task: "update")
steer(FitShard, lambda task: "shards" if any(Shard.from_bytes(task.shard).keys[0]) else "first")

if __name__ == "__main__":
    main()
