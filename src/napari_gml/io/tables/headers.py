"""What the name of a column, row or variable says: a time and its unit, an id, a brightness."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from napari_gml.io.units import SECONDS

# These are units only as words of their own: TH is a cell's name, and not t in hours.
_UNIT_WORDS_S = SECONDS | {"m": 60.0, "h": 3600.0, "d": 86400.0, "days": 86400.0}
_TIME = re.compile(
    r"(?:spike|spk|event|onset|frame|image|sample|elapsed|relative|rel|absolute|abs|acq"
    r"|acquisition|adjusted|real|recording|experiment|position)?"
    r"(?:time|timestamp|t|zeit|temps|tiempo|tempo)"
    rf"(?:elapsed|stamps?)?(?:in)?({'|'.join(SECONDS)})?(?:cellstatus)?"
)
_LAST_WORD = re.compile(r"(.*?)(?:[\s_/,.(\[]+(?:in\s+)?)([^\W\d_]+)[\s.)\]]*")
CLOCK_FORMAT = re.compile(r"\s*[(\[]?\b[hm]+:[hms:.f]+[)\]]?$", re.IGNORECASE)  # [m:s.ms]
_COUNTER = re.compile(
    r"(?:frame|slice|index|sample|row|timepoint|timeframe|time(?:in)?(?:frame|sample))s?"
    r"(?:no|nr|num|number|index|idx|id)?|unnamed0|ndt|imagenumber"
)
_OF_STIMULI = re.compile(r"(?:onset|start|duration|end|stop|offset)(?:time)?")
_ID = re.compile(r"(?:cell|neuron|roi|unit)s?(?:id|name)?|id|name")
_BACKGROUND = re.compile(
    r"(?:mean|roi|avg|average)?(?:background|backgr|bg|bkg|bkgd|bckg|neuropil)"
    r"[0-9]*(?:mean|roi|avg|average)?[0-9]*"
)


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNITS = {""} | _set(
    "s sec seconds ms msec us min minutes h hours frames px pixel pixels um um2 mm mv uv gray grey "
    "au arbunits adu counts dff dff0 δff δff0"
)
_SUMMARIES = _set("total totals sum mean average sd min max count")
OF_ALL_CELLS = _set("average mean err sem sd total sum avg std stdev")
MEANS = _set("mean avg average")
LIGHT = MEANS | _set(
    "intensity ratio f df dff raw fluorescence signal trace ch channel 340 380 red green sum "
    "median denoised value"
)
NOT_LIGHT = _set(
    "area perimeter perim size width height length volume x y z xm ym centroid center centre "
    "location position min max minimum maximum sd std stdev variance sem err edge count "
    "background bg bkg neuropil fneu number quartile mad id"
)
# Times that spike software lists beside the units' own.
MARKERS = _set(
    "start stop end first last onset offset sweep sweeps trial trials stim stimulus stimuli trig "
    "trigger ttl sync marker markers burst bursts index indices idx interval intervals file "
    "allfile keyboard ref reference gnd ground"
)
NOT_TRACES = _set(
    "img image meanimg proj projection mask masks footprints cn pnr pos epos position positions "
    "xy coords coordinates com centroid centroids centers centres locations iscell shifts "
    "waveform waveforms adjacency weights behavior behaviour speed"
)
TRACES = _set("trace traces dff df f fluorescence signal signals events")


def plain(name: str) -> str:
    """A name reduced to what counts: 'Time (s)' and 'time_s' are both 'times'."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("μ", "u"))


def words(name: str) -> set[str]:
    """The words and numbers of 'Intensity_MeanIntensity_GFP', in lower case."""
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", unicodedata.normalize("NFKC", name))
    return {word for part in parts for word in re.split("(intensity)", part.lower()) if word}


def find(names: Sequence[str], patterns: Iterable[str]) -> int | None:
    """The index of the first name whose `plain` form matches the earliest pattern that any does."""
    keys = [plain(name) for name in names]
    found = (i for pattern in patterns for i, key in enumerate(keys) if re.fullmatch(pattern, key))
    return next(found, None)


def is_time(name: str) -> bool:
    """Whether it names a time, with or without a unit."""
    stem, unit = _split_unit(CLOCK_FORMAT.sub("", name))
    if unit and _TIME.fullmatch(plain(stem)):
        return True
    return bool(_TIME.fullmatch(plain(stem + unit))) or plain(name) in ("sec", "seconds", "ms")


def mentions_time(name: str) -> bool:
    """A looser test, for a column that also ticks like a clock."""
    return "time" in name.casefold() or bool(_split_unit(name)[1] and name.endswith((")", "]")))


def is_counter(name: str) -> bool:
    """Whether it names a count of frames, samples or rows."""
    return name == "#" or bool(_COUNTER.fullmatch(plain(name)))


def is_clock(name: str) -> bool:
    """Whether it names a time or a count."""
    return is_time(name) or is_counter(name)


def is_id(name: str) -> bool:
    """Whether it heads the names of cells."""
    return bool(_ID.fullmatch(plain(name)))


def is_background(name: str) -> bool:
    """Whether it names an ROI that holds no cell."""
    return bool(_BACKGROUND.fullmatch(plain(name)))


def may_be_light(name: str) -> bool:
    """Whether a measurement may be a brightness, as an area or a maximum is not."""
    return not words(name) & NOT_LIGHT


def time_unit_s(name: str) -> float | None:
    """The unit that a time's name states, in seconds."""
    if unit := _split_unit(name)[1]:
        return _UNIT_WORDS_S[unit]
    if CLOCK_FORMAT.search(name):
        return 1.0
    if plain(name).endswith(("times", "timestamps")) and not name.endswith("S"):
        return None  # a plural, not 'time, s'
    match = _TIME.fullmatch(plain(name))
    return SECONDS.get(match[1] if match else plain(name)) if name != "TIMES" else None


def as_time_name(name: str) -> str:
    """'time', with the unit that any name states."""
    return f"time ({unit})" if (unit := _split_unit(name)[1]) else "time"


def stated_unit_s(name: str) -> tuple[str, float | None]:
    """Any name without its unit of time, and that unit in seconds."""
    stem, unit = _split_unit(CLOCK_FORMAT.sub("", name))
    return stem, _UNIT_WORDS_S.get(unit)


def with_time_unit(header: list[str], units: list[str]) -> list[str]:
    """The header, with a unit of time from the row below added to the name above it."""
    named = [
        f"{name} ({plain(unit)})"
        if plain(unit) in _UNIT_WORDS_S
        and (is_time(name) or _OF_STIMULI.fullmatch(plain(name)))
        and time_unit_s(name) is None
        else name
        for name, unit in zip(header, units, strict=False)
    ]
    return named + header[len(named) :]


def is_units_row(cells: list[str]) -> bool:
    """Whether a row holds only units, such as s and a.u."""
    return any(cells) and all(plain(cell) in _UNITS for cell in cells)


def is_summary_row(cells: list[str]) -> bool:
    """Total, Mean and the like; ImageJ's Summarize puts a row number before the word."""
    return any(plain(word) in _SUMMARIES for word in [cell for cell in cells if cell][:2])


def _split_unit(name: str) -> tuple[str, str]:
    """'Acq time (min)' as its name and its unit; the unit is empty if it is none of time."""
    match = None if CLOCK_FORMAT.search(name) else _LAST_WORD.fullmatch(name[-200:])
    return (match[1], plain(match[2])) if match and plain(match[2]) in _UNIT_WORDS_S else (name, "")
