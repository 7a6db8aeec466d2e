"""Where image pixels lie in the viewer's world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pint

from napari_gml._utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Placement:
    """The transform of a layer's last two axes. Every overlay copies the image's."""

    matrix: Floats  # 3 × 3, from (y, x, 1) in data to the world
    units: tuple[Any, Any]

    @classmethod
    def of(cls, layer: Any) -> "Placement":
        origin, down, right = (
            np.array(layer.data_to_world(point)[-2:], float) for point in ((0, 0), (1, 0), (0, 1))
        )
        matrix = np.eye(3)
        matrix[:2] = np.column_stack([down - origin, right - origin, origin])
        return cls(matrix, (layer.units[-2], layer.units[-1]))

    @classmethod
    def calibrated(cls, pixel_size: float | None) -> "Placement":
        size, unit = (pixel_size, "um") if pixel_size else (1.0, "pixel")
        return cls(np.diag([size, size, 1.0]), (unit, unit))

    @property
    def pixel_width(self) -> float:
        """In the unit of x."""
        return float(np.linalg.norm(self.matrix[:2, 1]))

    @property
    def pixel_size(self) -> float | None:
        """A pixel's width in µm. A scale with no unit could be anything, so it gives None."""
        microns = conversion(self.units[1], "um")
        return None if microns is None else tidy(microns * self.pixel_width)

    @property
    def pixel_aspect(self) -> float:
        return pixel_aspect(np.linalg.norm(self.matrix[:2, :2], axis=0), self.units)

    def holds(self, layer: Any) -> bool:
        """Whether a layer's pixels lie exactly here."""
        other = Placement.of(layer)
        return other.units == self.units and np.allclose(other.matrix, self.matrix, atol=1e-12)

    def rescale(self, layer: Any, wanted: "Placement") -> None:
        """Give a layer that lies here the pixel width and units of ``wanted``, in proportion."""
        in_x_units = np.array([conversion(*self.units) or 1.0, 1.0])
        for name in ("scale", "translate"):
            *rest, y, x = getattr(layer, name)
            scaled = in_x_units * (y, x) / self.pixel_width * wanted.pixel_width
            setattr(layer, name, (*rest, *scaled))
        layer.units = (*layer.units[:-2], *wanted.units)

    def arguments(self) -> dict[str, Any]:
        """For a 2-D layer. The scale is kept out of the affine, as symbol sizes follow only it."""
        linear = self.matrix[:2, :2]
        if linear[0, 1] == linear[1, 0] == 0:
            scale, translate, affine = np.diag(linear), self.matrix[:2, 2], np.eye(3)
        else:
            scale, translate = np.linalg.norm(linear, axis=0), np.zeros(2)
            affine = self.matrix / [*scale, 1]
        return {
            "scale": tuple(scale),
            "translate": tuple(translate),
            "affine": affine,
            "units": self.units,
        }

    def from_world(self, points: Any) -> Floats:
        """Pixel coordinates of world positions, of which only the last two axes count."""
        return _apply(np.linalg.inv(self.matrix), points)

    def from_layer(self, layer: Any, parts: Any) -> list[Floats]:
        """Pixel coordinates of each array in another layer's data, whatever its transform."""
        other = Placement.of(layer)
        pairs = zip(other.units, self.units, strict=True)
        to_world = np.diag([*(conversion(*pair) or 1.0 for pair in pairs), 1.0]) @ other.matrix
        if np.allclose(to_world, self.matrix, rtol=1e-12, atol=1e-12):  # adds no rounding
            return [np.asarray(part, float)[..., -2:] for part in parts]
        matrix = np.linalg.inv(self.matrix) @ to_world
        return [_apply(matrix, part).round(6) for part in parts]


def pixel_aspect(scale: Any, units: Any) -> float:
    """A pixel's height over its width, from the last two axes of a layer's scale."""
    return tidy(abs(scale[-2] / scale[-1]) * (conversion(units[-2], units[-1]) or 1.0))


def tidy(value: Any) -> float:
    """Without the rounding errors of a transform."""
    return float(f"{value:.10g}")


def conversion(unit: Any, wanted: Any) -> float | None:
    """How many ``wanted`` make one ``unit``, or None if they measure different things."""
    try:
        return float(pint.get_application_registry().Quantity(1.0, str(unit)).m_as(str(wanted)))
    except pint.PintError:
        return None


def _apply(matrix: Floats, points: Any) -> Floats:
    return np.asarray(points, float)[..., -2:] @ matrix[:2, :2].T + matrix[:2, 2]
