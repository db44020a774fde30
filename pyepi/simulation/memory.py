"""Whether a hierarchy fits in memory. Linux lends more than it has, and then kills the borrower."""

import math
import re
from contextlib import suppress
from pathlib import Path

from pyepi.errors import log
from pyepi.scenario.populations.hierarchy import Hierarchy

_WORTH_CHECKING = 50e6
# In each version of control groups: where they are, their line in /proc, and their limit's file.
_CONTROL_GROUPS = (
    ("/sys/fs/cgroup", r"^0::/(.*)", "memory.max"),
    ("/sys/fs/cgroup/memory", r"^\d+:memory:/(.*)", "memory.limit_in_bytes"),
)


def free_bytes() -> float:
    """At the most. Infinite where the system does not say."""
    found = [math.inf]
    with suppress(OSError):
        text = Path("/proc/meminfo").read_text()
        sizes = re.findall(r"^(?:MemAvailable|SwapFree):\s+(\d+) kB", text, re.MULTILINE)
        found += [1024 * sum(map(int, sizes))] if len(sizes) == 2 else []
        groups = Path("/proc/self/cgroup").read_text()
        for root, line, name in _CONTROL_GROUPS:
            for own in map(Path, re.findall(line, groups, re.MULTILINE)):
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):
                        found.append(int(Path(root, folder, name).read_text()))
    return min(found)


def threads_that_fit(population: Hierarchy, threads: int) -> int:
    """Each thread has a town of its own."""
    people, household = population.people, population.levels[0]
    # A bit for each person and household, and a table of uneven households.
    layout = people / 8 + people / household.mean_size * (12 if household.size_weights else 1 / 8)
    # Each case is a number in the list of each state, and lists keep their greatest length.
    most = layout + 8 * people * population.active_fraction
    if most * threads < _WORTH_CHECKING or most * threads < (free := free_bytes()):
        return threads
    sizes = f"{people:,.0f} people take {layout / 1e6:,.0f} MB, and up to {most / 1e6:,.0f} MB"
    message = f"{sizes} in a large epidemic, but only {free / 1e6:,.0f} MB are free"
    if layout > free:
        raise MemoryError(message)
    if most > free:
        log.warning(f"{message}, so the system may stop the run")
    return max(1, int(free // most))
