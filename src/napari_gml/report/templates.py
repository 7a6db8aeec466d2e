"""The HTML templates of this folder. Whatever fills them is escaped, so users' text stays text."""

from collections.abc import Callable

import jinja2


def template(name: str, **filters: Callable[[float], str]) -> jinja2.Template:
    """The template ``name``.html.jinja, with functions that format its numbers."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_gml.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    return environment.get_template(f"{name}.html.jinja")
