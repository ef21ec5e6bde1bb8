"""A model's chart as a plotly figure."""

import html
from collections.abc import Mapping
from typing import Any

_BLUE = "37, 99, 235"
_DOTS = "rgba(30, 41, 59, 0.55)"


def figure(chart: Mapping[str, Any]) -> Any:
    """`chart` is what `hetgp.answers.chart` gives."""
    import plotly.graph_objects as go

    axis = next(entry for entry in chart["inputs"] if entry["name"] == chart["along"])
    is_line = axis["type"] in ("number", "timestamp")
    x, rows = _shown(chart["x"]), chart["rows"]
    traces = _bands(x, chart) if is_line else _bars(x, chart)
    dots = {
        "x": _shown(rows["x"]),
        "y": rows["y"],
        "name": "rows, as measured",
        "mode": "markers",
        "marker": {"size": 4, "color": _DOTS},
    }
    held = ", ".join(
        f"{entry['name']} = {entry['held']:.4g}"
        if entry["type"] == "number"
        else f"{entry['name']} = {entry['held']}"
        for entry in chart["inputs"]
        if entry is not axis and entry["held"] is not None
    )
    layout = {
        "template": "plotly_white",
        "title": {"text": _text(f"At {held}") if held else None, "font": {"size": 13}},
        "xaxis": {
            "title": _title(chart["along"], axis["unit"]),
            "type": "-" if is_line else "category",
        },
        "yaxis": {"title": _title(chart["target"], chart["unit"]), "exponentformat": "none"},
    }
    return go.Figure([go.Scatter(trace) for trace in (*traces, dots)], layout)


def _bands(x: list[Any], chart: Mapping[str, Any]) -> list[dict[str, Any]]:
    bands = [
        {
            "x": x + x[::-1],
            "y": [*band["ends"][0], *band["ends"][1][::-1]],
            "name": f"{100 * band['level']:g}% band",
            "mode": "none",
            "fill": "toself",
            "fillcolor": f"rgba({_BLUE}, 0.15)",
            "hoverinfo": "skip",
        }
        for band in chart["bands"]
    ]
    line = {"color": f"rgb({_BLUE})"}
    return [*bands, {"x": x, "y": chart["mean"], "name": "mean", "mode": "lines", "line": line}]


def _bars(x: list[Any], chart: Mapping[str, Any]) -> list[dict[str, Any]]:
    mean, band = chart["mean"], chart["bands"][0]
    reach = {"array": band["ends"][1] - mean, "arrayminus": mean - band["ends"][0]}
    name, marker = f"mean and {100 * band['level']:g}% band", {"color": f"rgb({_BLUE})", "size": 9}
    return [
        {"x": x, "y": mean, "name": name, "mode": "markers", "marker": marker, "error_y": reach}
    ]


def _shown(values: list[Any]) -> list[Any]:
    return [_text(value) if isinstance(value, str) else value for value in values]


def _title(name: str, unit: str | None) -> str:
    return _text(f"{name} ({unit})" if unit and unit not in name else name)


def _text(name: str) -> str:
    """plotly would read tags and links in it."""
    return html.escape(name, quote=False)
