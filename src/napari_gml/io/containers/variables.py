"""Files of named arrays as one flat listing: MATLAB 5 and 7.3, HDF5, NumPy's .npz, and Zarr.

A struct's fields and a group's members are named by their path, such as ``data/F``. Values are
read only when asked for, and only after their declared size is checked.
"""

import math
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import import_extra
from napari_gml.io.containers.hdf5 import SURELY_WRITTEN, as_text, is_hdf5, open_hdf5, read_dataset
from napari_gml.io.containers.npy import read_header
from napari_gml.io.limits import check_values, parsing, unwritten

_RATE = re.compile(
    "fps|fs|fr|framerates?|frameratehz|(imaging|sampling|sample)?rate|samplingfrequency"
    "|framespersecond"
)
MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "u1"} | {
    name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")
}
_MAX_DEPTH = 12
_MAX_ITEMS = 500_000  # references may form a cycle
_MAX_LISTED = 100  # the matrices of a cell array that are offered one by one


@dataclass(frozen=True)
class Variable:
    """Numbers load as an array, vectors as a list of arrays, and text as a list of strings."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    kind: Literal["numbers", "vectors", "text", "object"] = "numbers"
    part: Callable[[int], Any] | None = None  # reads one item along the first axis

    @property
    def size(self) -> int:
        """How many values it holds."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape, without axes of one."""
        return tuple(side for side in self.shape if side != 1)


Variables = dict[str, Variable]
_Node = Variable | dict[str, Any] | list[Any]  # a value, a struct or a cell array
_OBJECT = Variable((1,), lambda: None, "object")
_EMPTY = Variable((0,), partial(np.zeros, 0))


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / mark).is_file() for mark in ("zarr.json", ".zarray", ".zgroup"))


def open_zarr(path: Path) -> Any:
    """The array or group at the top of a store."""
    zarr = import_extra("zarr", "zarr", "Reading Zarr")
    return zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")


def names_rate(name: str) -> bool:
    """Whether a variable or an attribute of this name holds a rate."""
    return bool(_RATE.fullmatch(re.sub(r"[\W_]", "", name).lower()))


@contextmanager
def open_variables(path: Path, only: Collection[str] | None = None) -> Iterator[Variables]:
    """The variables of a file; ``only`` names the structs and groups that are worth opening."""
    if is_hdf5(path):
        with open_hdf5(path) as file:
            yield dict(_flat(_Hdf5(path.name, file).group(file, 0, only), ""))
    elif path.is_dir():
        with parsing(path, "a Zarr store"):
            yield dict(_zarr(path))
    elif path.suffix.lower() == ".npz":
        with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
            yield dict(_npz(archive, path.name))
    else:
        with parsing(path, "a MATLAB or HDF5 file"):
            yield dict(_flat(_mat5(path, only), ""))


def number(variables: Variables, *names: str) -> float | None:
    """The value of the first of these that is a single number."""
    found = (variables[name] for name in names if name in variables)
    return next(
        (float(v.load().item()) for v in found if v.kind == "numbers" and v.size == 1), None
    )


def array(variables: Variables, name: str) -> Array | None:
    """The values of a variable, if it is there and holds any numbers."""
    found = variables.get(name)
    return found.load() if found and found.kind == "numbers" and found.size else None


def split(name: str) -> tuple[str, str]:
    """The path of a variable's group, with its slash, and the variable's own name."""
    group, slash, leaf = name.rpartition("/")
    return group + slash, leaf


def _flat(node: _Node, name: str) -> Iterator[tuple[str, Variable]]:
    if isinstance(node, Variable):
        yield name, node
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _flat(child, f"{name}/{key}" if name else key)
    elif node and all(isinstance(item, dict) for item in node):  # a struct for each cell
        yield from _flat({key: [item.get(key, _OBJECT) for item in node] for key in node[0]}, name)
    elif (joined := _joined(node)) is not None:
        yield name, joined
    elif columns := _headed(node):
        yield from _flat(columns, name)
    else:
        yield from _flat({str(i): item for i, item in enumerate(node[:_MAX_LISTED], 1)}, name)


