"""Generated diseases, populations and interventions."""

from hypothesis import strategies as st

from tests.helpers import hierarchy, mixed, scenario

rates = st.sampled_from([0.0, 0.05, 0.3, 1.0, 4.0])
contact_rates = rates | st.just(300.0)
DAYS = 25


@st.composite
def diseases(draw, waning=True):
    """Without waning, every stage leads onward at 0.5 a day or more."""
    stages = [f"X{i}" for i in range(draw(st.integers(1, 4)))]
    states = ["S", *stages, "R"]
    transitions = []
    for i, stage in enumerate(stages):
        onward = st.lists(st.sampled_from(states[i + 2 :]), min_size=1, max_size=2, unique=True)
        transitions += [{"from": stage, "to": to, "rate": 0.5 + draw(rates)} for to in draw(onward)]
    if waning:
        pairs = st.sampled_from([("R", "S"), ("X0", "S"), ("S", "R")])
        for source, to in draw(st.lists(pairs, max_size=2, unique=True)):
            transitions.append({"from": source, "to": to, "rate": draw(rates), "count": "extra"})
    infectious = draw(st.lists(st.sampled_from(stages), min_size=1, unique=True))
    return {
        "states": states,
        "infectiousness": {stage: draw(st.sampled_from([0.5, 1.0])) for stage in infectious},
        "infection": {
            "from": "S",
            "to": "X0",
            "to_by_infector": {infectious[0]: {"R": 0.25, stages[-1]: 0.75}},
        },
        "transitions": transitions,
    }


@st.composite
def hierarchies(draw, contact_rates=contact_rates):
    sizes = st.integers(1, 5) | st.sampled_from([[1, 1], [0, 1, 0, 3], [2, 0, 0, 0, 0, 1]])
    lower = draw(st.lists(st.tuples(sizes, contact_rates), max_size=3))
    top = (draw(st.integers(16, 24)), draw(contact_rates))
    return hierarchy(*lower, top, active_fraction=draw(st.sampled_from([0.5, 0.75, 1.0])))


def mixed_populations(contact_rates=contact_rates):
    return st.builds(mixed, st.integers(3, 300), contact_rates)


def populations(contact_rates=contact_rates):
    return hierarchies(contact_rates) | mixed_populations(contact_rates)


def two_groups(kind, **keys):
    common = {"kind": st.just(kind), "names": st.just(["a", "b"]), "contact_rate": rates}
    sizes = st.lists(st.integers(100, 300), min_size=2, max_size=2)
    return st.fixed_dictionaries({**common, "sizes": sizes, **keys})


def ages():
    return two_groups("ages", contacts=st.sampled_from([[[1, 0.5], [0.2, 1]], [[0, 1], [1, 0]]]))


def districts():
    return two_groups(
        "districts",
        coupling=st.sampled_from(["commuting", "symmetric"]),
        commuters=st.sampled_from([[[0, 30], [5, 0]], [[0, 0], [0, 0]]]),
        travel=st.sampled_from([1, 0]),
    )


def contact_path(population):
    level = "levels.l0." if population["kind"] == "hierarchy" else ""
    return f"population.{level}contact_rate"


@st.composite
def interventions(draw, population, imports=True):
    days = st.integers(0, 2 * DAYS).map(lambda half_days: half_days / 2)
    actions = [
        st.builds(lambda x: {"scale": {contact_path(population): x}}, rates),
        st.builds(lambda x: {"set": {"disease.infectiousness.X0": x}}, rates),
    ]
    if imports:
        actions.append(st.builds(lambda n: {"import": {"X0": n}}, st.integers(0, 3)))
        actions.append(st.builds(lambda x: {"set": {"population.external_rate": x}}, rates))
    chosen = []
    for action in draw(st.lists(st.one_of(actions), max_size=3)):
        day = draw(days)
        chosen.append({"day": day, **action} | draw(st.sampled_from([{}, {"until": day + 3.25}])))
    if population.get("active_fraction", 1) < 1 and draw(st.booleans()):
        chosen.append({"day": draw(days), "activate": 0.25})
    return chosen


@st.composite
def scenarios(draw, populations=populations(), waning=True, imports=True):  # noqa: B008
    population = draw(populations)
    return scenario(
        days=DAYS,
        seed=draw(st.integers(0, 2**63 - 1)),
        disease=draw(diseases(waning)),
        population=population,
        initial={"X0": draw(st.integers(0, 2))},
        interventions=draw(interventions(population, imports)),
    )
