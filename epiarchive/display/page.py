"""A report's page: one HTML file with its styles, charts and data inside."""

import json
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from epiarchive.core import wording
from epiarchive.display.theme import Chart, embed_script, write_file


def write_page(path: str | PathLike[str], package: str, template: str, **content: Any) -> None:
    """Fill a template from the package's `templates` folder. It places a chart with `draw`."""
    specs: list[dict[str, Any]] = []

    @cache
    def untitled(chart: Chart) -> dict[str, Any]:
        # The page gives the title, as text that can wrap on a narrow screen.
        return {name: part for name, part in chart.to_dict().items() if name != "title"}

    def draw(chart: Chart, height: int = 280, rows: pd.DataFrame | None = None) -> Markup:
        """`rows` are the data of a chart that is drawn many times, and so defined once."""
        spec = untitled(chart)
        if rows is not None:
            spec = {**spec, "data": {"values": json.loads(rows.to_json(orient="records"))}}
        fitted = {"width": "container", "autosize": {"type": "fit-x", "contains": "padding"}}
        specs.append({"height": height, **spec, **fitted})
        return Markup('<div class="chart" id="chart-{}"></div>').format(len(specs) - 1)

    environment = _environment([package, "epiarchive.display"])
    page = environment.get_template(template).render(
        draw=draw,
        scripts=lambda: Markup(embed_script(specs) if specs else ""),
        release=version("epiarchive"),
        **content,
    )
    write_file(Path(path), page.encode())


def _environment(packages: Iterable[str]) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package) for package in packages]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    formats = [
        "chance",
        "counted",
        "listing",
        "long_date",
        "number",
        "percent",
        "signed_percent",
    ]
    environment.filters.update({name: getattr(wording, name) for name in formats})
    return environment
