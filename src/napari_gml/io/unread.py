"""Formats that are known but not read, so that each is named with a way to convert it."""

import re
from pathlib import Path

from napari_gml.errors import InputError

_TIFF = "Open it in Fiji, or in the program that wrote it, and save it as TIFF."
_SPIKES = "Detect or sort its spikes, and export them as NWB, or as CSV with time_s and neuron."
_CSV = "Save the table as CSV or .xlsx."
_TEXT_TABLE = re.compile(rb"(?:[^\0\n]*\n){0,20}?(?:[ \t]*[0-9][ -~\t]*\r?\n){3}")

_BY_SUFFIX = {
    suffix: (name, remedy)
    for remedy, formats in {
        _TIFF: {
            ".lif .lof .xlef .lei": "a Leica image file",
            ".czi .zvi .lsm": "a Zeiss image file",
            ".oir .oib .oif .vsi .ets": "an Olympus image file",
            ".isxd .isxb .isxc": "an Inscopix file",
            ".ims": "an Imaris file",
            ".sbx": "a Scanbox movie",
            ".sif .sifx": "an Andor image file",
            ".spe": "a Princeton Instruments image file",
            ".cxd": "a Hamamatsu HCImage file",
            ".dv .r3d": "a DeltaVision image file",
            ".sld .sldy": "a SlideBook file",
            ".msr .obf": "an Imspector file",
            ".mesc .mes": "a Femtonics file",
            ".mdf": "an MScan movie",
            ".nd": "MetaMorph's index of image files",
            ".mrc .fits .dcm .nii .ics .ids .seq": "an image file",
            ".mp4 .mkv .mov .wmv .mpg .mpeg .webm .m4v .flv": "a video",
            ".png .jpg .jpeg .bmp .gif": "a picture",
            ".raw .mmap": "raw data with no header",
        },
        _SPIKES: {
            ".spk": "Axion's file of spike waveforms",
            ".plx .pl2": "a Plexon recording",
            ".nex .nex5": "a NeuroExplorer file",
            ".nev .ns2 .ns3 .ns4 .ns5 .ns6 .ntt .nse .ncs": "a Blackrock or Neuralynx recording",
            ".mcd .msrd .mwd": "a Multi Channel Systems recording",
            ".brw .bxr": "a 3Brain recording",
            ".rhd .rhs": "an Intan recording",
            ".smr .smrx": "a Spike2 recording",
            ".abf": "an Axon recording",
            ".kwik .kwx": "a Klusta file",
            ".continuous .oebin": "an Open Ephys recording",
        },
        _CSV: {
            ".ods .numbers .xlsb": "a spreadsheet",
            ".parquet .feather .arrow": "an Arrow or Parquet table",
            ".pkl .pickle .joblib": "a Python pickle",
            ".rds .rdata .rda": "an R data file",
            ".pzfx .prism .pzf": "a Prism project",
            ".pxp .ibw .opj .opju": "an Igor or Origin file",
            ".json .xml .html .htm .pdf .docx .doc .fig": "a document",
        },
        "Unpack it, and give the file or folder inside.": {
            ".zip .gz .bz2 .xz .7z .rar .tar .tgz": "an archive",
        },
        "Give it under --rois, with the movie as the recording.": {".roi": "an ImageJ ROI"},
    }.items()
    for suffixes, name in formats.items()
    for suffix in suffixes.split()
}
_BY_START = {
    b"version https://git-lfs": (
        "a Git LFS pointer in place of the data",
        "Fetch it with 'git lfs pull'.",
    ),
    b"<!doctype html": ("a web page", "Download the data itself, or save the table as CSV."),
    b"<html": ("a web page", "Download the data itself, or save the table as CSV."),
    b"<?xml": ("an XML document", _CSV),
    b"\x1f\x8b": _BY_SUFFIX[".gz"],
    b"%pdf": _BY_SUFFIX[".pdf"],
}


def refuse_placeholder(path: Path) -> None:
    """Name a file that is not what its name says, such as a failed download."""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(64).lstrip(b"\xef\xbb\xbf \r\n\t").lower()
        for mark, found in _BY_START.items():
            if start.startswith(mark):
                raise _unread(path, *found)


def refuse_unread(path: Path) -> None:
    """For a path that no reader has claimed."""
    if path.is_file() and (found := _BY_SUFFIX.get(path.suffix.lower())):
        with path.open("rb") as file:
            if _TEXT_TABLE.match(file.read(4096)):  # simulators call their spike lists .spk
                return
        raise _unread(path, f"{found[0]} ({path.suffix[1:].upper()})", found[1])


def _unread(path: Path, name: str, remedy: str) -> InputError:
    return InputError(f"{path.name} is {name}, a format that is not read. {remedy}")
