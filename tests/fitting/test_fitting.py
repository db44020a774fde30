"""Fits. Data not from `real_file` are simulated."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats

import pyepi
from tests.helpers import assert_share, hierarchy, mixed, real_file, scenario
from tests.outbreaks import series

RATE, START = "population.contact_rate", datetime.date(2020, 3, 1)
SEIR = {"preset": "seir", "latent_days": 3, "infectious_days": 4}
TRUTH = scenario(start=START, days=70, method="ode", disease=SEIR, population=mixed(100_000, 0.5))


def reports(model=TRUTH, column="onsets"):
    daily = pyepi.run(model).daily
    return daily.select("date", *["group"] * ("group" in daily.columns), cases=column)


def national(days, preset="seir"):
    path = real_file("cases/argentina_national_daily_reports.csv")
    travellers = {"file": str(path), "column": "importados_total", "cumulative": True}
    model = scenario(
        start="2020-03-05",
        days=days - 1,
        method="ode",
        disease={"preset": preset, "latent_days": 5.1, "infectious_days": 14},
        population=mixed(45_000_000, 0.5),
        initial={},
        interventions=[{"travellers": travellers}],
    )
    return model, pyepi.read_cases(path, count="casos_total", cumulative=True).head(days)


def test_the_national_series_gives_the_papers_contact_rate():
    fitted = pyepi.fit(*national(25), {RATE: (0, 1)}, observe="cumulative")
    assert fitted.estimates["estimate"][0] == pytest.approx(0.219, abs=0.001)


@pytest.mark.parametrize(
    ("likelihood", "observe"),
    [
        ("poisson", "new"),
        ("negative-binomial", "new"),
        ("least-squares", "new"),
        ("least-squares", "cumulative"),
    ],
)
@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_say(likelihood, observe):
    clean, random, covered = reports(), np.random.default_rng(1), []
    for _ in range(40):
        mean = clean["cases"].to_numpy() / 2
        if likelihood == "negative-binomial":
            mean = mean * random.gamma(8, 1 / 8, len(mean))
        cases = clean.with_columns(cases=random.poisson(mean))
        options = {"likelihood": likelihood, "observe": observe, "starts": 1, "threads": 1}
        table = pyepi.fit(TRUTH, cases, {RATE: (0.3, 0.8), "factor": (1, 5)}, **options).estimates
        covered.append(
            [
                low < truth < high
                for (*_, low, high), truth in zip(table.rows(), (0.5, 2), strict=True)
            ]
        )
    for parameter in zip(*covered, strict=True):
        assert_share(parameter, 0.95)


def strays(model, cases, free):
    return "for weeks at a time" in " ".join(pyepi.fit(model, cases, free, starts=1).warnings)


def test_a_fit_that_misses_a_lockdown_in_a_short_series_says_so():
    locked = TRUTH.with_values({"days": 42, "interventions": [{"day": 21, "scale": {RATE: 0.2}}]})
    clean = reports(locked)
    cases = clean.with_columns(cases=np.random.default_rng(1).poisson(clean["cases"].to_numpy()))
    assert strays(TRUTH, cases, {RATE: (0.1, 1)})
    assert not strays(locked, cases, {RATE: (0.1, 1)})


def test_one_contact_rate_for_italys_first_wave_is_said_to_stray():
    cases = pyepi.read_cases(real_file("surveillance/italy_national.csv"), count="nuovi_positivi")
    italy = pyepi.load_scenario("outbreak", {"population.size": 60_000_000})
    assert strays(italy, cases, {"population.r0": (1, 4), "initial.I": (1, 20_000)})


def weekly(cases):
    return pyepi.read_cases(cases, weekly=True).drop_nulls()


def with_gaps(cases):
    return cases.filter(pl.col("date").dt.day() % 3 > 0)


def running_totals_with_gaps(cases):
    return pyepi.read_cases(
        with_gaps(cases.with_columns(pl.col("cases").cum_sum())), cumulative=True
    )


@pytest.mark.parametrize(
    ("shape", "column", "options"),
    [
        (weekly, "onsets", {}),
        (with_gaps, "onsets", {}),
        (running_totals_with_gaps, "onsets", {"running_totals": True}),
        (with_gaps, "I", {"observe": "I"}),
        (with_gaps, "infections", {"observe": "infections"}),
    ],
)
def test_any_shape_of_exact_data_gives_back_the_exact_values(shape, column, options):
    cases = shape(reports(column=column).with_columns(pl.col("cases") * 10 / 4))
    free = {RATE: (0.1, 2), "factor": (1, 20)}
    fitted = pyepi.fit(TRUTH, cases, free, population=1_000_000, starts=2, **options)
    assert fitted.estimates["estimate"].to_list() == pytest.approx([0.5, 4], rel=1e-3)


def test_groups_dates_and_interventions_can_be_fitted():
    towns = {
        "kind": "districts",
        "contact_rate": 0.5,
        "names": ["a", "b"],
        "sizes": [50_000, 20_000],
    }
    lockdown = {"name": "stop", "date": "2020-04-10", "scale": {RATE: 0.4}}
    model = TRUTH.with_values(
        {"population": towns | {"local_mobility": [1, 0.7]}, "interventions": [lockdown]}
    )
    later = model.with_values({"start": "2020-03-05", "days": 60})
    free = {
        "population.local_mobility.b": (0.1, 2),
        f"interventions.stop.scale.{RATE}": (0, 1),
        "start": "2020-02-27:2020-03-10",
    }
    fitted = pyepi.fit(model, reports(later).filter(pl.col("cases") > 0), free, starts=2)
    assert fitted.estimates["estimate"].to_list() == pytest.approx([0.7, 0.4, 4], rel=1e-3)
    assert fitted.scenario.start == datetime.date(2020, 3, 5)
    assert set(fitted.curve["group"]) == {"a", "b"}


def test_doubts_are_said_in_plain_words(monkeypatch):
    def warnings(free, cases=reports()):  # noqa: B008
        return " ".join(pyepi.fit(TRUTH, cases, free, starts=1, likelihood="poisson").warnings)

    assert warnings({RATE: (0.1, 1)}) == ""
    assert "sits on its upper bound (0.4)" in warnings({RATE: (0.1, 0.4)})
    early = reports().head(30)
    assert "hardly tell initial.I from factor" in warnings(
        {"initial.I": (1, 100), "factor": (0.1, 10)}, early
    )
    assert "almost nothing about step" in warnings({RATE: (0.1, 1), "step": (0.1, 1)})
    assert (
        "did not converge" in pyepi.fit(TRUTH, early, {RATE: (0.1, 3)}, budget_runs=50).warnings[0]
    )
    monkeypatch.setattr("pyepi.fitting.methods.optimising._MOST_STEPS", 1)
    squares = pyepi.fit(TRUTH, reports(), {RATE: (0.1, 3)}, starts=1, likelihood="least-squares")
    assert "did not converge" in " ".join(squares.warnings)


def test_a_prior_stands_where_the_data_say_nothing():
    fitted = pyepi.fit(TRUTH, reports(), {"step": "normal(0.5,0.05)"})
    _, estimate, *ends = fitted.estimates.row(0)
    assert estimate == pytest.approx(0.5, rel=0.03)
    error = np.sqrt(0.025 * 0.975 / fitted.diagnostics["tail_ess"][0])
    assert stats.norm.cdf(ends, 0.5, 0.05) == pytest.approx([0.025, 0.975], abs=3 * error)


def test_the_lockdown_procedure_finds_a_steady_rate_and_a_fall(cli, tmp_path):
    model = TRUTH.with_values({"initial": {"E": 100}})
    steady = pyepi.fit_lockdown(model, reports(model).head(36), "2020-03-12")
    assert (steady.before, steady.after, steady.sigma) == pytest.approx((0.5, 0.5, 0), abs=1e-4)

    step = {"logistic": {"path": RATE, "from": 0.5, "to": 0.2, "middle": 11}}
    cases = reports(model.with_values({"interventions": [step]})).head(40)
    cases.write_csv("cases.csv")
    (tmp_path / "s.toml").write_text(model.to_toml())
    flags = ["--cases", "cases.csv", "--lockdown", "2020-03-12", "--out", "fit", "--format", "csv"]
    before, after = cli("fit", "s.toml", *flags).table.to_dicts()
    # As in the paper, the first rate is a plain fit that reaches 8 days into the lockdown.
    plain = pyepi.fit(model, cases.head(20), {RATE: (0, 1)}, observe="cumulative")
    assert before["estimate"] == pytest.approx(plain.estimates["estimate"][0], rel=1e-4)
    assert after["lower"] < after["estimate"] < min(after["upper"], before["estimate"])
    saved = pyepi.load_scenario("fit/scenario.toml")
    assert saved.get("interventions.lockdown.logistic.to") == after["estimate"]


SMALL = scenario(start=START, days=35, population=hierarchy((4, 0.2), (150, 0.3)))
TOWN_RATE = "population.levels.l1.contact_rate"


@pytest.mark.slow
def test_abc_posteriors_are_calibrated():
    """If the truth is drawn from the prior, its rank within the posterior is uniform."""
    random, ranks, spreads = np.random.default_rng(1), [], []
    for seed in range(30):
        truth = random.uniform(0.1, 0.9)
        cases = reports(SMALL.with_values({TOWN_RATE: truth, "seed": 1000 + seed}), "infections")
        model = SMALL.with_values({"seed": seed})
        draws = pyepi.fit(
            model, cases, {TOWN_RATE: (0.1, 0.9)}, particles=50, budget_runs=400, threads=1
        ).draws
        ranks.append((draws.to_series() < truth).mean())
        spreads.append(draws.to_series().std())
    assert_share([0.025 <= rank <= 0.975 for rank in ranks], 0.95)
    assert_share([0.25 <= rank <= 0.75 for rank in ranks], 0.5)
    assert np.mean(spreads) < stats.uniform(0.1, 0.8).std() / 2


def test_an_interrupted_abc_fit_keeps_its_work_and_ends_the_same(tmp_path):
    cases, free = reports(SMALL, "infections"), {TOWN_RATE: (0.1, 0.9)}
    options = {"particles": 30, "budget_runs": 300}
    seen = []

    def interrupt(done, _):
        if done >= 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pyepi.fit(SMALL, cases, free, out=tmp_path, progress=interrupt, threads=3, **options)
    with pytest.raises(pyepi.InputError, match="cut short"):
        pyepi.load_fit(tmp_path)
    with pytest.raises(pyepi.InputError, match="differs in its terms"):
        pyepi.fit(SMALL, cases, {TOWN_RATE: (0, 1)}, out=tmp_path, resume=True, **options)
    resumed = pyepi.fit(
        SMALL,
        cases,
        free,
        out=tmp_path,
        resume=True,
        progress=lambda n, _: seen.append(n),
        **options,
    )
    assert seen[0] > 150 and "not converged" in " ".join(resumed.warnings)
    assert resumed.draws.equals(pyepi.fit(SMALL, cases, free, threads=1, **options).draws)
    assert pyepi.load_fit(tmp_path).curve.equals(resumed.curve)


@pytest.mark.parametrize(
    ("rows", "free", "phrase"),
    [
        (lambda c: c.head(4), f"{RATE}=0:1", "too few points"),
        (lambda c: c.with_columns(cases=0), f"{RATE}=0:1", "all zero"),
        (
            lambda c: c.with_columns(pl.col("date") + pl.duration(days=9)),
            f"{RATE}=0:1",
            "outside the run",
        ),
        (lambda c: c, "population.contact_rat=0:1", "Did you mean 'contact_rate'"),
        (lambda c: c, f"{RATE}=1:0", "LOW goes under HIGH"),
        (lambda c: c, f"{RATE}=-1:1", "at least 0"),
        (lambda c: c, f"{RATE}=norml(1,2)", "Did you mean 'normal'"),
        (lambda c: c, "title=0:1", "text"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cli, tmp_path, rows, free, phrase):
    rows(reports()).write_csv("cases.csv")
    (tmp_path / "s.toml").write_text(TRUTH.to_toml())
    cli("fit", "s.toml", "--cases", "cases.csv", "--free", free).assert_refused(phrase)


@pytest.mark.parametrize(
    ("values", "options", "phrase"),
    [
        ({}, {"factor": 3}, "come to 1,230, which exceeds the population of 1,000"),
        ({}, {"population": 400}, "come to 410, which exceeds the population of 400"),
        ({}, {"factor": 2}, None),
        ({"disease.susceptibility": {"R": 1}}, {"factor": 3}, None),
    ],
)
def test_more_cases_than_people_is_warned_of(caplog, values, options, phrase):
    caplog.set_level("INFO")
    model = scenario(method="ode").with_values(values)
    fitted = pyepi.fit(model, series([10] * 42), drift="population.contact_rate", **options)
    found = [one for one in fitted.warnings if "exceeds the population" in one]
    assert [phrase in one for one in found] == [True] * bool(phrase)
    assert ("are left at the end" in caplog.text) == (phrase is None)
