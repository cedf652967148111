"""How every benchmark takes the time."""

from time import perf_counter


def timed(function, *given):
    """The answer, and the shortest of as many runs as fit into half a second."""
    times = []
    while sum(times) < 0.5 and len(times) < 20:
        began = perf_counter()
        answer = function(*given)
        times.append(perf_counter() - began)
    return answer, min(times)
