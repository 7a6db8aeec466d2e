"""Write the file of today's format version: ``python -m tests.export.saved_versions``.

The committed files stand for those that users have saved. When a change stops one from opening,
mend the reader or add a format version; never write a released one again.
"""

from pathlib import Path

from napari_gml.io.archive import FORMAT_VERSION, save_analysis
from tests.export.examples import culture_analysis

VERSION_1, VERSION_2, VERSION_3 = (Path(__file__).with_name(f"version_{n}.npz") for n in (1, 2, 3))
SETTINGS_1 = VERSION_1.with_name("settings_1.json")

if __name__ == "__main__":
    path = VERSION_1.with_name(f"version_{FORMAT_VERSION}.npz")
    assert not path.exists()
    save_analysis(path, culture_analysis())
