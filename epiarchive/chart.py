"""What every chart shares: one look, and one way to show and save it."""

import io
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import altair as alt
import vl_convert

from epiarchive.errors import InputError

# Okabe and Ito's colours, then four of Tol's: all distinct under common colour blindness.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#44AA99"),
)
BLUE, ORANGE, GREEN = PALETTE[:3]
INK, GREY = "#222222", "#9A9A9A"
WIDTH, HEIGHT = 640, 280

_CONFIG = {
    "font": "Helvetica, Arial, sans-serif",
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "axis": {"gridColor": "#ECECEC", "labelFontSize": 11, "titleFontWeight": "normal"},
    "legend": {"orient": "bottom", "labelFontSize": 11, "titleFontWeight": "normal"},
    "title": {"anchor": "start", "fontSize": 14, "subtitleColor": "#555555"},
    "range": {"category": list(PALETTE)},
}


@dataclass(frozen=True, repr=False)
class Chart:
    """A chart that shows in a notebook and saves as PNG, SVG or offline HTML.

    `altair` is the definition, for further styling. A chart with a slider also saves as GIF.
    """

    altair: Any
    _frames: Callable[[], Iterable["Chart"]] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The Vega-Lite specification, with its data."""
        with alt.data_transformers.enable("default", max_rows=None):
            return {**self.altair.to_dict(validate=False), "config": _CONFIG}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the chart in the format that the file's ending names."""
        path = Path(path)
        writers: dict[str, Callable[[], bytes]] = {
            ".png": lambda: self._png(scale=2),
            ".svg": lambda: vl_convert.vegalite_to_svg(self.to_dict()).encode(),
            ".html": lambda: self._html().encode(),
        }
        if self._frames is not None:
            writers[".gif"] = self._gif
        if path.suffix.lower() not in writers:
            raise InputError(f"Cannot save this chart as {path}. Use {', '.join(writers)}.")
        content = writers[path.suffix.lower()]()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def _repr_mimebundle_(self, **_: Any) -> Any:
        return alt.renderers.get()(self.to_dict())  # type: ignore[misc]

    def _png(self, scale: float) -> bytes:
        return vl_convert.vegalite_to_png(self.to_dict(), scale=scale)

    def _html(self) -> str:
        return (
            '<!doctype html><meta charset="utf-8"><title>Chart</title>'
            '<link rel="icon" href="data:,"><body style="font-family:sans-serif">'
            f'<div id="chart-0"></div>{embed_script([self.to_dict()])}'
        )

    def _gif(self) -> bytes:
        from PIL import Image

        assert self._frames is not None
        first, *rest = (Image.open(io.BytesIO(frame._png(scale=1))) for frame in self._frames())
        file = io.BytesIO()
        first.save(file, "GIF", save_all=True, append_images=rest, duration=350, loop=0)
        return file.getvalue()


def embed_script(specs: Sequence[dict[str, Any]]) -> str:
    """Script tags that draw the i-th specification into `#chart-i`, with no network."""
    # With every "<" escaped, no user's text can close the script element.
    payload = json.dumps(specs, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f"<script>{vl_convert.javascript_bundle()}</script>"  # type: ignore[call-arg]
        f"<script>{payload}.forEach((spec, i) => "
        'vegaEmbed("#chart-" + i, spec, {actions: false, renderer: "svg"}))</script>'
    )


def date_axis(field: str = "time_value", title: str | None = None) -> alt.X:
    """A date on the x axis. UTC keeps a day the same day in every reader's time zone."""
    return alt.X(f"{field}:T", title=title, scale=alt.Scale(type="utc"), axis=alt.Axis(tickCount=6))


def plottable(frame: Any) -> Any:
    """The frame with its dates as ISO text, which browsers read as UTC."""
    dates = frame.select_dtypes("datetime").columns
    return frame.assign(**{name: frame[name].dt.strftime("%Y-%m-%d") for name in dates})
