"""Cells that are not wired at all, but that burst together: every link and type is false."""

import numpy as np

from tests.activity.dishes import front_dish, modular_dish
from tests.benchmarks.common import markdown
from tests.inference.cultures import analysed

CASES = (
    ("Fronts from two zones", front_dish, 301, {}, True),
    ("The same, silent between fronts", front_dish, 302, {"rate_hz": 0.0}, False),
    ("Fast fronts, 15 to 25 mm/s", front_dish, 303, {"speeds_mm_s": (15.0, 25.0)}, True),
    ("Modules that pass bursts on", modular_dish, 304, {}, False),
)


def rows():
    yield "150 unwired cells", "Positions", "Spikes: links; typed", "GCaMP6s: links; typed"
    for name, make, seed, options, placed in CASES:
        dish = make(seed, **options)
        kinds = ("spikes", "traces")
        tables = (dish.table(kind, positions=placed, modules=False) for kind in kinds)
        networks = (analysed(table).network for table in tables)
        found = [f"{n.links.sum()}; {np.count_nonzero(n.cell_types)}" for n in networks]
        yield name, "given" if placed else "none", *found


def tables():
    return {"unwired_bursts": markdown(rows())}
