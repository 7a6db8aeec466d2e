"""Write one small recording in each kind of file: ``python -m tests.installs.samples FOLDER``.

This runs where the tests do, as it needs their writers. `use.py` then opens the files.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import roifile
import tifffile
import xlwt
import zarr
from pynwb.ophys import TwoPhotonSeries
from scipy.io import savemat

from tests.movies import test_nwb, writers

FRAMES = 60
MOVIE = np.random.default_rng(0).integers(500, 1000, (FRAMES, 20, 30), dtype=np.uint16)
TRACES = MOVIE.reshape(FRAMES, 2, 10, 2, 15).mean(axis=(2, 4)).reshape(FRAMES, 4)


def write_movies(folder):
    times = np.arange(FRAMES) / 10
    tifffile.imwrite(folder / "imagej.tif", MOVIE, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(folder / "lzw.ome.tif", MOVIE, compression="lzw", metadata={"axes": "TYX"})
    np.save(folder / "a.npy", MOVIE)
    savemat(folder / "a.mat", {"movie": MOVIE.transpose(1, 2, 0)})
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("movie", data=MOVIE, compression="gzip")
    zarr.save_array(folder / "a.zarr", MOVIE)
    test_nwb.write(folder / "a.nwb", (TwoPhotonSeries, "cells", {"data": MOVIE, "rate": 10.0}))
    writers.write_his(folder / "a.his", MOVIE, [b""] * FRAMES)
    writers.write_dcimg(folder / "a.dcimg", MOVIE, times, old=False)
    writers.write_nd2(folder / "a.nd2", MOVIE[..., None])
    writers.write_lif(folder / "a.lif", {"run": ("TYX", MOVIE, [])})
    writers.write_isxd(folder / "a.isxd", MOVIE, FRAMES)
    writers.write_czi(folder / "a.czi", [({"T": n}, MOVIE[n], t) for n, t in enumerate(times)])
    for suffix in ("avi", "mkv"):
        writers.write_video(folder / f"a.{suffix}", MOVIE, "ffv1", "gray16le")


def write_tables(folder):
    table = pd.DataFrame(TRACES, columns=list("abcd"))
    table.to_csv(folder / "a.csv", index=False)
    table.to_csv(folder / "a.txt", index=False, sep=";", decimal=",", encoding="utf-16")
    table.to_excel(folder / "a.xlsx", index=False)
    book = xlwt.Workbook()
    sheet = book.add_sheet("traces")
    for (row, column), value in np.ndenumerate(np.array([table.columns, *TRACES], object)):
        sheet.write(row, column, value)
    book.save(folder / "a.xls")
    np.save(folder / "a.npy", TRACES)
    np.savez(folder / "a.npz", traces=TRACES)
    savemat(folder / "a.mat", {"traces": TRACES})
    with h5py.File(folder / "a.h5", "w") as file:
        file["traces"] = TRACES


def write_rois(folder):
    labels = np.kron([[1, 2], [3, 4]], np.ones((10, 15))).astype(np.uint8)
    tifffile.imwrite(folder / "labels.tif", labels)
    square = np.array([[0, 0], [15, 0], [15, 10], [0, 10]])
    corners = [(0, 0), (15, 0), (0, 10), (15, 10)]
    drawn = [roifile.ImagejRoi.frompoints(square + at, name=str(n)) for n, at in enumerate(corners)]
    roifile.roiwrite(folder / "RoiSet.zip", drawn)


if __name__ == "__main__":
    top = Path(sys.argv[1])
    for name, write in {"movies": write_movies, "tables": write_tables, "rois": write_rois}.items():
        (top / name).mkdir(parents=True)
        write(top / name)
    np.save(top / "expected.npy", TRACES)
