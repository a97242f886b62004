import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxnet.runtime import disk_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_folder", None)
    monkeypatch.setenv("JAXNET_CACHE", str(tmp_path))
    disk_cache.switch_on()
    return tmp_path / "programs"


def compiles(description="negative"):
    """Whether fetching a program had to compile it. Either way it must work."""
    compiled = []

    def compile_():
        compiled.append(True)
        return jax.jit(jax.numpy.negative).lower(np.int32(0)).compile()

    assert disk_cache.fetch(description, jax.devices()[:1], compile_)(np.int32(3)) == -3
    return bool(compiled)


def test_a_program_is_compiled_once_for_each_description(folder):
    assert [compiles(), compiles(), compiles("other")] == [True, False, True]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + data[99:][::-1]])
def test_a_damaged_program_is_replaced(folder, damage):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_program_that_others_could_have_written_is_not_loaded(folder):
    compiles()
    next(folder.iterdir()).chmod(0o666)
    assert compiles()


def test_a_folder_that_cannot_be_written_does_no_harm(folder):
    folder.write_text("a file in the folder's place")
    assert [compiles(), compiles()] == [True, True]


def test_the_oldest_programs_make_room(folder, monkeypatch):
    compiles("first")
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 1.5 * next(folder.iterdir()).stat().st_size)
    assert [compiles("second"), compiles("second"), compiles("first")] == [True, False, True]


def test_it_can_be_switched_off(folder, monkeypatch):
    monkeypatch.setenv("JAXNET_CACHE", "off")
    disk_cache.switch_on()
    assert [compiles(), compiles()] == [True, True]
    assert not folder.exists()


@pytest.mark.slow
def test_a_command_run_again_compiles_nothing_and_says_the_same(cli, tmp_path):
    cli("demo", "--out", tmp_path)
    command = ["detect", tmp_path / "totals.csv", "--baseline", tmp_path / "baseline.csv", "--start", "structured"]
    environment = os.environ | {"JAXNET_CACHE": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
    first, second = (
        subprocess.run([sys.executable, "-m", "jaxnet", *command], env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert "Finished XLA compilation" in first.stderr
    assert "Finished XLA compilation" not in second.stderr
    assert "build -> db" in second.stdout
    assert second.stdout == first.stdout
