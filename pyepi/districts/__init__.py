"""Districts: mobility from records, and analyses of how an epidemic spreads between them."""

from pyepi.districts.analyses import arrival_times, communities, extinction_times, reopening
from pyepi.districts.permutation import PermutationTest, permutation_test
from pyepi.districts.records import Mobility, mobility_from_records

__all__ = [
    "Mobility",
    "PermutationTest",
    "arrival_times",
    "communities",
    "extinction_times",
    "mobility_from_records",
    "permutation_test",
    "reopening",
]
