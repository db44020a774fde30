"""The particle filter. Data not from `tests.measles` are made up."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import pyepi
from pyepi import _engine
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.kalman import Filter
from pyepi.fitting.methods.particles import LEAPS, ParticleFilter, ParticleOptions
from pyepi.fitting.spec.observation_model import Terms
from pyepi.jobs.likelihood import filter_of
from tests import measles
from tests.helpers import ages, assert_mean, districts, mixed, scenario
from tests.tiny_sir import RATE, START, forward, sir, table

CHAIN = {"method": "binomial", "step": 1}
# It never holds, but gives each particle rates of its own, so that they are ordinary runs.
IDLE = {"when": {"measure": "R", "above": 1e9}, "scale": {RATE: 0.5}}
COUNTS = [1, 2, None, 1, 0]


def rounded_normal(count, mean, variance):
    below = stats.norm.cdf(np.subtract.outer([count + 0.5, count - 0.5], mean) / np.sqrt(variance))
    return below[0] - below[1] * (count > 0)


# The options, the scenario's [reports.cases], and the chance of a report given a count.
LAWS = {
    "negative-binomial": (
        {"factor": 2, "dispersion": 4},
        {},
        lambda y, x: stats.nbinom.pmf(y, 4, 4 / (4 + x / 2)),
    ),
    "poisson": ({"factor": 2}, {}, lambda y, x: stats.poisson.pmf(y, x / 2)),
    "binomial": (
        {"factor": 2, "likelihood": "binomial"},
        {},
        lambda y, x: stats.binom.pmf(y, x, 0.5),
    ),
    "normal": (
        {},
        {"likelihood": "normal", "mean": "0.1 + count / 2", "variance": "0.3 + mean ** 2 / 9"},
        lambda y, x: rounded_normal(y, 0.1 + x / 2, 0.3 + (0.1 + x / 2) ** 2 / 9),
    ),
}


def estimates(model, cases, seeds, **options):
    each = (pyepi.log_likelihood(model, cases, seed=n, threads=1, **options) for n in seeds)
    return np.array([(one.value, one.standard_error) for one in each]).T


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "keys", [CHAIN, CHAIN | {"interventions": [IDLE]}, {"method": "exact"}], ids=str
)
def test_the_likelihood_is_unbiased_even_with_few_particles(keys, law):
    options, reports, chance_of = LAWS[law]
    model = sir(0.7, reports={"cases": {"observe": "recoveries"} | reports}, **keys)
    terms = Terms(observe="recoveries", **options)
    filter, point = filter_of(model, table(COUNTS), terms, {}, {})
    passes = [filter.go_through(point, ParticleOptions(16, seed)) for seed in range(2000)]
    assert passes[0].is_in_columns == (keys == CHAIN)
    truth = forward(0.7, keys["method"], COUNTS, chance_of)
    assert_mean([np.exp(one.log_chances.sum()) / truth for one in passes], 1)


def test_leaps_are_near_the_exact_method():
    options, _, chance_of = LAWS["poisson"]
    filter, point = filter_of(
        sir(0.7), table(COUNTS), Terms(observe="recoveries", **options), {}, {}
    )
    leaping = ParticleFilter(filter.problem, Setting(True, False, LEAPS))
    found = leaping.go_through(point, ParticleOptions(200_000, 1))
    assert found.is_in_columns
    # The manual says so. The chain binomial in whole days is further off.
    exact, chain = (np.log(forward(0.7, one, COUNTS, chance_of)) for one in ("exact", "binomial"))
    assert abs(found.log_chances.sum() - exact) < min(0.3, abs(chain - exact))


def test_the_standard_error_is_the_scatter_between_seeds():
    cases, model = table([1, 4, 9, 15, 20, 16, 11, 4, 3, 0, 1, 0], 7), sir(0.45, 800, **CHAIN)
    values, errors = estimates(model, cases, range(200), particles=400, factor=4, dispersion=20)
    # The deviation of 200 is good to 5%, and the estimator errs a little on the high side.
    assert 0.8 < np.sqrt(np.mean(errors**2)) / values.std() < 1.3


@pytest.mark.parametrize("law", LAWS)
def test_the_ode_has_the_likelihood_of_its_one_run_in_both_filters(law):
    options, reports, chance_of = LAWS[law]
    model = sir(0.5, 2000, 20, method="ode", reports={"cases": {"observe": "recoveries"} | reports})
    daily = pyepi.run(model).daily["recoveries"].to_numpy()
    cases = table([14, 20, 37, 55]).with_columns(
        pl.col("date") + pl.Series([0, 0, 1, 0]) * datetime.timedelta(1)
    )
    sums = np.array([daily[a:b].sum() for a, b in ((1, 4), (4, 7), (7, 11), (11, 13))])
    counts = cases["cases"].to_numpy()
    if law == "binomial":
        expected = np.log(special.binom(sums, counts) * 0.5**sums).sum()
    else:
        expected = sum(np.log(chance_of(y, x)) for y, x in zip(counts, sums, strict=True))
    found = pyepi.log_likelihood(model, cases, **options)
    assert (found.value, found.standard_error) == (pytest.approx(expected, abs=1e-3), 0)
    assert found.by_date["log_likelihood"].sum() == pytest.approx(found.value)
    if law != "binomial":
        filter, point = filter_of(model, cases, Terms(observe="recoveries", **options), {}, {})
        alone = Filter(filter.problem, Setting(False, False))
        assert alone.log_likelihood(point)[0] == pytest.approx(expected, abs=1e-3)


def test_a_drift_is_integrated_over():
    model, step = sir(0.5, 10**6, 1000, method="ode"), 0.2
    cases = pl.DataFrame({"date": [START + datetime.timedelta(1)], "cases": [620]})
    logs, weights = np.polynomial.hermite_e.hermegauss(150)
    ill = 1000 * np.exp(0.5 * np.exp(step * logs) * (1 - 0.0013) - 0.3)
    infections = (ill - 1000) / (1 - 0.3 / (0.5 * np.exp(step * logs) * (1 - 0.0013)))
    expected = weights @ stats.nbinom.pmf(620, 100, 100 / (100 + infections)) / weights.sum()
    options = {"observe": "infections", "dispersion": 100, "drift": {RATE: step}}
    values, _ = estimates(model, cases, range(20), particles=500, **options)
    assert_mean(np.exp(values) / expected, 1)


SEIR = {"preset": "seir", "latent_days": 2, "infectious_days": 3}
WATER = {
    "states": ["S", "I", "R"],
    "pools": ["B"],
    "transitions": [
        {"from": "S", "to": "I", "rate": "beta * met(B / (B + N))", "infects": True, "noise": 0.4},
        {"from": "I", "to": "R", "flow": "min(0.3 * I, 6)", "change": {"B": -1}},
        {"from": "I", "to": "S", "rate": "0.05 + 0.01 * sin(t)"},
        {"to": "B", "flow": "0.5 * I + 0.01 * total(I)"},
        {"from": "B", "rate": 0.2},
    ],
}
ACTIONS = [
    {"day": 3, "import": {"I": 4}},
    {"day": 6.5, "until": 12, "scale": {RATE: 0.4}},
    {"day": 9, "move": {"from": "I", "to": "R", "share": 0.3}},
]
MODELS = {
    "actions": {
        "disease": SEIR,
        "population": mixed(400, 0.7, external_rate=0.3),
        "interventions": ACTIONS,
    },
    "ages": {
        "disease": SEIR,
        "population": ages(
            {"young": 300, "old": 200}, contacts=[[3, 1], [1.5, 1]], contact_rate=0.2
        ),
    },
    "commuters": {
        "disease": SEIR,
        "population": districts(2, 250, contact_rate=0.7, commuters=[[0, 80], [30, 0]]),
        "step": 0.5,
    },
    "water": {
        "disease": WATER,
        "parameters": {"beta": 0.5},
        "population": ages(
            {"young": 300, "old": 200}, contacts=[[1, 0.2], [0.3, 1]], contact_rate=1
        ),
    },
}


def made_up(name):
    """A model with one of its runs, as counts of three days. They are by group if it has any."""
    model = scenario(start=START, days=18, initial={"I": 10}, **CHAIN | MODELS[name])
    daily = pyepi.run(model, seed=3).daily.filter(pl.col("day") > 0)
    keys = [(pl.col("day") - 1) // 3, *{"group"} & {*daily.columns}]
    cases = daily.group_by(keys, maintain_order=True).agg(
        pl.max("date"), cases=pl.sum("infections")
    )
    return model, cases.drop("day")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("drifts", [False, True])
def test_particles_in_columns_agree_with_particles_that_are_runs(name, drifts):
    model, cases = made_up(name)
    as_runs = model.with_values({"interventions": [*model.interventions, IDLE]})
    drift = {"parameters.beta" if name == "water" else RATE: 0.15} if drifts else {}
    total = cases.group_by("date").agg(pl.sum("cases")).tail(2)
    options = {"observe": "infections", "dispersion": 5, "drift": drift, "lag": 1.0 * drifts}
    options["series"] = {
        "R": {"cases": total.with_columns(cases=None).fill_null(20), "dispersion": 0.5}
    }
    found = []
    for one in (model, as_runs):
        assert filter_of(one, cases, Terms(), drift, {})[0].is_in_columns == (one is model)
        found.append(estimates(one, cases, range(12), particles=1500, **options)[0])
    columns, runs = np.exp(np.array(found) - np.mean(found))
    assert_mean(columns, runs.mean(), runs.var(ddof=1) / len(runs))
    assert runs.std() < 0.3


@pytest.mark.parametrize(
    ("name", "keys"), [("water", {}), ("actions", {}), ("ages", {"method": "exact"})]
)
def test_a_seed_gives_the_same_at_any_vector_width_and_on_any_threads(name, keys):
    model, cases = made_up(name)
    terms = Terms(observe="infections", dispersion=5)
    filter, point = filter_of(model.with_values(keys), cases, terms, {RATE: 0.1}, {})
    sets = [one for one in _engine.instruction_sets() if one != "scalar"]
    first, *others = (
        filter.go_through(point, ParticleOptions(1300, 7, threads, 3, instructions))
        for instructions in sets
        for threads in (1, 2, 5)
    )
    for one in others:
        assert np.array_equal(one.log_chances, first.log_chances) and one.variance == first.variance
        assert np.array_equal(one.trajectories, first.trajectories)
    assert filter.go_through(point, ParticleOptions(1300, 8)).variance != first.variance


@pytest.mark.parametrize("keys", [CHAIN, {"method": "exact"}], ids=str)
def test_a_trajectory_is_one_particles_whole_past(keys):
    counts = [3, 5, 9, 6, 4]
    terms = Terms(observe="recoveries", likelihood="binomial")
    filter, point = filter_of(sir(0.6, 60, 4, **keys), table(counts), terms, {}, {})
    found = filter.go_through(point, ParticleOptions(3000, 1, 2, 40))
    susceptible, ill, _, infections, _, recoveries = found.trajectories.T
    assert (np.diff(susceptible, axis=0) == -infections[1:]).all()
    assert (np.diff(ill, axis=0) == (infections - recoveries)[1:]).all()
    assert (counts == recoveries[1:].reshape(5, 3, -1).sum(axis=1).T).all()
    assert len(np.unique(ill[-1])) > 1


def test_a_collapse_is_reported_with_its_date(caplog):
    with pytest.raises(pyepi.InputError, match="collapsed on 2020-01-13"):
        pyepi.log_likelihood(sir(0.7), table([1, 2, 13, 0]), likelihood="binomial")
    with pytest.raises(pyepi.InputError, match="collapsed on 2020-01-10"):
        pyepi.log_likelihood(sir(0.7), table([1, 200, 1]))
    pyepi.log_likelihood(sir(0.7, 500, **CHAIN), table([1, 2, 90]), particles=100)
    assert "nearly collapsed on 2020-01-13" in caplog.text


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (table([1, -2]), {}, "2020-01-10 is not a whole number"),
        (table([1.0, 2.5]), {}, "not a whole number"),
        (pl.concat([table([1])] * 2), {}, "2020-01-07 is given twice"),
        (table([1, 2], -3), {}, "before the scenario's start"),
        (table([None, None]), {}, "no counts"),
        (table([1, 2]), {"particles": 0}, "particles: must be from"),
        (table([1, 2]), {"dispersion": 0}, "dispersion: must be above zero"),
        (table([1, 2]), {"dispersion": 3, "likelihood": "poisson"}, "dispersion: is not needed"),
        (table([1, 2]), {"likelihood": "binomial", "factor": 0.5}, "binomial mean is at most"),
        (table([1, 2]), {"likelihood": "binomal"}, "binomial"),
        (table([1, 2]), {"observe": "cumulative"}, "not independent"),
        (table([1, 2]), {"series": {"I": {"cases": table([1]), "facter": 2}}}, "factor"),
    ],
)
def test_bad_input_is_named(cases, options, message):
    with pytest.raises(pyepi.InputError, match=message):
        pyepi.log_likelihood(sir(0.7), cases, **options)


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        ({"mean": "count * rhoo"}, "reports.cases.mean.*rhoo"),
        ({"mean": "mean"}, "reports.cases.mean"),
        ({"likelihood": "poisson", "variance": "mean"}, "follows from the mean"),
        ({"mean": "count - 1"}, "the mean of a report is -1"),
    ],
)
def test_a_bad_formula_of_reports_is_named(reports, message):
    with pytest.raises(pyepi.InputError, match=f"(?s){message}"):
        pyepi.log_likelihood(sir(0.7, reports={"cases": reports}), table([1, 2]))


def test_a_bad_rate_stops_the_particles_as_it_stops_a_run():
    arrows = {"S -> I": {"rate": "(8 - I) / N", "infects": True}}
    model = pyepi.model(arrows, size=50, initial={"I": 4}, days=30, start=START, **CHAIN)
    with pytest.raises(pyepi.InputError, match=r"(?s)\(8 - I\) / N"):
        pyepi.log_likelihood(model, table([4, 1, 1]), particles=500)


def test_covariates_may_be_by_years_with_fractions(tmp_path):
    (path := tmp_path / "people.csv").write_text("time,people\n2020.5,200\n2019.5,100\n")
    covariate = {"file": str(path), "years": "time", "column": "people"}
    found = sir(0.7, days=100, covariates={"people": covariate}).covariates["people"]
    # 2020.0 is 70 Julian years after 1950 began, which is noon on 1 January.
    new_year = (datetime.date(2020, 1, 1) - found.first).days
    assert np.mean(found.values[new_year : new_year + 2]) == pytest.approx(150)


@pytest.mark.parametrize(
    ("values", "factor", "expected"),
    [(measles.CHAIN, measles.CHAIN_FACTOR, -104.36), ({}, measles.EXACT_FACTOR, -105.15)],
)
def test_consett_has_its_reference_likelihoods(values, factor, expected):
    measles.require_data()
    model, particles = pyepi.load_scenario("consett", values), 100_000 if values else 30_000
    options = {"factor": factor, "dispersion": 10, "particles": particles}
    found = pyepi.log_likelihood(model, measles.consett_cases(), **options)
    assert found.value == pytest.approx(expected, abs=0.15)


def test_london_has_its_published_likelihood(caplog):
    measles.require_data()
    found = pyepi.log_likelihood(measles.london(), measles.london_cases(), particles=2000)
    assert abs(found.value + 3804.9) < 3 * found.standard_error < 8
    assert "Assumed" not in caplog.text
    pyepi.log_likelihood("london", measles.london_cases().head(20), particles=2000)
    assert "Assumed: pop" in caplog.text
