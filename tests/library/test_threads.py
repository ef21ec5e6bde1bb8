from threadpoolctl import threadpool_info, threadpool_limits

import hetgp_core  # noqa: F401 (it loads the BLAS)
from hetgp.threads import one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_lasts_until_the_last_of_two_overlapping_callers_leaves():
    with threadpool_limits(2):
        first, second, before = one_thread(True), one_thread(True), counts()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before
        with one_thread(False):
            assert counts() == before
