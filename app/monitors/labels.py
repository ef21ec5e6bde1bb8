"""A series goes by its labels, written as Prometheus writes them: ``{host="a",zone="b"}``."""

import json
import re
from collections.abc import Collection, Mapping

Labels = dict[str, str]

METRIC = "__name__"

_PLAIN = r"[a-zA-Z_][a-zA-Z0-9_]*"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_PAIR = re.compile(f"(?:({_PLAIN})|({_QUOTED}))=({_QUOTED})")


def written(label: str) -> str:
    """In quotes, if it is not a plain name."""
    return label if re.fullmatch(_PLAIN, label) else json.dumps(label)


def name_of(labels: Mapping[str, str]) -> str:
    pairs = (f"{written(label)}={json.dumps(value)}" for label, value in sorted(labels.items()))
    return f"{{{','.join(pairs)}}}"


def labels_of(name: str) -> Labels:
    return {
        plain or json.loads(quoted): json.loads(value)
        for plain, quoted, value in _PAIR.findall(name)
    }


def differing(names: Collection[str]) -> list[str]:
    """The labels that are not the same for all of these series."""
    series = list(map(labels_of, names))
    every = {label for labels in series for label in labels}
    return sorted(label for label in every if len({own.get(label) for own in series}) > 1)


def exposed(monitor: str, labels: Labels, *, with_metric: bool) -> Labels:
    """For our own metrics. A label that clashes is renamed as Prometheus would rename it."""
    shown = {"monitor": monitor}
    if with_metric and METRIC in labels:
        shown["metric"] = labels[METRIC]
    for label, value in labels.items():
        if label != METRIC:
            legal = re.sub(r"^(?=\d)|\W", "_", label, flags=re.ASCII)
            while legal in shown or legal.startswith("__") or (legal != label and legal in labels):
                legal = f"exported_{legal}"
            shown[legal] = value
    return shown
