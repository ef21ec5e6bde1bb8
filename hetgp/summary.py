"""The account of a fit, for people to read."""

import textwrap
from collections.abc import Mapping
from typing import Any

from hetgp.printing import printable

_WIDTH = 88
_LABEL_WIDTH = 12


def of_fit(model: Mapping[str, Any], checks: Mapping[str, Any]) -> str:
    """`model` and `checks` are shaped as GET /models/{model} and its diagnostics are."""
    r2 = "" if checks["r2"] is None else f", R2 {checks['r2']:.3f}"
    lines = {
        "Target": _target(model),
        "Inputs": _inputs(checks["relevance"]),
        "Model": _model(model),
        "Inference": f"{model['inference']}, {'' if model['converged'] else 'NOT '}converged",
        "Held out": f"RMSE {checks['rmse']:.4g}, CRPS {checks['crps']:.4g}, "
        f"log density {checks['log_density']:.3f}{r2}",
        "Coverage": ", ".join(
            f"{band['observed']:.1%} at {band['level']:.0%}" for band in checks["coverage"]
        ),
        "Verdict": checks["verdict"],
    }
    return "\n".join(_labelled(label, text) for label, text in lines.items())


def _target(model: Mapping[str, Any]) -> str:
    phrases = {
        "positive": "as the chance of",
        "exposure": "in proportion to",
        "weights": "weighted by",
        "groups": "for new groups of",
    }
    stated = (f"{phrase} {model[name]}" for name, phrase in phrases.items() if model.get(name))
    return ", ".join([model["target"], *stated])


def _model(model: Mapping[str, Any]) -> str:
    parts = [f"{model['noise']} noise", f"{model['signal']} signal", f"{model['kernel']} kernel"]
    if model["kind"] == "series":
        seasons = " and ".join(f"{s:g}" if isinstance(s, float) else s for s in model["seasons"])
        kind = f"{model['series']:,} series" if model["by"] else "a series"
        parts = [
            f"{kind} along {model['time']}",
            f"seasons of {seasons}" if seasons else "no season",
            parts[0],
        ]
    if model.get("likelihood", "gaussian") != "gaussian":
        parts.insert(0, f"{model['likelihood']} likelihood")
    if model["transform"] != "none":
        parts.append(f"on a {model['transform']} scale")
    ends = zip(("at least", "at most"), model["target_bounds"] or (), strict=False)
    return ", ".join([*parts, *(f"{side} {end:g}" for side, end in ends if end is not None)])


def _inputs(relevance: list[dict[str, Any]]) -> str:
    if len(relevance) == 1:
        return str(relevance[0]["name"])
    return ", ".join(f"{entry['name']} ({entry['share']:.0%})" for entry in relevance)


def _labelled(label: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
    )
