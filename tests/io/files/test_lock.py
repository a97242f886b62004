import os
import subprocess
import sys

import pytest

from jaxnet import InputError
from jaxnet.io.files import lock

# It starts a command that lasts until its input ends, and so outlives the holder.
HOLDER = """
import subprocess, sys
from pathlib import Path
from jaxnet.io.files import lock
with lock.held(Path(sys.argv[1])):
    subprocess.run([sys.executable, "-c", "import sys; print(flush=True); sys.stdin.read()"], close_fds=False)
"""


def take(path):
    with lock.held(path):
        pass


def test_one_process_holds_a_state_until_it_is_killed(tmp_path):
    state = tmp_path / "state.npz"
    (tmp_path / "link.npz").symlink_to(state)
    (tmp_path / "folder").symlink_to(tmp_path)
    draft = tmp_path / ".state.npz.0123abcd.part"
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, state], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline()
        draft.touch()
        for spelling in ("state.npz", "link.npz", "folder/state.npz", f"../{tmp_path.name}/state.npz"):
            with pytest.raises(InputError, match=r"npz: another process is using this state; wait"):
                take(tmp_path / spelling)
        assert draft.exists()
        holder.kill()
        holder.wait()
        take(state)
    assert not draft.exists()


def test_only_its_own_drafts_go_and_nothing_visible_is_left(tmp_path):
    others = {".s[1].npz.old.0123abcd.part", ".s1.npz.0123abcd.part"}
    for name in (".s[1].npz.0123abcd.part", *others):
        (tmp_path / name).touch()
    take(tmp_path / "s[1].npz")
    assert set(os.listdir(tmp_path)) - {".s[1].npz.lock"} == others


def test_an_error_inside_passes_through_and_frees_the_lock(tmp_path):
    with pytest.raises(FileNotFoundError), lock.held(tmp_path / "state.npz"):
        (tmp_path / "missing").read_text()
    take(tmp_path / "state.npz")


def test_a_missing_or_read_only_folder_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such folder"):
        take(tmp_path / "missing" / "state.npz")
    monkeypatch.setattr(os, "access", lambda *_: False)  # no permission binds root, who may be running the tests
    with pytest.raises(InputError, match=r"read-only folder.*where you may write"):
        take(tmp_path / "state.npz")
