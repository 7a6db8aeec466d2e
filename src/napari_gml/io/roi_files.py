"""ROI files of every format, told apart by their suffix."""

from collections.abc import Sequence
from pathlib import Path

from napari_gml.errors import InputError
from napari_gml.io.imagej_rois import read_imagej_rois, write_imagej_rois
from napari_gml.io.label_images import LABEL_SUFFIXES, read_label_image, write_label_image
from napari_gml.model.rois import RoiSet, Shape

IMAGEJ_SUFFIXES = (".roi", ".zip")


def read_rois(path: str | Path, shape: Sequence[int]) -> RoiSet:
    """The ROIs in a file.

    Parameters
    ----------
    path
        ImageJ's .roi or .zip, a label image, Cellpose's _seg.npy, or an analysis.npz.
    shape
        The rows and columns of the movie's frames.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no ROI file {path}. Check the path given with --rois.")
    suffix, frame = path.suffix.lower(), (int(shape[0]), int(shape[1]))
    if suffix in IMAGEJ_SUFFIXES:
        return read_imagej_rois(path, frame)
    if suffix in LABEL_SUFFIXES:
        return read_label_image(path, frame)
    if suffix == ".npz":
        return _saved_rois(path, frame)
    raise InputError(
        f"{path.name} is not a kind of ROI file that can be read. Give --rois a label image "
        "(.tif, .png, .npy), Cellpose's _seg.npy, an ImageJ .roi or .zip, or an analysis.npz."
    )


def write_rois(path: str | Path, rois: RoiSet) -> None:
    """Save ROIs for ImageJ, or as a label image.

    Parameters
    ----------
    path
        Its suffix chooses the format: .zip or .roi for ImageJ; .tif, .png or .npy for labels.
    rois
        Only one, for a .roi file.
    """
    path = Path(path)
    if path.suffix.lower() in IMAGEJ_SUFFIXES:
        write_imagej_rois(path, rois)
    elif path.suffix.lower() in LABEL_SUFFIXES:
        write_label_image(path, rois)
    else:
        raise InputError(
            f"ROIs cannot be saved as {path.name}. End the name in .zip or .roi for ImageJ, "
            "or in .tif, .png or .npy for a label image."
        )


def _saved_rois(path: Path, shape: Shape) -> RoiSet:
    from napari_gml.io.archive import load_analysis  # loads the types of every later step

    rois = load_analysis(path).rois
    if rois is None:
        raise InputError(
            f"{path.name} was made from a table and holds no ROIs. Give the analysis of a movie."
        )
    if rois.shape != shape:
        raise InputError(
            f"The ROIs in {path.name} are for frames of {rois.shape[0]} × {rois.shape[1]} pixels, "
            f"but this movie's are {shape[0]} × {shape[1]}. Use ROIs made for this movie."
        )
    return rois
