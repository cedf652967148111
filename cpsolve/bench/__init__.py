"""Run methods over a suite of problems, and compare them.

Examples
--------
>>> from cpsolve import bench
>>> runs = bench.run(["path", "josephy-newton"], ["josephy"], starts=2)
>>> [profile.solved for profile in bench.performance_profiles(runs, "nit")]
[1.0, 0.5]
"""

from cpsolve.bench.profiles import Profile, many_start_profiles, performance_profiles
from cpsolve.bench.runs import Run, run, summarize, write_csv

__all__ = [
    "Profile",
    "Run",
    "many_start_profiles",
    "performance_profiles",
    "run",
    "summarize",
    "write_csv",
]
