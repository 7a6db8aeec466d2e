"""Which cells of two recordings of one field are the same cells."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError

MATCH_MODES = ("auto", "id", "position")
_MIN_LIKENESS = 0.3  # correlation of aligned images; unrelated fields stay well below it
_MIN_SHARE = 0.5  # of the smaller set; unrelated positions match about a fifth by chance
_MAX_VOTERS = 200  # cells whose offsets to all others vote for a shift


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """The cells of one recording. Both fields must be in pixels of the same size."""

    ids: tuple[str, ...]
    positions: Floats | None = None  # cells × (y, x)
    image: Floats | None = None
    cell_radius: float = np.inf


@dataclass(frozen=True, eq=False)
class Matching:
    """Cell ``before[k]`` of the first recording is cell ``after[k]`` of the second."""

    before: Ints
    after: Ints
    by: str  # "id" or "position"
    shift_px: tuple[float, float] = (0.0, 0.0)  # (y, x) that the cells moved by
    notes: tuple[str, ...] = ()


def match_cells(before: FieldOfView, after: FieldOfView, mode: str = "auto") -> Matching:
    """Match by id or by position. ``auto`` trusts ids unless the positions contradict them."""
    if mode not in MATCH_MODES:
        raise InputError(f"Cannot match cells by '{mode}'. Choose from {', '.join(MATCH_MODES)}.")
    by_id = _by_id(before, after)
    placed = _is_placed(before) and _is_placed(after)
    if mode == "position" and not placed:
        raise InputError(
            "Matching by position needs the cells' positions in both recordings. "
            "Analyse them with --positions FILE, or use --match id."
        )
    if mode == "id" or not placed:
        return by_id
    by_position = _by_position(before, after)
    if mode == "position":
        return by_position
    enough = _MIN_SHARE * min(len(before.ids), len(after.ids))
    if len(by_position.before) >= enough:
        if _pairs(by_position) <= _pairs(by_id) and _ids_fit(before, after, by_id, 1.0):
            return Matching(
                by_id.before, by_id.after, "id", by_position.shift_px, by_position.notes
            )
        return by_position
    if _ids_fit(before, after, by_id, 0.9):  # as when the dish was turned
        return by_id
    raise InputError(
        f"Only {len(by_position.before)} cells lie at the same place in both recordings, and "
        "equal ids lie at different places. Check that both show one field. If equal ids are the "
        "same cells, use --match id; to go on with those few, use --match position."
    )


def image_shift(before: Floats, after: Floats) -> Floats | None:
    """How far the content moved from one image to the other; None if they are not alike."""
    from scipy.signal import correlate

    first, second = _details(before), _details(after)
    likeness = correlate(second, first, method="fft")
    peak = np.unravel_index(likeness.argmax(), likeness.shape)
    if likeness[peak] <= _MIN_LIKENESS * np.linalg.norm(first) * np.linalg.norm(second):
        return None
    return np.array(peak, float) - (np.array(first.shape) - 1)


def _details(image: Floats) -> Floats:
    """Without pixel noise and uneven lighting, neither of which moves with the cells."""
    known = np.isfinite(image)
    filled = np.where(known, image, np.median(image[known]) if known.any() else 0).astype(float)
    filled -= filled.min()
    broad = max(min(image.shape) / 40, 3)
    return ndimage.gaussian_filter(filled, 1) - ndimage.gaussian_filter(filled, broad)


def _is_placed(field: FieldOfView) -> bool:
    return field.positions is not None and len(_placed(field)[0]) >= 2


def _placed(field: FieldOfView) -> tuple[Ints, Floats]:
    """The cells whose position is known, and those positions."""
    assert field.positions is not None
    cells = np.flatnonzero(np.isfinite(field.positions).all(axis=1))
    return cells, field.positions[cells].astype(float)


def _pairs(matching: Matching) -> set[tuple[int, int]]:
    return set(zip(matching.before.tolist(), matching.after.tolist(), strict=True))


def _by_id(before: FieldOfView, after: FieldOfView) -> Matching:
    place = {name: index for index, name in enumerate(after.ids)}
    pairs = [(index, place[name]) for index, name in enumerate(before.ids) if name in place]
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    return Matching(first, second, "id")


def _max_distance(field: FieldOfView) -> float:
    """How far apart one cell may lie: its radius, and at most half way to the next cell."""
    points = np.unique(_placed(field)[1], axis=0)
    spacing = np.median(KDTree(points).query(points, k=2)[0][:, 1]) if len(points) > 1 else 1.0
    return float(min(spacing / 2, field.cell_radius))


def _ids_fit(before: FieldOfView, after: FieldOfView, by_id: Matching, share: float) -> bool:
    """Whether a turn and a shift bring this share of the cells with equal ids together."""
    assert before.positions is not None and after.positions is not None
    fixed, moving = before.positions[by_id.before], after.positions[by_id.after]
    known = np.isfinite(fixed + moving).all(axis=1)
    if known.sum() < 2:
        return False
    fixed, moving = fixed[known], moving[known]
    apart = np.linalg.norm(_superposed(moving, moving, fixed) - fixed, axis=1)
    return bool(np.mean(apart <= _max_distance(before)) >= share)


def _by_position(before: FieldOfView, after: FieldOfView) -> Matching:
    (first_cells, fixed), (second_cells, moving) = _placed(before), _placed(after)
    limit, shift = _max_distance(before), None
    notes: tuple[str, ...] = ()
    if before.image is not None and after.image is not None:
        shift = image_shift(before.image, after.image)
        if shift is None:
            notes = ("The summary images are not alike. Check that both show the same field.",)
    if shift is None:
        shift = _voted_shift(fixed, moving, limit)
    first, second = _mutually_nearest(fixed, moving - shift, limit)
    while len(first) >= 3:  # a slight turn: fit the matches so far, and reach further ones
        wider = _mutually_nearest(fixed, _superposed(moving, moving[second], fixed[first]), limit)
        if len(wider[0]) <= len(first):
            break
        first, second = wider
    moved = float(shift[0]), float(shift[1])
    return Matching(first_cells[first], second_cells[second], "position", moved, notes)


def _voted_shift(fixed: Floats, moving: Floats, limit: float) -> Floats:
    """The offset that most pairs of cells share; of equally good ones, the smallest."""
    voters = fixed[:: -(-len(fixed) // _MAX_VOTERS)]
    offsets = (moving[None] - voters[:, None]).reshape(-1, 2)
    offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1))]
    tree = KDTree(offsets)
    best = offsets[tree.query_ball_point(offsets, limit / 2, return_length=True).argmax()]
    return np.median(offsets[tree.query_ball_point(best, limit)], axis=0)


def _mutually_nearest(fixed: Floats, moving: Floats, limit: float) -> tuple[Ints, Ints]:
    apart, nearest = KDTree(moving).query(fixed)
    back = KDTree(fixed).query(moving)[1]
    first = np.flatnonzero((apart <= limit) & (back[nearest] == np.arange(len(fixed))))
    return first, nearest[first]


def _superposed(points: Floats, source: Floats, goal: Floats) -> Floats:
    """``points`` under the turn and shift that bring ``source`` closest to ``goal``."""
    moved, start, end = (values @ np.array([1, 1j]) for values in (points, source, goal))
    turn = np.exp(1j * np.angle(np.vdot(start - start.mean(), end - end.mean())))
    moved = (moved - start.mean()) * turn + end.mean()
    return np.column_stack([moved.real, moved.imag])
