"""The command line. `commands` has the commands, `flags` makes a flag of every setting, and
`display` tells whether a window can open.
"""

import sys

from napari_gml._utils.console import fail
from napari_gml.cli.commands import app
from napari_gml.errors import InputError


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with a message and status 1, never with a traceback.

    Parameters
    ----------
    arguments
        The words after ``napari-gml``; by default those of the process. It always ends by raising
        `SystemExit`.
    """
    try:
        app(arguments, prog_name="napari-gml")
    except InputError as error:
        fail(str(error))
    except MemoryError:
        fail("Out of memory. Close other programs, or use fewer ROIs or a shorter recording.")
    except OSError as error:
        fail(f"{error}. Check the path, its permissions and the free space.")
    sys.exit(1)
