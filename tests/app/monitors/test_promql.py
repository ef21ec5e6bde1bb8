import pytest

from app.monitors.promql import windows


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("sum by (host) (load) / on (host) group_left (a) info", []),
        ('sum(rate(a{path="}[1h]#",b=~`"`}[1m30s])) by (le)', [('a{path="}[1h]#",b=~`"`}', 90, 0)]),
        ('rate({"a.b"} [300] offset -5m) # rate(b[1h])', [('{"a.b"}', 300, -300)]),
        (
            "avg_over_time((rate(a[5m]) or b > bool 1e3)[1h:] OFFSET 1d)",
            [("a", 3900, 86_400), ("b", 3600, 86_400)],
        ),
        ("min_over_time(sum by (x) (a)[500ms:1s]) - rate(b[5m] @ end())", [("a", 0.5, 0)]),
        ("job:errors:rate5m{job='a'} + job:errors:sum", [("job:errors:rate5m{job='a'}", 300, 0)]),
        ("rate(a[5i]) + rate(b) + ((( {", []),
    ],
)
def test_each_selector_is_found_with_the_span_that_it_reads(query, expected):
    assert [(own.selector, own.length, own.offset) for own in windows(query)] == expected
