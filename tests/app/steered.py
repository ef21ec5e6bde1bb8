"""`hetgp`, with fits that a test can hold up, bloat or fail by making a file in the data folder.

A fit's process runs the main script again, so this patch reaches it. The file's name ends in the
fit's seed, or in "update". Once let go, the real fit runs.
"""

import os
import time
from pathlib import Path

from app.jobs.tasks import Task
from hetgp.cli import main
from hetgp_core import FitError

run = Task.run


def steered_run(task, progress):
    def asked(what):
        which = task.plan.arguments.get("seed", "update")
        return (Path(os.environ["HETGP_DATA_DIR"]).parent / f"{what}-{which}").exists()

    if asked("fail"):
        raise FitError("No model could be fitted to these data.")
    ballast = b"x" * (400 * 2**20) if asked("bloat") else None
    while asked("hold") or ballast:
        progress(0.25, "held")
        time.sleep(0.02)
    return run(task, progress)


Task.run = steered_run

if __name__ == "__main__":
    main()