def _joined(items: list[Any]) -> Variable | None:
    """A cell array of words, numbers or vectors, as one variable."""
    if not all(isinstance(item, Variable) for item in items):
        return None
    kinds = {item.kind for item in items if item.size}
    if kinds == {"text"}:
        return Variable(
            (len(items),), lambda: ["".join(i.load()) if i.size else "" for i in items], "text"
        )
    if kinds != {"numbers"} or any(len(item.axes) > 1 for item in items if item.size):
        return None

    def load() -> list[Array]:
        check_values("A cell array", sum(item.size for item in items))
        return [item.load().ravel() if item.size else np.zeros(0) for item in items]

    if all(item.size == 1 for item in items):
        return Variable((len(items),), lambda: np.concatenate(load()))
    return Variable((len(items), max(item.size for item in items)), load, "vectors")


def _headed(columns: list[Any]) -> dict[str, Variable] | None:
    """A cell array that is laid out as a sheet: in each column a name, and numbers below it."""
    found = {}
    for column in columns:
        top, *cells = column if isinstance(column, list) and column else [None]
        below = _joined(cells) if any(getattr(cell, "size", 1) for cell in cells) else _EMPTY
        if getattr(top, "kind", "") != "text" or below is None or below.kind == "text":
            return None
        values = np.concatenate(below.load()) if below.kind == "vectors" else below.load()
        found["".join(top.load()) if top else ""] = Variable(values.shape, values.view)
    return found if len(found) == len(columns) else None


def _cell_array(items: list[_Node], shape: tuple[int, ...]) -> _Node:
    """One with several columns, such as a trial in each, is a list of its columns."""
    if len(items) == 1:
        return items[0]
    rows = shape[0] if sum(side > 1 for side in shape) > 1 else 0
    return [items[i : i + rows] for i in range(0, len(items), rows)] if rows else items


def _dense(matrix: Any, source: str) -> Array:
    check_values(source, *matrix.shape)
    if math.prod(matrix.shape) > SURELY_WRITTEN and matrix.nnz < min(matrix.shape):
        raise unwritten(source, matrix.shape)
    return matrix.astype("f4" if np.all(matrix.data == 1) else float).toarray()


def _mat5(path: Path, only: Collection[str] | None) -> dict[str, _Node]:
    from scipy.io import loadmat, whosmat

    def load(name: str, shape: tuple[int, ...]) -> Array:
        check_values(path.name, *shape)
        value = loadmat(path, variable_names=[name])[name]
        return value if isinstance(value, np.ndarray) else _dense(value, path.name)

    try:
        listed = whosmat(path)
    except TypeError:  # scipy cannot list a file that holds an object, such as a table
        values = loadmat(path)
        return {k: _mat5_node(v, path.name) for k, v in values.items() if not k.startswith("__")}
    nodes: dict[str, _Node] = {}
    for name, shape, kind in listed:
        if name.startswith("__"):
            continue
        if kind in MATLAB_TYPES or kind == "sparse":
            nodes[name] = Variable(shape, partial(load, name, shape))
        elif kind in ("struct", "cell", "char") and (only is None or name in only):
            if kind != "char" and math.prod(shape) > _MAX_ITEMS:
                raise unwritten(path.name, shape)
            nodes[name] = _mat5_node(loadmat(path, variable_names=[name])[name], path.name)
        else:
            nodes[name] = _OBJECT
    return nodes


def _mat5_node(value: Any, source: str) -> _Node:
    if hasattr(value, "toarray"):
        return Variable(value.shape, partial(_dense, value, source))
    if type(value) is not np.ndarray:  # scipy has classes for functions and objects
        return _OBJECT
    if value.dtype.kind in "biuf":
        return Variable(value.shape, lambda: value)
    if value.dtype.kind == "U":
        return Variable(value.shape, lambda: [text.strip() for text in value.ravel()], "text")
    items = value.ravel("F")
    if fields := value.dtype.names:
        return _cell_array(
            [{f: _mat5_node(item[f], source) for f in fields} for item in items], value.shape
        )
    if value.dtype.kind == "O":
        return _cell_array([_mat5_node(item, source) for item in items], value.shape)
    return _OBJECT


