"""What a comparison or a sweep measures in each run: `deaths`, `peak H`, `days H over 300`."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from pyepi.core.errors import InputError, unknown
from pyepi.scenario.interventions import services
from pyepi.scenario.interventions.vaccination import TO_IMMUNE, UNUSED
from pyepi.scenario.scenario import Scenario

OUTBREAK = "outbreak"
USUAL = ("infected", "detected", "peak", OUTBREAK, "restricted_days")
# A scenario without these has none of them, where one without deaths just does not count them.
OF_POLICIES = ("doses", UNUSED, TO_IMMUNE, *services.FLOWS)
_LABELS = {
    services.TRACED: "people traced",
    services.CONFINED: "person-days confined",
    services.UNTESTED: "people left without a test",
    services.UNTRACED: "cases left untraced",
}
_FORMS = "NAME, peak NAME, total NAME, final NAME, rise NAME or days NAME over N"
_FORM = re.compile(r"(?:(peak|total|final|rise) )?(\S+)|(days) (\S+) over (\S+)")


class Measure(NamedTuple):
    # As tables name it.
    name: str
    # "usual", or what is taken of the sum of the columns: peak, total, final, rise or days.
    how: str = "usual"
    columns: tuple[str, ...] = ()
    level: float = 0
    # For people to read, on a chart.
    label: str = ""

    @property
    def is_bare_state(self) -> bool:
        return self.how in ("final", "rise") and " " not in self.name


def measure_of(text: str, scenarios: Sequence[Scenario], is_from_later: bool = False) -> Measure:
    """Parse a measure. If counting starts after day 0, a state's name means its rise since."""
    words = re.sub(r" ?\+ ?", "+", " ".join(text.replace(":", " ").replace(">", " over ").split()))
    if words in USUAL:
        return Measure(words)
    if (found := _FORM.fullmatch(words)) is None:
        raise InputError(f"a measure is {_FORMS}, not {text!r}")
    how, names = found[1] or found[3], tuple((found[2] or found[4]).split("+"))
    are_states = {_is_state(name, scenarios) for name in names}
    if len(are_states) > 1:
        raise InputError(f"{text!r} adds people in a state to a daily flow")
    is_state, level = are_states.pop(), _level(found[5] or "0", text)
    how = how or (("rise" if is_from_later else "final") if is_state else "total")
    if how == "rise" and not is_state:
        raise InputError(f"{text!r} needs a state. A flow's name alone is its total")
    what = " + ".join(_LABELS.get(name, name) for name in names).replace("_", " ")
    label = {
        "peak": f"most in {what} at once" if is_state else f"{what} on the worst day",
        "total": f"person-days in {what}" if is_state else what,
        "final": f"in {what} at the end" if is_state else f"{what} on the last day",
        "rise": f"rise in {what}",
        "days": f"days with over {level:,g} {'in ' * is_state}{what}",
    }
    return Measure(words, how, names, level, label[how])


def _level(text: str, whole: str) -> float:
    try:
        if 0 <= (level := float(text)) < math.inf:
            return level
    except ValueError:
        pass
    raise InputError(f"{whole!r} must end in a number of people, such as 300")


def _is_state(name: str, scenarios: Sequence[Scenario]) -> bool:
    known = dict.fromkeys(column for one in scenarios for column in one.measures)
    if name not in known:
        raise InputError(f"{unknown('measure', name, [*known, *USUAL])} A measure is {_FORMS}")
    is_optional = name in OF_POLICIES or any(name in one.protections for one in scenarios)
    for one in () if is_optional else scenarios:
        if name not in one.measures:
            raise InputError(
                f"does not count {name!r}, so it cannot be compared", source=one.source
            )
    return any(name in one.states for one in scenarios)
