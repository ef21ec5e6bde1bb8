"""The process that runs one fit. BLAS calls cannot be interrupted, but a process can be killed."""

import time
import traceback
from multiprocessing.connection import Connection
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from app.jobs.tasks import Failed, Progress, Report
from app.processes import become_child
from hetgp_core import FitError, InputError

T_co = TypeVar("T_co", covariant=True)

_REPORT_SECONDS = 0.1
_THREAD_POOLS = ThreadpoolController()  # found once, in the fork server


class Work(Protocol[T_co]):
    def run(self, progress: Report) -> T_co: ...


def main(task: Work[object], pipe: Connection, threads: int, niceness: int) -> None:
    become_child(niceness)
    _THREAD_POOLS.limit(limits=threads)
    pipe.send(_outcome(task, _reporter(pipe)))


def _outcome(task: Work[object], report: Report) -> object:
    try:
        return task.run(report)
    except (InputError, FitError) as error:
        return Failed(str(error))
    except MemoryError:
        return Failed("The fit ran out of memory. Give the worker more, or send fewer rows.")
    except Exception as error:
        reason = f"The fit stopped on an internal error ({type(error).__name__}: {error})."
        return Failed(reason, traceback.format_exc())


def _reporter(pipe: Connection) -> Report:
    due = 0.0

    def report(fraction: float, stage: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            pipe.send(Progress(float(fraction), stage))
            due = time.monotonic() + _REPORT_SECONDS

    return report
