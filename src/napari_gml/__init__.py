"""From a calcium-imaging movie to a wiring diagram.

The names here are the public interface, and `api` defines them. To learn the code, start with
`pipeline`, which runs the steps in order; docs/contributing.md says what each part is for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_gml._utils.version import VERSION
from napari_gml.errors import InputError

# `batch` and `report` are both functions and subpackages. Python binds a subpackage's name only
# when it is first imported, so that is done here, before the function takes the name for good.
import_module("napari_gml.batch")
import_module("napari_gml.report")

from napari_gml.api import analyze, batch, compare, infer, load, report, simulate  # noqa: E402

if TYPE_CHECKING:
    from napari_gml.api.results import AnalysisResult as Analysis
    from napari_gml.api.results import NetworkResult as Network

__version__ = VERSION
__all__ = [
    "Analysis",
    "InputError",
    "Network",
    "analyze",
    "batch",
    "compare",
    "infer",
    "load",
    "report",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """The classes need numpy, which `napari-gml --help` should not wait for."""
    if name in ("Analysis", "Network"):
        return getattr(import_module("napari_gml.api.results"), f"{name}Result")
    raise AttributeError(f"module 'napari_gml' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
