import json
import re
import shlex
import shutil
import subprocess

import pytest

from jaxnet.core.errors import InputError
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings

RECORD = {"time": "2024-03-04T00:00:00", "src": "a", "dst": "b", "note": 'odd ]} "text"'}
WRAPPERS = {
    ".data[]": lambda records: {"data": records},
    ".reply.rows[]": lambda records: {"columns": [{"n": 1}], "reply": {"meta": {"a": []}, "rows": records}, "n": 3},
    '."it\'s $HOME"[]': lambda records: {"it's $HOME": records},
}


def total(path):
    return Reader(Settings(bin="1h")).load(path).counts().amount.sum()


def advised(path):
    with pytest.raises(InputError, match="inside a larger JSON object") as refusal:
        total(path)
    return shlex.split(re.search("`(.*) FILE", str(refusal.value))[1])


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("n_records", [3, 15_000])
@pytest.mark.parametrize("selector", WRAPPERS)
def test_the_advice_names_the_list_of_records(tmp_path, selector, n_records, indent):
    (path := tmp_path / "reply.json").write_text(json.dumps(WRAPPERS[selector]([RECORD] * n_records), indent=indent))
    assert advised(path) == ["jq", "-c", selector]


@pytest.mark.skipif(not shutil.which("jq"), reason="needs jq")
@pytest.mark.parametrize("selector", WRAPPERS)
def test_the_advice_works_when_followed(tmp_path, selector):
    (path := tmp_path / "reply.json").write_text(json.dumps(WRAPPERS[selector]([RECORD] * 3)))
    path.write_bytes(subprocess.check_output([*advised(path), path]))
    assert total(path) == 3


def test_a_log_whose_records_hold_lists_is_no_wrapper(tmp_path):
    (path := tmp_path / "log.json").write_text((json.dumps({"answers": [RECORD] * 2}) + "\n") * 5)
    with pytest.raises(InputError, match="no header"):
        total(path)