class _Hdf5:
    """A walk through a file. MATLAB stores axes backwards, and cell arrays as references."""

    def __init__(self, source: str, file: Any) -> None:
        self.source, self.file, self.count = source, file, 0

    def group(
        self, group: Any, depth: int, only: Collection[str] | None = None
    ) -> dict[str, _Node]:
        import h5py

        nodes: dict[str, _Node] = {}
        holders = [group]
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            is_plain = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
            is_wanted = is_plain or only is None or name in only
            nodes[name] = self.node(item, depth + 1) if is_wanted else _OBJECT
            holders += [item] * is_plain
        for holder in holders:  # a rate is often an attribute
            for key in (key for key in holder.attrs if names_rate(key)):
                if (value := np.asarray(holder.attrs[key])).dtype.kind in "iuf" and value.size == 1:
                    nodes.setdefault(key, Variable((), partial(np.asarray, value)))
        return nodes

    def node(self, item: Any, depth: int) -> _Node:
        import h5py

        self.count += 1
        if self.count > _MAX_ITEMS:
            raise ValueError(f"it holds over {_MAX_ITEMS:,} items")
        matlab = as_text(item.attrs.get("MATLAB_class", ""))
        if depth > _MAX_DEPTH or "MATLAB_object_decode" in item.attrs:
            return _OBJECT
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            return Variable(shape, partial(self.sparse, item, shape))
        if isinstance(item, h5py.Group):
            return self.group(item, depth)
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return _OBJECT
        read = partial(read_dataset, item, self.source)
        if item.attrs.get("MATLAB_empty"):
            return _EMPTY
        if matlab == "char":
            return Variable((1,), lambda: ["".join(map(chr, read().ravel()))], "text")
        if item.dtype.kind in "biuf":
            if matlab:
                return Variable(item.shape[::-1], lambda: read().T)
            is_here = not (item.external or item.is_virtual)
            return Variable(item.shape, read, part=item.__getitem__ if is_here else None)
        if h5py.check_string_dtype(item.dtype):
            return Variable(item.shape, lambda: list(map(as_text, read().ravel())), "text")
        if item.dtype.names:
            numeric = [field for field in item.dtype.names if item.dtype[field].kind in "biuf"]
            return {f: Variable(item.shape, partial(lambda f: read()[f], f)) for f in numeric}
        if item.size > _MAX_ITEMS:
            return _OBJECT
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            cells = [self.node(self.file[r], depth + 1) if r else _OBJECT for r in read().ravel()]
            return _cell_array(cells, item.shape[::-1])
        if h5py.check_vlen_dtype(item.dtype) is not None:
            return [_mat5_node(vector, self.source) for vector in read().ravel()]
        return _OBJECT

    def sparse(self, group: Any, shape: tuple[int, int]) -> Array:
        from scipy.sparse import csc_array

        parts: Iterator[Any] = (
            read_dataset(group[p], self.source) if p in group else [] for p in ("data", "ir", "jc")
        )
        matrix = csc_array(tuple(parts), shape)
        matrix.check_format(full_check=True)
        return _dense(matrix, self.source)


def _npz(archive: zipfile.ZipFile, source: str) -> Iterator[tuple[str, Variable]]:
    def load(member: str, shape: tuple[int, ...], as_words: bool) -> Any:
        check_values(source, *shape)
        with archive.open(member) as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
        return list(map(as_text, values.ravel())) if as_words else values

    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            shape, _, dtype, _ = header = read_header(file, source)
        if dtype.kind not in "biufSU":
            yield member[:-4], _OBJECT
        elif header.nbytes > archive.getinfo(member).file_size:
            raise unwritten(source, shape)
        else:
            words = dtype.kind in "SU"
            read = partial(load, member, shape, words)
            yield member[:-4], Variable(shape, read, "text" if words else "numbers")


def _zarr(path: Path) -> Iterator[tuple[str, Variable]]:
    def load(item: Any) -> Array:
        check_values(path.name, *item.shape)
        if item.size > SURELY_WRITTEN and item.nchunks_initialized < item.nchunks / 2:
            raise unwritten(path.name, item.shape)
        return np.asarray(item[...])

    root = open_zarr(path)
    for name, item in [(path.stem, root)] if hasattr(root, "shape") else root.members(None):
        if hasattr(item, "shape") and item.dtype.kind in "biuf":
            yield name, Variable(item.shape, partial(load, item), part=item.__getitem__)
