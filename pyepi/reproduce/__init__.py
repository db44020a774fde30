"""The four papers' results, recomputed through the public interface and set beside their claims."""

from pyepi.reproduce import ages, detection, districts, hierarchy
from pyepi.reproduce.claims import Paper

PAPERS: dict[str, Paper] = {
    "hierarchy": hierarchy.PAPER,
    "detection": detection.PAPER,
    "ages": ages.PAPER,
    "districts": districts.PAPER,
}
