"""How every benchmark takes the time and the memory."""

import sys
from pathlib import Path
from time import perf_counter


def timed(function, *given):
    """The answer, and the shortest of as many runs as fit into half a second."""
    answers, times = timed_in_turn([function], *given, seconds=0.5, most_rounds=20)
    return answers[0], times[0]


def timed_in_turn(functions, *given, seconds=2, most_rounds=40):
    """The same for each of several functions. Taking turns, they meet the same load."""
    rounds = []
    while sum(map(sum, rounds)) < seconds and len(rounds) < most_rounds:
        answers, times = [], []
        for function in functions:
            began = perf_counter()
            answers.append(function(*given))
            times.append(perf_counter() - began)
        rounds.append(times)
    return answers, [min(times) for times in zip(*rounds, strict=True)]


def peak_mebibytes():
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    if sys.platform == "linux":  # where getrusage would include the peak of the parent
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
