"""Tables as people save them give what the clean table gives, or name what is wrong."""

import numpy as np
import pytest

from napari_gml.errors import InputError
from tests.tables.samples import (
    CLEAN,
    TRACES,
    assert_is_the_recording,
    flipped,
    read,
    text_of,
    written,
)

SAVED = {
    "clean": text_of,
    "tabs": lambda rows: text_of(rows, "\t"),
    "spaces after commas": lambda rows: text_of(rows, ", "),
    "semicolons, decimal commas": lambda rows: text_of(rows, ";").replace(".", ","),
    "tabs, decimal commas": lambda rows: text_of(rows, "\t").replace(".", ","),
    "quoted decimal commas": lambda rows: text_of(
        [[f'"{cell}"'.replace(".", ",") for cell in row] for row in rows]
    ),
    "grouped thousands": lambda rows: text_of(
        [[cell if isinstance(cell, str) else f'"{cell:,}"' for cell in row] for row in rows]
    ),
    "bom": lambda rows: text_of(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text_of(rows, "\t").encode("utf-16"),
    "utf-16 with no mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "cp1252": lambda rows: text_of(rows).encode("cp1252"),
    "decomposed accents": lambda rows: text_of(rows).replace("ä", "a\u0308"),
    "windows lines": lambda rows: text_of(rows).replace("\n", "\r\n"),
    "old mac lines": lambda rows: text_of(rows).replace("\n", "\r"),
    "title": lambda rows: "Culture 3, day 14; 20 Hz\n\n" + text_of(rows),
    "padded title": lambda rows: "Culture 3,,,\nfps,20,,\n,,,\n" + text_of(rows),
    "comments": lambda rows: "# exported\n# by me\n" + text_of(rows) + "# end\n",
    "sep line": lambda rows: "sep=;\n" + text_of(rows, ";"),
    "empty rows": lambda rows: text_of(rows).replace("\n", "\n\n,,,\n"),
    "empty columns": lambda rows: text_of([["", *row, "", ""] for row in rows]),
    "footer": lambda rows: text_of(rows) + "Exported on Monday\n",
    "capitals": lambda rows: text_of(rows).replace("time_s", "TIME (S)"),
}


@pytest.mark.parametrize("rows", [CLEAN, flipped(CLEAN)], ids=["columns", "rows"])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same(tmp_path, way, rows):
    assert_is_the_recording(read(written(tmp_path, SAVED[way](rows))))


@pytest.mark.parametrize(
    "rows",
    [
        [["time", *CLEAN[0][1:]], ["s", "a.u.", "a.u.", "a.u."], *CLEAN[1:]],
        [*CLEAN[:10], CLEAN[0], *CLEAN[10:]],
        [*CLEAN, ["Total", *TRACES.sum(axis=0)]],
    ],
    ids=["units", "repeated header", "totals"],
)
def test_rows_that_are_not_frames_are_left_out(tmp_path, rows):
    assert_is_the_recording(read(written(tmp_path, rows)))


def test_numpys_savetxt_is_read(tmp_path):
    np.savetxt(tmp_path / "t.txt", CLEAN[1:], header="time_s a b c")
    assert_is_the_recording(read(tmp_path / "t.txt"), ids=("a", "b", "c"))


def test_one_column_of_decimal_commas_is_one_trace(tmp_path):
    table = read(written(tmp_path, "soma\n1,5\n2,25\n0,5\n3\n"))
    assert table.values.tolist() == [[1.5], [2.25], [0.5], [3]]


def test_a_guessed_code_page_is_noted_and_can_be_given(tmp_path):
    path = written(tmp_path, text_of(CLEAN).replace("Zelle ä", "клетка").encode("cp1251"))
    assert "--encoding" in read(path).notes[0]
    assert read(path, encoding="cp1251").cells.ids[1] == "клетка"
    with pytest.raises(InputError, match="--encoding"):
        read(path, encoding="no such thing")


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [("a\tb\n1,234\t2,500\n", 1234, 1.234), ("a;b\n1.234;987\n", 1.234, 1234)],
)
def test_thousands_or_decimals_are_never_guessed(tmp_path, text, point, comma):
    path = written(tmp_path, text)
    with pytest.raises(InputError, match=r"ambiguous.*1.234.*--decimal"):
        read(path)
    assert read(path, decimal="point").values[0, 0] == point
    assert read(path, decimal="comma").values[0, 0] == comma


