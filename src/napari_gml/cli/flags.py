"""Command-line flags made from the settings, so that each is defined once."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_gml._utils.options import Option
from napari_gml.errors import InputError
from napari_gml.settings import PRESETS, Settings, all_options, with_one_roi_source

Command = Callable[..., None]

_SAVED = typer.Option(
    "--settings", help="Start from a settings.json or an analysis.npz; other flags override it."
)
_PRESET = typer.Option(help=f"Start from named settings: {', '.join(PRESETS)}.")


def with_settings(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Replace a command's ``settings`` argument by a flag for each setting."""
    groups = {name: items for name, items in all_options().items() if name not in without}
    names = [item.name for items in groups.values() for item in items]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def parsed(saved: Path | None, preset: str | None, **values: Any) -> None:
            given = {name: value for name in names if (value := values.pop(name)) is not None}
            command(settings=_settings(saved, preset, given), **values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
        shared = [_keyword("saved", Path, _SAVED), _keyword("preset", str, _PRESET)]
        flags = [_flag(item, group) for group, items in groups.items() for item in items]
        parsed.__signature__ = inspect.Signature(own + shared + flags)  # type: ignore[attr-defined]
        parsed.__annotations__ = {p.name: p.annotation for p in own + shared + flags}
        return parsed

    return decorate


def _flag(item: Option, group: str) -> inspect.Parameter:
    details = [f"In {item.unit}."] if item.unit else []
    details += [f"One of: {', '.join(item.choices)}."] if item.choices else []
    details += (
        [] if item.default in (None, "") or item.kind is bool else [f"Default: {item.default}."]
    )
    names = f"{item.flag}/--no-{item.flag[2:]}" if item.kind is bool else item.flag
    panel = "ROIs" if group == "rois" else group.capitalize()
    flag = typer.Option(names, help=" ".join([item.help, *details]), rich_help_panel=panel)
    return _keyword(item.name, item.kind, flag)


def _keyword(name: str, kind: Any, flag: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, flag]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _settings(saved: Path | None, preset: str | None, given: dict[str, Any]) -> Settings:
    settings = Settings() if saved is None else _read(saved)
    return settings.with_preset(preset).updated(**with_one_roi_source(given))


def _read(path: Path) -> Settings:
    from napari_gml.api import load

    if path.is_dir() or path.suffix.lower() == ".npz":
        return load(path).settings
    if not path.is_file():
        raise InputError(f"There is no settings file {path}. Check --settings.")
    return Settings.from_json(path.read_bytes())
