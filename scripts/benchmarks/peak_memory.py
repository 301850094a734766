"""The peak memory of a process, as the benchmarks report it."""

import resource
import sys


def peak_memory_mb(usage: resource.struct_rusage | None = None) -> float:
    """Megabytes, of this process unless another's usage is given. Linux counts in KiB."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
