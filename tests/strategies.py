"""Generated diseases, populations and interventions."""

from hypothesis import strategies as st

from tests.helpers import hierarchy, mixed, place, scenario, town

rates = st.sampled_from([0.0, 0.05, 0.3, 1.0, 4.0])
contact_rates = rates | st.just(300.0)
DAYS = 25


shares = st.sampled_from([0.0, 0.25, 1.0])


def by_group(values, groups):
    """One value, or one for each of the groups."""
    tables = st.fixed_dictionaries(dict.fromkeys(groups, values))
    return values | tables if groups else values


def optional(**keys):
    return st.fixed_dictionaries({}, optional=keys)


@st.composite
def diseases(draw, waning=True, groups=()):
    """Without waning, no one is infected twice, and every stage ends at 0.5 a day or more.

    R is immune. With waning, P may be partly so. D is dead.
    """
    stages = [f"X{i}" for i in range(draw(st.integers(1, 4)))]
    living = ["S", *stages, "R", "P"]
    leaving, transitions = by_group(rates.map(lambda rate: 0.5 + rate), groups), []
    for i, stage in enumerate(stages):
        onward = st.lists(st.sampled_from(living[i + 2 :]), min_size=1, max_size=2, unique=True)
        transitions += [{"from": stage, "to": to, "rate": draw(leaving)} for to in draw(onward)]
    for stage in draw(st.lists(st.sampled_from(stages), max_size=2, unique=True)):
        share = draw(by_group(shares, groups))
        transitions.append({"from": stage, "to": "D", "share": share, "count": "deaths"})
    if waning:
        pairs = st.sampled_from([("R", "S"), ("X0", "S"), ("S", "R"), ("R", "P"), ("P", "S")])
        for source, to in draw(st.lists(pairs, max_size=2, unique=True)):
            transitions.append({"from": source, "to": to, "rate": draw(rates), "count": "extra"})
    infectious = draw(st.lists(st.sampled_from(stages), min_size=1, unique=True))
    timed = sorted({step["from"] for step in transitions} - {"S"})
    shapes = st.dictionaries(st.sampled_from(timed), st.integers(1, 4))
    weights = by_group(st.sampled_from([0.5, 1.0]), groups)
    return {
        "states": [*living, "D"],
        "infectiousness": {stage: draw(weights) for stage in infectious},
        "transitions": transitions,
        **draw(optional(shapes=shapes, dead=st.just(["D"]))),
        **draw(ways_in(infectious[0], stages[-1], waning, groups)),
    }


@st.composite
def ways_in(draw, infector, last_stage, reinfection, groups):
    infection, other = {"from": "S", "to": "X0"}, {"R": 0.25, last_stage: 0.75}
    plain = {"infection": infection | {"to_by_infector": {infector: other}}}
    if not reinfection:
        return plain
    partly = st.fixed_dictionaries({"P": by_group(st.sampled_from([0.0, 0.3, 2.0]), groups)})
    milder = {"to_by_state": {"P": other}}
    variant = {"infectors": [infector], "to": last_stage, "susceptibility": draw(partly)}
    open_p = {"susceptibility": draw(partly)}
    forms = [
        plain,
        plain | open_p,
        {"infection": infection | milder} | open_p,
        {"infection": infection, "variants": {"new": variant}},
        {"infection": infection | milder, "variants": {"new": variant | milder}} | open_p,
    ]
    return draw(st.sampled_from(forms))


@st.composite
def hierarchies(draw, contact_rates=contact_rates):
    sizes = st.integers(1, 5) | st.sampled_from([[1, 1], [0, 1, 0, 3], [2, 0, 0, 0, 0, 1]])
    lower = draw(st.lists(st.tuples(sizes, contact_rates), max_size=3))
    top = (draw(st.integers(16, 24)), draw(contact_rates))
    return hierarchy(*lower, top, active_fraction=draw(st.sampled_from([0.5, 0.75, 1.0])))


PLACES = ("household", "school", "work", "community")


