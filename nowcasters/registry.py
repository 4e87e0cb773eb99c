"""Models by name: `[LABEL=]NAME[:option=value,...]`, and back from a model to that text."""

import dataclasses
import inspect
import pkgutil
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from epiarchive.errors import InputError
from nowcasters.protocol import Model

BUILT_IN = {
    "auto": "nowcasters.models.auto:Auto",
    "last-value": "nowcasters.models.last_value:LastValue",
    "regression": "nowcasters.models.regression:Regression",
    "chain-ladder": "nowcasters.models.chain_ladder:ChainLadder",
    "negbin": "nowcasters.models.negbin:NegBin",
    "nobbs": "nowcasters.models.nobbs:NobBS",
    "bayes-trunc": "nowcasters.models.bayes_trunc:BayesTrunc",
    "hazard": "nowcasters.models.hazard:Hazard",
    "ensemble": "nowcasters.models.ensemble:Ensemble",
    "calibrated": "nowcasters.models.calibrated:Calibrated",
}
ENTRY_POINTS = "epiarchive.nowcasters"

_SPEC = re.compile(r"(?:(?P<label>[^=:]+)=)?(?P<text>(?P<name>[^=:]+)(?::(?P<options>.*))?)", re.S)
_WORDS = {"true": True, "false": False, "none": None, "": None}

Models = Mapping[str, Model | str] | Iterable[Model | str] | Model | str


def build(spec: str) -> Model:
    """The model that a specification describes.

    Args:
        spec: `[LABEL=]NAME[:option=value,...]`. The name is a built-in model's, a plug-in's, or
            `module.Class`.

    Raises:
        InputError: For an unknown model or option, or a value that the model refuses.

    >>> build("chain-ladder:window=60").window
    60
    """
    parts = _parse(spec)
    name, make = parts["name"].strip(), _find(parts["name"].strip())
    options = _options(parts["options"] or "", spec)
    try:
        inspect.signature(make).bind(**options)
    except TypeError as error:
        known = ", ".join(inspect.signature(make).parameters) or "none"
        raise InputError(f"Cannot make the model {name}: {error}. Its options: {known}.") from None
    try:
        return _checked(make(**options))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot make the model {spec}: {error}") from error


def labelled(models: Models) -> dict[str, Model]:
    """Models by label. A model without a label gets its name, or its options too if two share it.

    Args:
        models: A mapping, a list or one alone; each an object or a specification.

    Raises:
        InputError: If there is no model, or two have one label.

    >>> list(labelled(["auto", "short=chain-ladder:window=14"]))
    ['auto', 'short']
    """
    if isinstance(models, Mapping):
        labels, given = list(map(str, models)), list(models.values())
    else:
        single = isinstance(models, str | Model) or not isinstance(models, Iterable)
        given = [models] if single else list(models)  # type: ignore[arg-type]
        specs = [_parse(m if isinstance(m, str) else describe(_checked(m))) for m in given]
        short = [spec["label"] or spec["name"].rpartition(".")[2] for spec in specs]
        labels = [
            label if spec["label"] or short.count(label) == 1 else spec["text"]
            for label, spec in zip(short, specs, strict=True)
        ]
    if not labels:
        raise InputError("No model was given.")
    if len(set(labels)) < len(labels):
        twice = max(labels, key=labels.count)
        raise InputError(f"Two models are labelled {twice}. Give each its own, as in a={twice}.")
    made = (build(model) if isinstance(model, str) else _checked(model) for model in given)
    return dict(zip(labels, made, strict=True))


def describe(model: Any) -> str:
    """The specification of a model: its name or class, and the options not at their default.

    >>> describe(build("auto:draws=1000,holidays=DE"))
    'auto:holidays=DE'
    """
    kind = type(model)
    names = {place.partition(":")[2]: name for name, place in BUILT_IN.items()}
    name = names.get(kind.__name__) if kind.__module__.startswith("nowcasters.") else None
    options = []
    for option in inspect.signature(kind).parameters.values():
        value = getattr(model, option.name, option.default)
        if _text(value) != _text(option.default):
            options.append(f"{option.name}={_text(value)}")
    name = name or f"{kind.__module__}.{kind.__name__}"
    return f"{name}:{','.join(options)}" if options else name


def resolve(path: str) -> Any:
    """The object that `module.Name` stands for. Raises `InputError` if it cannot be imported.

    >>> resolve("nowcasters.Auto").__name__
    'Auto'
    """
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(
            f"Cannot import {path}: {error}. Its module must be installed or in the current folder."
        ) from None


def _parse(spec: str) -> re.Match[str]:
    if not (parts := _SPEC.fullmatch(spec.strip())):
        raise InputError(f"Cannot read the model {spec!r}. Write [LABEL=]NAME[:option=value,...].")
    return parts


def _find(name: str) -> Any:
    if name in BUILT_IN:
        return resolve(BUILT_IN[name])
    plugins = metadata.entry_points(group=ENTRY_POINTS)
    if name in plugins.names:
        return plugins[name].load()
    if "." in name and callable(found := resolve(name)):
        return found
    known = ", ".join([*BUILT_IN, *sorted(plugins.names)])
    raise InputError(f"There is no model {name!r}. Choose from {known}, or give module.Class.")


def _options(text: str, spec: str) -> dict[str, Any]:
    options = {}
    # Only a comma before `name=` ends an option, so that a value may be a list.
    for option in re.split(r",(?=\s*[\w-]+\s*=)", text) if text.strip() else []:
        name, equals, value = (part.strip() for part in option.partition("="))
        if not equals or (name := name.replace("-", "_")) in options:
            raise InputError(
                f"Cannot read {option!r} in {spec}. Write each option once, as name=value."
            )
        options[name] = _value(value)
    return options


def _value(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _text(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, list | tuple):
        return "|".join(map(_text, value))
    if isinstance(value, Model) and dataclasses.is_dataclass(value) and not isinstance(value, type):
        return describe(value)
    return " ".join(str(value).split())


def _checked(model: Any) -> Model:
    if isinstance(model, type):
        raise InputError(f"{model.__name__} is a class. Pass an instance: {model.__name__}().")
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a model: it has no method nowcast(history, task).")
    return model
