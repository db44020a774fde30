"""Age structure: contact matrices from cases or surveys, and vaccination plans.

Every matrix has one orientation: the row is one person's group, the column is the group met.
"""

from pyepi.ages.export import to_scenario
from pyepi.ages.from_cases import with_cases
from pyepi.ages.inference import contact_matrices, infer_contacts, relative_reporting
from pyepi.ages.plans import best_use_of_doses, vaccination_plans
from pyepi.ages.study import Study, load_study

__all__ = [
    "Study",
    "best_use_of_doses",
    "contact_matrices",
    "infer_contacts",
    "load_study",
    "relative_reporting",
    "to_scenario",
    "vaccination_plans",
    "with_cases",
]