@pytest.mark.parametrize("word", ["", "NaN", "NA", "#N/A", "inf", "-"])
@pytest.mark.parametrize("row", [1, 7, 30])
def test_words_for_no_value_are_gaps(tmp_path, word, row):
    rows = [*CLEAN[:row], [CLEAN[row][0], word, word, word], *CLEAN[row + 1 :]]
    values = read(written(tmp_path, rows)).values
    assert np.isnan(values[row - 1]).all()
    np.testing.assert_array_equal(np.delete(values, row - 1, 0), np.delete(TRACES, row - 1, 0))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b,c\n", "no rows of numbers"),
        (bytes(range(256)), "not a movie or a table"),
        (b"\xd0\xcf\x11\xe0 and so on", r"\.xlsx"),
        ([*CLEAN[:5], [0.2, 1, "oops", 3], *CLEAN[6:]], "line 6, column 3: 'oops'"),
        ([["about 1.5", 2.5, 3.5], *TRACES], "line 1, column 1: 'about 1.5'"),
        ([*CLEAN[:5], [0.2, 1, 5, 2, 3], *CLEAN[6:]], "line 6 has more than the 4 columns"),
        ([*CLEAN[:5], [0.2, '"1', 2, 3], *CLEAN[6:]], "line 6: a quotation mark"),
        ("a;b\n1,5;2.25\n1,5;2.25\n", "mixes decimal marks"),
        ([["time_s", "a", "a", "b"], *CLEAN[1:]], "two cells named 'a'"),
    ],
)
def test_the_cause_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, content))


def test_damaged_text_gives_a_table_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    pieces = [*',;\t\n"# .-e0', "\x00", "time", "neuron", "NaN", "1e999", "\n\n", "Mean1", "cell"]
    spikes = [["time_s", "neuron"], [0.5, 1], [0.7, 2]]
    tables = [CLEAN[:5], flipped(CLEAN[:5]), TRACES[:4], spikes, [[1]]]
    for _ in range(1000):
        text = text_of(tables[rng.integers(len(tables))])
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(len(text) + 1)
            text = text[:at] + pieces[rng.integers(len(pieces))] + text[at + rng.integers(12) :]
        try:
            table = read(written(tmp_path, text), cells_in=str(rng.choice(["auto", "rows"])))
        except InputError:
            continue
        assert table.spikes or table.values.shape[1] == len(table.cells), text


def test_a_title_may_be_longer_than_the_table(tmp_path):
    title = "".join(f"# setting {number}: on\n" for number in range(500))
    assert_is_the_recording(read(written(tmp_path, title + text_of(CLEAN))))


def test_a_quoted_line_break_may_lie_across_the_end_of_the_head(tmp_path):
    rows = [[frame / 10, frame % 7 + 0.5, '"seen\nby\nme"'] for frame in range(30_000)]
    table = read(written(tmp_path, [["time_s", "a", "note"], *rows]))
    np.testing.assert_array_equal(table.values[:, 0], np.arange(30_000) % 7 + 0.5)


def test_too_many_values_are_refused_by_the_files_first_rows(tmp_path, monkeypatch):
    for module in ("limits", "tables.layout.wide"):
        monkeypatch.setattr(f"napari_gml.io.{module}.MAX_VALUES", 400_000)
    path = written(tmp_path, text_of(TRACES).encode() * 5000 + b'an unread fault,"')
    with pytest.raises(InputError, match="too large"):
        read(path)


def test_too_many_named_cells_are_refused_by_the_first_rows(tmp_path):
    rows = [[f"c{cell}" for cell in range(20_010)], *[["1.5"] * 20_010] * 120, ['"a fault']]
    with pytest.raises(InputError, match="20,010 cells"):
        read(written(tmp_path, rows))
