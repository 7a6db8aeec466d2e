"""Write version_1.npz: ``python -m tests.export.make_version_1``.

The committed file stands for those that users have saved. When a change stops it from opening,
mend the reader or add a format version; do not write the file again.
"""

from pathlib import Path

from napari_gml.io.archive import FORMAT_VERSION, save_analysis
from tests.export.examples import movie_analysis

VERSION_1 = Path(__file__).with_name("version_1.npz")

if __name__ == "__main__":
    assert FORMAT_VERSION == 1
    save_analysis(VERSION_1, movie_analysis())
