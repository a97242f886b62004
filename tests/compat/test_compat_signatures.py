"""Every name, parameter, field and flag of release e4b5c69 is still there. New ones may follow them."""

import pytest
from first_release import RECORDED, read_json
from record_interface import command_tree, field_names, public_objects, signature

PYTHON = read_json(RECORDED / "python.json")
FLAGS = read_json(RECORDED / "flags.json")


@pytest.fixture(scope="module")
def objects():
    return public_objects()


@pytest.fixture(scope="module")
def commands():
    return command_tree()


def still_accepts(now, before):
    """A parameter may gain a default, but not lose or change one."""
    return now == before or now.startswith(f"{before}=")


def test_every_public_name_remains(objects):
    assert set(PYTHON["names"]) - set(objects) == set()


@pytest.mark.parametrize("name", PYTHON["signatures"])
def test_parameters_keep_their_names_order_and_defaults(objects, name):
    before = PYTHON["signatures"][name]
    now = signature(objects[name])
    kept = now["positional"][: len(before["positional"])]
    assert len(kept) == len(before["positional"])
    assert all(map(still_accepts, kept, before["positional"])), f"{before['positional']} became {kept}"

    others = now["positional"][len(kept) :] + now["keyword"]
    assert set(before["keyword"]) - set(others) == set()
    assert [parameter for parameter in others if "=" not in parameter] == [], "a new parameter needs a default"


@pytest.mark.parametrize("name", PYTHON["fields"])
def test_fields_keep_their_order(objects, name):
    before = PYTHON["fields"][name]
    now = field_names(objects[name])
    # Programs unpack a named tuple, so it cannot grow.
    assert (now if issubclass(objects[name], tuple) else now[: len(before)]) == before


@pytest.mark.parametrize("name", FLAGS)
def test_flags_keep_their_values_and_defaults(commands, name):
    before = FLAGS[name]
    now = commands[name]
    for flag, form in before.items():
        if form.endswith("required"):  # It may become optional.
            assert now[flag].split(",")[0] == form.split(",")[0], flag
        else:
            assert now[flag] == form, flag
    assert [flag for flag in now if flag not in before and now[flag].endswith("required")] == []
