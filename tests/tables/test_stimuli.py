import pytest

from napari_gml.errors import InputError
from napari_gml.io.stimuli import read_stimuli
from tests.tables.samples import written


@pytest.mark.parametrize(
    "text",
    [
        "time_s,stimulus,duration_s\n90,light,0.5\n1.5,tone,\n30,light,2\n",
        "Stimulus;Time (ms);Duration (ms)\ntone;1500;0\nlight;30000;2000\nLIGHT;90000;500\n",
        "onset\tduration\ttrial_type\n1.5\tn/a\ttone\n30\t2\tlight\n90\t0.5\tlight\n",
        "start_time,stop_time,kind\n1.5,1.5,tone\n30,32,light\n90,90.5,light\n90,90.5,light\n",
        "time,duration,stimulus\nmin,ms,\n0.025,0,tone\n0.5,2000,light\n1.5,500,light\n",
        "time,stimulus,duration_s\n0:01.5,tone,0\n0:30,light,2\n1:30,light,0.5\n",
    ],
)
def test_stimuli_are_in_seconds_and_in_order(tmp_path, text):
    stimuli = read_stimuli(written(tmp_path, text))
    assert stimuli.times_s == pytest.approx([1.5, 30, 90])
    assert stimuli.durations_s == pytest.approx([0, 2, 0.5])
    assert [stimuli.names[kind] for kind in stimuli.kinds] == ["tone", "light", "light"]


def test_times_alone_are_pulses_of_one_kind(tmp_path):
    stimuli = read_stimuli(written(tmp_path, "time_s\n2.5\n1\n"))
    assert (stimuli.times_s.tolist(), stimuli.durations_s.tolist()) == ([1, 2.5], [0, 0])
    assert (stimuli.kinds.tolist(), stimuli.names) == ([0, 0], ("stimulus",))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5\n30\n", "no column time_s"),
        ("time_s\n", "no rows"),
        ("time_s,stimulus\n,a\n", "line 2 has no value for 'time_s'"),
        ("time_s\nsoon\n", "'soon' is not a number"),
        ("time_s,duration_s\n1,-2\n", "line 2: the stimulus ends before"),
        ("time_s,duration_frames\n1,20\n", "not in seconds"),
        ("Time (frames)\n100\n", "not in seconds"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_stimuli(written(tmp_path, text))


@pytest.mark.parametrize("name", ["event", "Event type", "drug", "stim_id"])
def test_kinds_may_have_other_headers(tmp_path, name):
    stimuli = read_stimuli(written(tmp_path, f"{name},time\npuff,5\ntone,15\npuff,25\n"))
    assert (stimuli.names, stimuli.kinds.tolist(), stimuli.notes) == (
        ("puff", "tone"),
        [0, 1, 0],
        (),
    )


def test_a_column_that_may_name_kinds_is_not_ignored_silently(tmp_path):
    stimuli = read_stimuli(written(tmp_path, "event,time,what\n1,5,puff\n2,15,tone\n"))
    assert stimuli.names == ("stimulus",)
    assert "and 'what' was ignored" in stimuli.notes[0]


def test_a_guessed_code_page_is_noted(tmp_path):
    path = written(tmp_path, "time_s,stimulus\n1,свет\n".encode("cp1251"))
    assert "--encoding" in read_stimuli(path).notes[0]
