"""The user's choice of how cells are grouped into modules."""

from dataclasses import dataclass

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.model.recording import Cells
from napari_gml.rois import band_modules, drawn_modules
from napari_gml.settings import RoiSettings


@dataclass(frozen=True, eq=False)
class ModuleRule:
    """Applied whenever modules are needed, so ROIs that are moved or added get theirs too."""

    kind: str = "given"  # by the ROIs or the table; or "bands", "drawn" or "none"
    vertices: tuple[Floats, ...] = ()  # of the drawn shapes, in pixels
    shape_types: tuple[str, ...] = ()

    def assign(self, cells: Cells, settings: RoiSettings) -> tuple[str, ...] | None:
        if self.kind == "given":
            return cells.modules
        if cells.positions_px is None or self.kind == "none":
            return None
        if self.kind == "bands":
            return band_modules(cells.positions_px, settings.bands or 1, settings.band_angle)
        try:
            return drawn_modules(cells.positions_px, self.vertices, self.shape_types)
        except InputError:  # no shape holds a cell yet, which the step says
            return None
