"""What every chart shares: one look, and one way to show and save it."""

import io
import json
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
import vl_convert
from PIL import Image

from epiarchive.core.calendar import Ints
from epiarchive.core.wording import series_names
from epiarchive.core.writing import replacing
from epiarchive.errors import InputError

# Okabe and Ito's colours, then four of Tol's: all distinct under common colour blindness.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#44AA99"),
)
BLUE, ORANGE = PALETTE[:2]
INK, GREY = "#222222", "#9A9A9A"
WIDTH, HEIGHT = 640, 280

MOST_PANELS = 12
MOST_FRAMES = 60

_CONFIG = {
    "font": "Helvetica, Arial, sans-serif",
    # Vega-Lite builds its descriptions of marks as code, from titles that hold users' text.
    "aria": False,
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "axis": {
        **{"gridColor": "#ECECEC", "domainColor": "#BBBBBB", "tickColor": "#BBBBBB"},
        **{"labelColor": "#444444", "labelFontSize": 11, "labelSeparation": 6},
        **{"titleColor": "#444444", "titleFontWeight": "normal", "titleFontSize": 12},
    },
    "legend": {"orient": "bottom", "labelFontSize": 12, "titleFontWeight": "normal"},
    "title": {"anchor": "start", "fontSize": 14, "subtitleColor": "#555555", "offset": 12},
    "line": {"strokeJoin": "round"},
    "range": {"category": list(PALETTE)},
}


@dataclass(frozen=True, eq=False, repr=False)
class Chart:
    """A chart that shows in a notebook and saves as PNG, SVG or offline HTML.

    `altair` is the definition, for further styling. A chart with a slider also saves as GIF.
    """

    altair: Any

    def titled(self, title: str, subtitle: str = "") -> "Chart":
        """The same chart under another title."""
        return Chart(self.altair.properties(title=alt.Title(title, subtitle=subtitle)))

    def to_dict(self) -> dict[str, Any]:
        """The Vega-Lite specification, with its data."""
        with alt.data_transformers.enable("default", max_rows=None):
            return {**self.altair.to_dict(validate=False), "config": _CONFIG}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the chart to `path`, in the format that its ending names.

        Raises:
            InputError: For another ending, or if the file cannot be written.
        """
        path, spec = Path(path), self.to_dict()
        writers: dict[str, Callable[[], bytes]] = {
            ".png": lambda: _encoded(_picture(spec, scale=2), "PNG"),
            ".svg": lambda: vl_convert.vegalite_to_svg(spec).encode(),
            ".html": lambda: _html(spec).encode(),
        }
        if any(param["name"] == "step" for param in spec.get("params", ())):
            writers[".gif"] = lambda: _gif(spec)
        if path.suffix.lower() not in writers:
            raise InputError(f"Cannot save this chart as {path}. Use {', '.join(writers)}.")
        if path.suffix.lower() != ".html":
            _require_engine()
        write_file(path, writers[path.suffix.lower()]())

    def _repr_mimebundle_(self, **_: Any) -> Any:
        spec = self.to_dict()
        bundle: Any = alt.renderers.get()(spec)  # type: ignore[misc]
        if "text/html" in bundle:
            # altair puts the JSON into a script element as it is.
            bundle["text/html"] = bundle["text/html"].replace(json.dumps(spec), _script_json(spec))
        return bundle


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as staged:
        staged.write_bytes(content)


def embed_script(specs: Sequence[dict[str, Any]]) -> str:
    """Script tags that draw the i-th specification into `#chart-i`, with no network."""
    embed = 'vegaEmbed("#chart-" + i, spec, {actions: false, renderer: "svg"})'
    # Each chart is a task of its own, so that the page can be read while the rest are drawn.
    draw = f"{_script_json(specs)}.forEach((spec, i) => setTimeout(() => {embed}))"
    return f"<script>{_vega()}</script><script>{draw}</script>"


def date_axis(
    field: str = "time_value", title: str | None = None, ticks: int = 6, **scale: Any
) -> alt.X:
    """A date on the x axis. UTC keeps a day the same day in every reader's time zone."""
    new_year = "datum.index == 0 || utcdayofyear(datum.value) <= 7"
    label = f"[utcFormat(datum.value, '%-d %b'), {new_year} ? utcFormat(datum.value, '%Y') : '']"
    axis = alt.Axis(tickCount=ticks, tickMinStep=86_400_000, labelExpr=label, grid=False)
    return alt.X(f"{field}:T", title=title, scale=alt.Scale(type="utc", **scale), axis=axis)


def whole_axis(title: str, grid: bool = False) -> alt.Axis:
    """An axis of lags or horizons, which has no labels between whole numbers."""
    return alt.Axis(
        title=title,
        grid=grid,
        tickCount=7,
        tickMinStep=1,
        labelExpr="datum.value % 1 ? '' : format(datum.value, 'd')",
    )


def date_tip(field: str, title: str) -> alt.Tooltip:
    return alt.Tooltip(f"{field}:T", title=title, timeUnit="utcyearmonthdate")


def colour_key(field: str, colours: Mapping[Any, Any], **legend: Any) -> alt.Color:
    """A colour for each label, with a legend that wraps to fit a narrow screen."""
    style: dict[str, Any] = {"title": None, "symbolType": "stroke", "symbolStrokeWidth": 3}
    return alt.Color(
        f"{field}:N",
        scale=alt.Scale(domain=list(colours), range=list(colours.values())),
        legend=alt.Legend(
            columns=legend_columns(colours), symbolOpacity=1, clipHeight=14, **(style | legend)
        ),
    )


