"""The two exceptions that reach a user, always as a message and never as a traceback."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """The input or a setting cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped a long step. Nothing was changed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it.

    Parameters
    ----------
    module
        The name to import.
    extra
        The extra of napari-gml that installs it, such as "formats".
    purpose
        What needs it, as the subject of the error's sentence.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package '{module}'. "
            f'In your clone of napari-gml, run: pip install ".[{extra}]"'
        ) from error
