"""The drawing of a nowcast over what was reported, for one version or in a replay."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import altair as alt

from epiarchive.display.theme import GREY, INK, ORANGE, colour_key, date_tip

# How many periods of the past give a nowcast its context, beyond its own horizons.
CONTEXT = {"day": 21, "week": 16, "month": 12}


@dataclass(frozen=True)
class Fan:
    """What a fan shows.

    Attributes:
        levels: The quantile levels at hand.
        single: Whether there is one horizon, which has no width to draw a band over.
        colour: A Vega expression for the model's colour, as `#RRGGBB`.
    """

    levels: Iterable[float]
    single: bool
    colour: str

    @property
    def fields(self) -> dict[str, float]:
        """The level that each column of the data holds."""
        fields = {"median": min(self.levels, key=lambda level: abs(level - 0.5))}
        for name, lower in self._bands.items():
            fields |= {f"{name}_lower": lower, f"{name}_upper": round(1 - lower, 9)}
        return fields

    def layers(
        self, x: alt.X, signal: str | None, nowcast: Any, lines: dict[str, tuple[str, Any]]
    ) -> list[Any]:
        """Draw on charts that bring their data.

        `lines` may have `reported`, `imputed` and `truth`, each as a label and a chart. Without a
        `signal` to name the axis there is no legend either.
        """
        middle = self.fields["median"]
        labels = {"median": "Nowcast" if middle == 0.5 else f"{100 * middle:g}% quantile"}
        labels |= {
            name: f"{100 - 200 * lower:.4g}% interval" for name, lower in self._bands.items()
        }
        labels |= {name: label for name, (label, _) in lines.items()}
        if "imputed" in lines:
            labels["median"] += ", adding those to come"
        tints = {"median": "", "inner": "66", "outer": "2E"}
        colours: dict[str, Any] = {
            n: alt.ExprRef(f"{self.colour} + '{t}'") for n, t in tints.items()
        }
        colours |= {"reported": GREY, "imputed": ORANGE, "truth": INK}
        width = alt.ExprRef("test(/interval$/, datum.label) ? 10 : 3")
        key = colour_key("part", {labels[n]: colours[n] for n in labels}, symbolStrokeWidth=width)
        if signal is None:
            key = key.legend(None)

        def encoded(chart: Any, part: str, field: str) -> Any:
            y = alt.Y(f"{field}:Q", title=signal, axis=alt.Axis(tickCount=5), stack=None)
            chart = chart.transform_calculate(part=f"'{labels[part]}'")
            return chart.encode(x, y, key)

        known = {name: encoded(chart, name, name) for name, (_, chart) in lines.items()}
        drawn = []
        if "reported" in known:
            drawn += [known["reported"].mark_area(opacity=0.16), known["reported"].mark_line()]
        if "imputed" in known:
            area = known["imputed"].mark_area(opacity=0.16).encode(y2="reported:Q")
            drawn += [area, known["imputed"].mark_line(strokeDash=[5, 3])]
        for name in reversed(self._bands):
            band = encoded(nowcast, name, f"{name}_lower").encode(y2=f"{name}_upper:Q")
            drawn.append(band.mark_rule(strokeWidth=14) if self.single else band.mark_area())
        median = encoded(nowcast, "median", "median")
        drawn.append(median.mark_line(strokeWidth=2.5))
        dots = median.mark_circle(size=110, opacity=int(self.single))
        drawn.append(dots.encode(tooltip=_tips(self.fields)))
        if "truth" in known:
            dots = known["truth"].mark_circle(size=16, opacity=1).encode(tooltip=_tips(["truth"]))
            drawn += [known["truth"].mark_line(strokeWidth=0.8), dots]
        return drawn

    @property
    def _bands(self) -> dict[str, float]:
        """The lower levels of the central intervals that come nearest to 50% and 95%."""
        levels = {round(level, 9) for level in self.levels}
        lowers = sorted(level for level in levels if level < 0.5 and round(1 - level, 9) in levels)
        if not lowers:
            return {}
        inner, outer = (min(lowers, key=lambda level: abs(level - aim)) for aim in (0.25, 0.025))
        return {"outer": outer} if inner == outer else {"inner": inner, "outer": outer}


def _tips(fields: Iterable[str]) -> list[alt.Tooltip]:
    values = (alt.Tooltip(f"{f}:Q", title=f.replace("_", " "), format=",.4~r") for f in fields)
    return [date_tip("time_value", "period"), *values]
