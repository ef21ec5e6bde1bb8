import gc
import subprocess
import sys
import threading
import weakref

import pytest

from app.garbage import collected_safely
from tests.app.harness import ROOT, until

# The finaliser does what another thread may do when a finaliser lets it run.
RACE = """
import gc, os, sys, time
from contextlib import nullcontext
from app.garbage import collected_safely

class Shared:
    def __init__(self):
        self.value = [1]

class Cycle:
    def __init__(self):
        self.me = self
    def __del__(self):
        theirs.append(shared.__dict__)

with collected_safely() if sys.argv[1] == "guarded" else nullcontext():
    theirs, shared = [], Shared()
    gc.collect()
    Cycle()
    gc.set_threshold(1)
    ours = shared.__dict__
    while not theirs:
        Cycle()
        time.sleep(0.01)
    print(ours is theirs[0], flush=True)
    os._exit(0)
"""

only_3_11 = pytest.mark.skipif(sys.version_info >= (3, 12), reason="it collects safely by itself")


class Cycle:
    def __init__(self):
        self.me = self


def has_one_dictionary(mode):
    command = [sys.executable, "-c", RACE, mode]
    return subprocess.check_output(command, cwd=ROOT, text=True, timeout=60).strip() == "True"


@only_3_11
def test_an_object_keeps_one_dictionary_where_python_alone_would_make_two():
    assert not has_one_dictionary("bare"), "this Python is mended, and needs no collector thread"
    assert has_one_dictionary("guarded")


@only_3_11
def test_a_running_service_frees_cycles_on_a_thread_of_their_own(site):
    site.api()
    freers = []
    cycles = [Cycle() for _ in range(5000)]
    weakref.finalize(cycles[0], lambda: freers.append(threading.current_thread().name))
    gc.collect()  # they are old now, so only a full collection will find them
    thresholds = gc.get_threshold()
    site.callback(gc.set_threshold, *thresholds)
    gc.set_threshold(thresholds[0], 1, 1)
    del cycles
    until(lambda: [Cycle() for _ in range(1000)] and freers)
    assert freers == ["collector"]


def test_a_program_that_hosts_the_service_gets_its_collector_back():
    was_enabled = gc.isenabled()
    with collected_safely(), collected_safely():
        assert gc.get_freeze_count() > 0
    assert (gc.isenabled(), gc.get_freeze_count()) == (was_enabled, 0)