def legend_columns(labels: Iterable[Any], margin: int = 64) -> alt.ExprRef:
    """One row if the labels fit beside the y axis' margin, or else as many columns as do."""
    widths = [6 * min(len(str(label)), 26) + 32 for label in labels]
    room = f"((containerSize()[0] || {WIDTH + margin}) - {margin})"
    return alt.ExprRef(f"{room} >= {sum(widths)} ? 0 : max(1, floor({room} / {max(widths)}))")


def plottable(frame: Any) -> Any:
    """The frame with its dates as ISO text, which browsers read as UTC."""
    dates = frame.select_dtypes("datetime").columns
    return frame.assign(**{name: frame[name].dt.strftime("%Y-%m-%d") for name in dates})


def slider(steps: int, start: int) -> Any:
    """The parameter `step`. A GIF has a frame for each value, with the data rows of that step."""
    control = alt.binding_range(min=0, max=steps - 1, step=1, name="Version")
    return alt.param(name="step", value=start, bind=control)


def spread(count: int, most: int) -> Ints:
    """Up to `most` evenly spaced positions among `count`. The last is always one of them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


def panels(layers: Any, data: Any, names: Sequence[str]) -> Any:
    """The layers once for each of the named values of `series`, each on its own scale."""
    if len(names) <= 1:
        return layers.properties(data=data)
    header = alt.Header(labelAnchor="start", labelFontSize=12, labelFontWeight="bold")
    ranked = data.assign(rank=data["series"].map({name: i for i, name in enumerate(names)}))
    facet = alt.Facet("series:N", title=None, header=header, sort=alt.SortField("rank"))
    small = layers.properties(width=WIDTH // 2, height=HEIGHT // 2)
    columns = 2 if len(names) <= 4 else 3
    return small.facet(facet, data=ranked, columns=columns).resolve_scale(
        x="independent", y="independent"
    )


def choose(kind: str, charts: dict[str, Callable[..., Chart]]) -> Callable[..., Chart]:
    if kind not in charts:
        raise InputError(f"There is no chart {kind!r}. Choose from: {', '.join(charts)}.")
    return charts[kind]


def _script_json(value: Any) -> str:
    """With every "<" escaped, no user's text can close the script element."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


@cache
def _vega() -> str:
    # Given a snippet, the bundler does without a JavaScript engine and its vast address space.
    snippet = "window.vegaEmbed = vegaEmbed; window.vega = vega; window.vegaLite = vegaLite;"
    return vl_convert.javascript_bundle(snippet)  # type: ignore[call-arg]


@cache
def _require_engine() -> None:
    """Under a cap on address space the JavaScript engine may abort, so another process tries."""
    if sys.platform == "win32":
        return
    import resource

    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        return
    trial = "import vl_convert; vl_convert.vegalite_to_svg({'mark': 'point'})"
    if subprocess.run([sys.executable, "-P", "-c", trial], capture_output=True).returncode:
        raise InputError(
            "A picture cannot be drawn under this limit on virtual memory (ulimit -v), because the "
            "renderer reserves far more than it uses. Save the chart as .html, or lift the limit."
        )


def _html(spec: dict[str, Any]) -> str:
    return (
        '<!doctype html><meta charset="utf-8"><title>Chart</title>'
        '<link rel="icon" href="data:,"><body style="font-family:sans-serif">'
        "<style>.vega-bind-name{margin-right:.5em} .vega-bind input+span{display:none}</style>"
        f'<div id="chart-0"></div>{embed_script([spec])}'
    )


def _picture(spec: dict[str, Any], scale: int = 1) -> Image.Image:
    return Image.open(io.BytesIO(vl_convert.vegalite_to_png(spec, scale=scale))).convert("RGB")


def _encoded(picture: Image.Image, kind: str, **options: Any) -> bytes:
    file = io.BytesIO()
    picture.save(file, kind, **options)
    return file.getvalue()


def _gif(spec: dict[str, Any]) -> bytes:
    first, *rest = map(_picture, _frames(spec))
    return _encoded(first, "GIF", save_all=True, append_images=rest, duration=350, loop=0)


def _frames(spec: dict[str, Any]) -> Iterator[dict[str, Any]]:
    control = next(param for param in spec["params"] if param["name"] == "step")
    for step in spread(control["bind"]["max"] + 1, MOST_FRAMES).tolist():
        yield {
            **spec,
            # Frames must be of one size, however long their axis labels are.
            **{"autosize": "fit", "width": WIDTH + 80, "height": HEIGHT + 130},
            "params": [{**p, "value": step} if p is control else p for p in spec["params"]],
            "datasets": {
                name: [row for row in rows if row.get("step", step) == step]
                for name, rows in spec["datasets"].items()
            },
        }


def scope_note(names: list[str], total: int, which: str = "largest") -> str:
    """Says which series a chart shows, unless its panels do."""
    if len(names) < total:
        return f"The {which} {len(names)} of {total:,} series"
    return names[0] if len(names) == 1 else ""


def chart_values(snapshot: pd.DataFrame, keys: Sequence[str], signal: str) -> pd.DataFrame:
    """A snapshot under fixed column names, which Vega-Lite cannot misread as it would `a.b[0]`."""
    columns = {"time_value": snapshot["time_value"], "value": snapshot[signal]}
    return pd.DataFrame({"series": series_names(snapshot, keys), **columns})
