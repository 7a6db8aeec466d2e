"""Multi-well files as a recording for each well, labelled by a plate map."""

import re
from dataclasses import replace

import pandas as pd

from napari_gml._utils.text import some_of
from napari_gml.batch.jobs import Job
from napari_gml.batch.sheet import Rows, records_of
from napari_gml.errors import InputError
from napari_gml.io import formats
from napari_gml.model.recording import Table
from napari_gml.settings import Settings

PlateMap = dict[str, dict[str, str]]  # each well's labels
_WELL = re.compile(r"(?i)(?:well)?[\s_-]*([a-z]{1,2})?[\s_-]*0*(\d+)")


def read_plate_map(given: Rows, settings: Settings) -> PlateMap:
    """From a row for each well, or from a grid of conditions that is laid out like the plate."""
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
        raise InputError(f"{name} lists {some_of(twice)} twice. Give each well one row.")
    labels = [{header: text for header, text in row.items() if text} for _, row in rows]
    return {well: own for well, own in zip(wells, labels, strict=True) if own}


def by_well(jobs: list[Job], plate_map: PlateMap | None) -> tuple[list[Job], list[str]]:
    """The jobs with each multi-well file split up, and warnings about wells that are left out."""
    split: list[Job] = []
    notes: list[str] = []
    for job in jobs:
        wells = (
            {}
            if job.fault
            else getattr(formats, "read_wells", lambda *_: {})(job.path, job.settings)
        )
        names = {_well_key(well): well for well in wells}
        if not wells:  # a file of one well may still be on the map
            split.append(
                _labelled(job, (plate_map or {}).get(_well_key(job.labels.get("well", ""))))
            )
        elif asked := job.labels.get("well"):
            well = names.get(_well_key(asked), asked)
            split.append(_of_well(job, well, wells.get(well), plate_map, job.named))
        else:
            used = [well for key, well in names.items() if plate_map is None or key in plate_map]
            split += [_of_well(job, well, wells[well], plate_map, False) for well in used]
            if unused := [well for well in wells if well not in used]:
                notes.append(
                    f"{job.path.name}: {some_of(unused)} not on the plate map, and left out."
                )
            if absent := [well for well in plate_map or () if well not in names]:
                notes.append(
                    f"{job.path.name} holds nothing of {some_of(absent)}. If those wells were "
                    "silent, the activity of their conditions is overstated."
                )
    if plate_map is not None and not any(
        _well_key(j.labels.get("well", "")) in plate_map for j in split
    ):
        raise InputError(
            f"No recording has a well of the plate map ({some_of(list(plate_map), 4)}). Check the "
            "wells' names, and that the files hold several wells."
        )
    return split, notes


def _of_well(
    job: Job,
    well: str,
    table: Table | InputError | None,
    plate_map: PlateMap | None,
    keeps_name: bool,
) -> Job:
    """A well is a dish. Its recordings in several files are of one dish if their plate is one."""
    plate = job.labels.get("plate") or (
        "" if job.labels.get("well") else job.labels.get("dish", "")
    )
    dish = job.labels.get("dish") if job.labels.get("well") and not plate else None
    labels = job.labels | {"well": well, "dish": dish or f"{plate} {well}".strip()}
    within = job.settings.recording.dataset
    job = replace(
        job,
        name=job.name if keeps_name else f"{job.name[:50]}_{well}",
        settings=job.settings.updated(dataset=f"{within}/{well}" if within else well),
        table=table if isinstance(table, Table) else None,
        fault=str(table) if isinstance(table, InputError) else "",
        labels=labels,
    )
    return _labelled(job, (plate_map or {}).get(_well_key(well)))


def _labelled(job: Job, labels: dict[str, str] | None) -> Job:
    """A condition of the file, such as "baseline", is joined to that of the well."""
    conditions = [it.get("condition") for it in (labels or {}, job.labels)]
    joined = {"condition": ", ".join(filter(None, conditions))} if all(conditions) else {}
    return replace(job, labels=job.labels | (labels or {}) | joined)


def _well_key(well: str) -> str:
    """A1, a01 and "Well A1" are one well."""
    found = _WELL.fullmatch(well.strip())
    return f"{(found[1] or '').upper()}{found[2]}" if found else well.strip().upper()
