"""Timing and reporting, shared by the benchmarks."""

import os
import platform
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path


def best_times(*jobs, repeats=5):
    """Run the jobs in turn, so that they share any change of load, and return the least times."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[number] = min(best[number], time.perf_counter() - start)
    return best


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn")
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = names[0] if names else platform.machine()
    return f"{processor}, {cores} cores; Python {platform.python_version()}, {libraries}"


def header():
    print(machine(), "\n\n| Job | Result | Target | Met |\n|---|---|---|---|", flush=True)


def report(job, value, unit, *, least=None, most=None):
    target = f"≥ {least:g}" if most is None else f"≤ {most:g}"
    met = value >= least if most is None else value <= most
    print(f"| {job} | {value:.3g} {unit} | {target} | {'yes' if met else 'NO'} |", flush=True)
