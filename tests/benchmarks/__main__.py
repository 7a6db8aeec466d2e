"""Run the benchmarks (all, or those named) and put their tables into docs/benchmarks.md."""

import importlib
import re
import sys

from napari_gml.io.atomic import atomic_path
from tests.benchmarks.common import DOCS, show

BENCHMARKS = (
    "accuracy",
    "controls",
    "events",
    "detection",
    "changes",
    "speed",
    "extraction",
    "explore",
)


def paste(tables):
    page = DOCS / "benchmarks.md"
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        place = re.search(f"(?s)<!-- {name} -->\n(.*?)<!-- end -->", text)
        if place is None:
            sys.exit(f"docs/benchmarks.md has no place for the table {name}.")
        text = f"{text[: place.start(1)]}{table}\n{text[place.end(1) :]}"
    with atomic_path(page) as temporary:
        temporary.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for benchmark in sys.argv[1:] or BENCHMARKS:
        found = importlib.import_module(f"tests.benchmarks.{benchmark}").tables()
        show(found)
        paste(found)
