import errno
import os
import stat
import subprocess
import sys

import numpy as np
import pytest

import jaxnet
from jaxnet.core.atomic import replacing

# The limits fall in the zip file's first header, in its members, and in its closing directory.
SAVER = """
import os, resource, sys, jaxnet
monitor = jaxnet.Monitor.load(sys.argv[1])
size = os.path.getsize(sys.argv[1])
for limit in (0, 10, *range(100, size - 50, size // 12), size - 50):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        monitor.save(sys.argv[1])
        sys.exit("it was saved")
    except jaxnet.InputError as error:
        print(error)
"""


def test_a_save_with_no_room_leaves_the_old_state(tmp_path):
    pytest.importorskip("resource")
    state = tmp_path / "state.npz"
    monitor = jaxnet.Monitor()
    monitor.update(jaxnet.Observations(np.random.default_rng(0).poisson(50, (10, 4))))
    monitor.save(state)
    before = state.read_bytes()
    done = subprocess.run([sys.executable, "-c", SAVER, state], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    (message,) = set(done.stdout.splitlines())
    assert "the old file is as it was; free some space" in message
    assert state.read_bytes() == before and os.listdir(tmp_path) == ["state.npz"]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_first_file_with_no_room_speaks_of_no_old_one(code, tmp_path):
    with pytest.raises(jaxnet.InputError, match=r"\); free some space"), replacing(tmp_path / "new"):
        raise OSError(code, os.strerror(code))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot open a folder")
def test_the_folder_is_synced_after_the_replace_if_it_can_be(tmp_path, monkeypatch):
    seen = []

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            seen.append(os.listdir(tmp_path))
            raise OSError(errno.EINVAL, "not here")

    monkeypatch.setattr(os, "fsync", fsync)
    with replacing(tmp_path / "new") as stream:
        stream.write(b"whole")
    assert seen == [["new"]]