@st.composite
def towns(draw, contact_rates=rates | st.just(30.0)):  # noqa: B008
    groups = [
        {},
        {"who": "0-39", "size": draw(st.integers(1, 9)), "age_span": 20},
        {"share": 0.7, "size_shares": {"1": 1, "2-5": 1, "20-40": 2}},
        {},
    ]
    places = [
        place(name, draw(contact_rates), when_isolated=draw(shares), **keys)
        for name, keys in zip(PLACES, groups, strict=True)
    ]
    keys = optional(
        districts=st.just({"names": ["a", "b"], "sizes": [60, 40], "commuters": [[0, 9], [4, 0]]}),
        susceptibility=st.just({"0-14": 0.5, "70+": 2}),
        infectiousness=st.just({"20-49": 1.5}),
    )
    households = st.sampled_from([{"size": 4}, {"size_weights": [2, 0, 1] + [0] * 16 + [0.1]}])
    population = town(draw(st.integers(40, 200)), *places, households=draw(households))
    return population | {"age_shares": {"0-19": 3, "20-59": 5, "60+": 2}} | draw(keys)


def groups_of(population):
    return ("0-39", "40+") if population["kind"] == "town" else population.get("names", ())


delays = st.sampled_from([0, 0.4, 2])
capacities = st.sampled_from([0, 1, 3])


def tests():
    keys = optional(
        chance=shares, sensitivity=shares, delay=delays, per_day=capacities, isolation_days=delays
    )
    ons = st.sampled_from(["infections", "imports", "random"])
    return st.builds(lambda on, more: {"on": on, **more}, ons, keys)


def tracings():
    keys = optional(
        delay=delays, cases_per_day=capacities, quarantine_days=delays, most_contacts=capacities
    )
    return st.builds(
        lambda chance, more: {"chance": chance, **more}, by_group(shares, PLACES), keys
    )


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
        commuters=st.sampled_from([[[0, 10], [5, 0]], [[0, 0], [0, 0]]]),
        travel=st.sampled_from([1, 0]),
    )


@st.composite
def with_turnover(draw, populations):
    population = draw(populations)
    if population["kind"] == "ages" and draw(st.booleans()):
        population = population | {"names": ["0-0", "1+"]}
    per_1000 = by_group(st.sampled_from([0, 20, 9000]), population.get("names", ()))
    return population | {"births_per_1000": draw(per_1000), "deaths_per_1000": draw(per_1000)}


@st.composite
def campaigns(draw, groups=(), state="V", sources=("S", "R", "P")):
    """The keys of a `vaccinate`. It adds `state` to the disease."""
    keys = {
        "coverage": draw(by_group(st.sampled_from([0.3, 1]), groups)),
        "effectiveness": draw(by_group(st.sampled_from([0.5, 1]), groups)),
        "to": state,
    }
    keys |= draw(
        optional(
            doses_per_day=st.sampled_from([0.5, 4]),
            leaky=st.booleans(),
            protection_days=by_group(st.sampled_from([2, 30]), groups),
            again=st.booleans(),
            every=st.just(7),
            **{"from": st.lists(st.sampled_from(sources), min_size=1, unique=True)},
        )
    )
    if groups and "doses_per_day" in keys:
        keys |= draw(optional(priority=st.permutations(groups)))
    return keys


def contact_path(population):
    level = "levels.l0." if population["kind"] == "hierarchy" else ""
    return f"population.{level}contact_rate"


@st.composite
def interventions(draw, population, imports=True, vaccines=True):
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
    if population["kind"] == "town" and draw(st.booleans()):
        chosen.append({"day": draw(days), "test": draw(tests()), "trace": draw(tracings())})
    groups = groups_of(population)
    doses = [campaigns(groups), campaigns(groups, "B", ["V", "R"])]
    for dose in doses[: draw(st.integers(0, 2)) * vaccines]:
        chosen.append({"day": draw(days), "vaccinate": draw(dose)})
    return chosen


@st.composite
def scenarios(draw, populations=populations(), waning=True, imports=True):  # noqa: B008
    population = draw(populations)
    spread = optional(dispersion=st.just(0.3)) if population["kind"] == "town" else st.just({})
    return scenario(
        days=DAYS,
        seed=draw(st.integers(0, 2**63 - 1)),
        disease=draw(diseases(waning, groups_of(population))) | draw(spread),
        population=population,
        initial={"X0": draw(st.integers(0, 2))},
        interventions=draw(interventions(population, imports, vaccines=waning)),
    )
