"""Settings survive saving, and any JSON gives either settings or a message."""

import json
import random

import pytest

from napari_gml.errors import InputError
from napari_gml.settings import Settings, all_options

OPTIONS = [item for items in all_options().values() for item in items]


def test_names_are_unique_across_groups():
    assert len(Settings().values()) == len(OPTIONS)


@pytest.mark.parametrize("seed", range(3))
def test_any_value_is_either_refused_by_name_or_comes_back_unchanged(seed):
    values = [
        None,
        True,
        0,
        1,
        -1,
        0.25,
        10**400,
        float("inf"),
        float("nan"),
        "",
        "gml",
        "µ",
        [],
        {},
    ]
    rng, accepted = random.Random(seed), 0
    for _ in range(500):
        item, value = rng.choice(OPTIONS), rng.choice(values)
        try:
            settings = Settings.from_json(json.dumps({item.name: value}))
        except InputError as error:
            assert item.flag in str(error)
        else:
            accepted += 1
            assert settings.values()[item.name] == value
            assert Settings.from_json(settings.to_json().encode("utf-16")) == settings
    assert accepted > 50


@pytest.mark.parametrize("text", [b"\xff\x00\xfe", "[1]", "[" * 100_000, '{"self": 1}', ""])
def test_other_files_are_refused(text):
    with pytest.raises(InputError):
        Settings.from_json(text)
