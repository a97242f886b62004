"""What the benchmarks share: choosing sections, timing, and measuring in a fresh process."""

import argparse
import multiprocessing
import os
import platform
import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def main(description: str | None, *sections: Callable[[], None]) -> None:
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(named)}; all by default")
    chosen = parser.parse_args().sections or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"unknown section {min(unknown)}")
    # Fresh processes share the GPU with this one.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    print(in_fresh_process(machine)[0], flush=True)
    for name in chosen:
        print(f"\n## {name}: {named[name].__doc__}", flush=True)
        named[name]()


def machine() -> str:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
    return f"Device: {jax.devices()[0].device_kind}; host: {processor}, {os.cpu_count()} cores; JAX {jax.__version__}"


def timed(
    function: Callable[Arguments, Result], *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> tuple[Result, float]:
    began = perf_counter()
    return function(*arguments, **keywords), perf_counter() - began


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not inherit the parent's peak
        return next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _with_peak(function: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    return function(*arguments), peak_megabytes()


def in_fresh_process(function: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    """The function's result with nothing compiled beforehand, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def say(line: str) -> None:
    print(line, flush=True)
