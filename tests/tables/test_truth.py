import pandas as pd
import pytest

from napari_gml.errors import InputError
from napari_gml.io.csv_out import write_csv
from napari_gml.io.truth import read_truth
from tests.tables.samples import written

IDS = ("a", "=1+1", "007")


def test_links_have_the_target_in_the_row(tmp_path):
    text = "Source;Target;Weight\na;007;-1,5\n007;a;0\n=1+1;a;\n"
    truth = read_truth([written(tmp_path, text)], IDS)
    assert truth.links.tolist() == [[0, -1, 0], [0, 0, 0], [1, 0, 0]]
    assert truth.cell_types is None


@pytest.mark.parametrize("words", [("Excitatory", "INHIBITORY"), ("E", "i"), ("+1", "-1.0")])
def test_types_may_be_words_or_signs(tmp_path, words):
    truth = read_truth([written(tmp_path, f"id,type\n007,{words[0]}\na,{words[1]}\n")], IDS)
    assert truth.cell_types.tolist() == [-1, 0, 1]
    assert truth.links is None


def test_our_own_tables_come_back(tmp_path):
    types = ["undetermined", "inhibitory", "excitatory"]
    edge = {"source": ["=1+1"], "target": "007", "coupling": -0.4, "source_type": "inhibitory"}
    write_csv(tmp_path / "neurons.csv", pd.DataFrame({"id": IDS, "y_px": 0, "type": types}))
    write_csv(tmp_path / "edges.csv", pd.DataFrame(edge))

    truth = read_truth([tmp_path / "neurons.csv", tmp_path / "edges.csv"], IDS)

    assert truth.cell_types.tolist() == [0, -1, 1]
    assert truth.links.tolist() == [[0, 0, 0], [0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,type\na,glia\n", "line 2: 'glia' is not a cell type"),
        ("id,type\na,E\na,I\n", "line 3 contradicts"),
        ("source,target\na,b\n", "does not have: 'b'"),
        ("id,x,y\na,1,2\n", "neither known types nor known links"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_truth([written(tmp_path, text)], IDS)


def test_a_guessed_code_page_is_noted(tmp_path):
    path = written(tmp_path, "id,type,note\na,E,größer\n".encode("cp1252"))
    assert "--encoding" in read_truth([path], IDS).notes[0]
