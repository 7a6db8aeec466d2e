"""Multi-well files as a recording for each well, labelled by a plate map."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import pandas as pd

from napari_gml._utils.text import some_of
from napari_gml.batch.jobs import Job
from napari_gml.batch.sheet import Rows, records_of
from napari_gml.errors import InputError
from napari_gml.io.opening import read_wells
from napari_gml.model.recording import Table
from napari_gml.settings import Settings

PlateMap = dict[str, dict[str, str]]  # each well's labels
_LONGEST_STEM = 50  # leaves room for the well in a folder's name
_WELL = re.compile(r"(?i)(?:well)?[\s_-]*([a-z]{1,2})?[\s_-]*0*(\d+)")


def read_plate_map(given: Rows, settings: Settings) -> tuple[PlateMap, tuple[str, ...]]:
    """Read which well holds which condition.

    Parameters
    ----------
    given
        A table with a row for each well, or a grid that is laid out like the plate.
    settings
        They say how a text file is read.

    Returns
    -------
    plate_map : dict
        For each well that has any, such as "A1", its labels by their headers.
    warnings : tuple of str
        From reading the table.
    """
    records = records_of(given, settings, ("well", "condition"))
    name, (first, *others) = records.attrs["name"], records.columns
    if "well" in records.columns:
        rows = [(row.pop("well"), row) for row in records.to_dict("records")]
    elif others and all(map(str.isdecimal, others)) and all(map(str.isalpha, records[first])):
        grid = pd.melt(records, first, var_name="_column", value_name="_condition").to_numpy()
        rows = [(f"{row}{column}", {"condition": text}) for row, column, text in grid]
    else:
        raise InputError(
            f"{name} is not a plate map. Give it the columns 'well' and 'condition', or lay it "
            "out like the plate, with the rows A, B, ... and the columns 1, 2, ..."
        )
    wells = [_well_key(well) for well, _ in rows]
    if twice := sorted({well for well in wells if wells.count(well) > 1}):
        raise InputError(
            f"{name} lists {some_of(twice)} twice. Give each well one row. For plates that differ, "
            "give a --sheet with the columns file, well and condition."
        )
    labels = [{header: text for header, text in row.items() if text} for _, row in rows]
    plate_map = {well: own for well, own in zip(wells, labels, strict=True) if own}
    return plate_map, records.attrs["notes"]


def by_well(jobs: list[Job], plate_map: PlateMap | None) -> tuple[list[Job], list[str]]:
    """The jobs with each multi-well file split up, and warnings about the wells."""
    wells_of = cache(read_wells)  # a sheet may have a row for each well of one file
    split: list[Job] = []
    notes: list[str] = []
    unnamed = set()
    for job in jobs:
        wells = {} if job.fault else wells_of(job.path, job.settings)
        names = {_well_key(well): well for well in wells}
        if not wells:
            split.append(job)
            continue
        if asked := job.labels.get("well"):
            used = [names.get(_well_key(asked), asked)]
        else:
            used = [well for key, well in names.items() if plate_map is None or key in plate_map]
            notes += _left_out(job.path.name, names, plate_map) if plate_map is not None else []
        split += [_of_well(job, well, wells.get(well)) for well in used]
        if not (job.labels.get("plate") or job.labels.get("dish")):
            unnamed.add((job.labels.get("preparation"), job.path))
    if len(unnamed) > len({preparation for preparation, _ in unnamed}):
        notes.append(
            "Wells of the same name in different files were taken for one dish that was recorded "
            "again. If the files are of different plates, name those in a sheet's column 'plate'."
        )
    if plate_map is None:
        return split, notes
    labels = [plate_map.get(_well_key(job.labels.get("well", ""))) for job in split]
    if not any(labels):
        raise InputError(
            f"No recording has a well of the plate map ({some_of(list(plate_map), 4)}). Check the "
            "wells' names, and that the files hold several wells."
        )
    return list(map(_labelled, split, labels)), notes


def _left_out(file: str, names: dict[str, str], plate_map: PlateMap) -> Iterator[str]:
    if unused := [well for key, well in names.items() if key not in plate_map]:
        yield f"Wells of {file} that are not on the plate map were left out: {some_of(unused)}."
    if absent := [well for well in plate_map if well not in names]:
        yield (
            f"{file} holds nothing of {some_of(absent)}. If those wells were silent, the activity "
            "of their conditions is overstated."
        )


def _of_well(job: Job, well: str, table: Table | InputError | None) -> Job:
    """A well is a dish. Where a row stands for a whole file, its `dish` names the plate."""
    given, within = job.labels, job.settings.recording.dataset
    own_row = bool(given.get("well"))
    dish = f"{given.get('plate') or given.get('dish', '')} {well}".strip()
    return replace(
        job,
        name=job.name if own_row and job.named else f"{job.name[:_LONGEST_STEM]}_{well}",
        settings=job.settings.updated(dataset=f"{within}/{well}" if within else well),
        table=table if isinstance(table, Table) else None,
        fault=str(table) if isinstance(table, InputError) else "",
        labels=given | {"well": well, "dish": (own_row and given.get("dish")) or dish},
    )


def joined_conditions(of_well: str, of_file: str) -> str:
    """The condition of one well in one recording of its plate, such as "TTX, washed".

    Parameters
    ----------
    of_well, of_file
        From the plate map and from the sheet. Either may be "".
    """
    return ", ".join(filter(None, [of_well, of_file]))


def _labelled(job: Job, labels: dict[str, str] | None) -> Job:
    conditions = [it.get("condition", "") for it in (labels or {}, job.labels)]
    joined = {"condition": joined_conditions(*conditions)} if all(conditions) else {}
    return replace(job, labels=job.labels | (labels or {}) | joined)


def _well_key(well: str) -> str:
    """A1, a01 and "Well A1" are one well."""
    found = _WELL.fullmatch(well.strip())
    return f"{(found[1] or '').upper()}{found[2]}" if found else well.strip().upper()
