import inspect
from dataclasses import fields
from typing import Any

import pytest
from helpers import SAMPLES

import jaxnet
from jaxnet.io.settings import Settings


def test_read_has_a_keyword_for_each_setting_with_its_default() -> None:
    parameters = inspect.signature(jaxnet.read).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items() if name not in ("data", "baseline")}
    assert defaults == {setting.name: setting.default for setting in fields(Settings)}


@pytest.mark.parametrize("name", ["read", "read_rates"])
def test_each_argument_is_documented(name: str) -> None:
    function = getattr(jaxnet, name)
    assert [
        argument for argument in inspect.signature(function).parameters if f" {argument}: " not in function.__doc__
    ] == []


@pytest.mark.parametrize("name", ["read", "read_rates"])
def test_a_misspelt_keyword_is_named(name: str) -> None:
    with pytest.raises(TypeError, match=rf"^{name}\(\).*'encodng'"):
        getattr(jaxnet, name)(SAMPLES / "argus.binetflow", encodng="cp1252")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"seed": None}, "seed is None"),
        ({"seed": -1}, "seed is -1"),
        ({"observe": None}, "observe is None"),
        ({"max_nodes": "many"}, "max-nodes is many"),
    ],
)
def test_a_bad_argument_is_named(keywords: dict[str, Any], message: str) -> None:
    with pytest.raises(jaxnet.InputError, match=message):
        jaxnet.read(SAMPLES / "argus.binetflow", "1h", **keywords)
