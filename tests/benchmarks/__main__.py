"""Run the benchmarks (all, or those named) and put their tables into the manual."""

import importlib
import re
import sys
from pathlib import Path

from napari_gml.io.atomic import atomic_path
from tests.benchmarks.common import DOCS, show

BENCHMARKS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("*.py")
    if "\ndef tables(" in path.read_text("utf-8") and path.stem != "__main__"
)


def paste(tables):
    pages = [*sorted(DOCS.rglob("*.md")), Path(__file__).with_name("constants.md")]
    for name, table in tables.items():
        for page in pages:
            text = page.read_text(encoding="utf-8")
            if place := re.search(f"(?s)<!-- {name} -->\n(.*?)<!-- end -->", text):
                with atomic_path(page) as temporary:
                    text = f"{text[: place.start(1)]}{table}\n{text[place.end(1) :]}"
                    temporary.write_text(text, encoding="utf-8")
                break
        else:
            sys.exit(f"No page of the manual has a place for the table {name}.")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for benchmark in sys.argv[1:] or BENCHMARKS:
        found = importlib.import_module(f"tests.benchmarks.{benchmark}").tables()
        show(found)
        paste(found)
