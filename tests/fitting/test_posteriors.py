"""A fit's draws are its posterior's. Data not from `tests.measles` are made up."""

import json
import re

import numpy as np
import polars as pl
import pytest
from scipy import optimize, signal, stats

import pyepi
from pyepi.cases.reader import Reading
from pyepi.fitting.methods.chains import mixing_by_weights, mixing_of
from tests import measles
from tests.helpers import ROOT, assert_mean, assert_share, shared_scenario
from tests.tiny_sir import PRIORS, RATE, forward, ranks, sir, table

CHAIN = {"method": "binomial", "step": 1}
TINY = [1, 1, 2, 1, 1, 2, 1, 1]
SMALL = table([2, 5, 11, 16, 14, 9, 5, 2, 1, 0], 7)


def small_fit(model=None, free=PRIORS, **options):
    return pyepi.fit(model or sir(0.5, 300, 4), SMALL, free, **options)


def assert_quantiles(fitted, name, grid, density):
    """The share of the true posterior under each end, within four errors of the effective size."""
    _, size, tail_size, _ = fitted.diagnostics.filter(parameter=name).row(0)
    shares = (density.cumsum() - density / 2) / density.sum()
    for level, effective in ((0.025, tail_size), (0.5, size), (0.975, tail_size)):
        found = np.interp(fitted.draws[name].quantile(level, "linear"), grid, shares)
        error = np.sqrt(level * (1 - level) / min(effective, fitted.draws.height))
        assert abs(found - level) < 4 * error, (level, found)


@pytest.mark.parametrize(
    ("keys", "options"),
    [(CHAIN, {}), ({}, {"exact": True}), ({}, {})],
    ids=["chain", "exact", "leaps"],
)
def test_particles_find_the_posterior_that_the_forward_algorithm_gives(keys, options):
    grid, method = np.arange(0.22, 3, 0.04), keys.get("method", "exact")
    likelihoods = np.array([forward(x, method, TINY, stats.poisson.pmf, 1) for x in grid])
    cases = Reading(table(TINY, 1), False)
    fitted = pyepi.fit(sir(1, **keys), cases, {RATE: (0.2, 3)}, likelihood="poisson", **options)
    assert fitted.inference == "particle" and fitted.problem.counts.tolist() == TINY
    assert_quantiles(fitted, RATE, grid, likelihoods)
    if keys or options:
        found = fitted.log_likelihood
        assert abs(found.value - np.log(likelihoods.max())) < 0.1 + 4 * found.standard_error
        assert fitted.aic == 2 - 2 * found.value
        profile = fitted.profile(RATE, grid[::10]).table
        misses = profile["log_likelihood"].to_numpy() - np.log(likelihoods[::10])
        assert (np.abs(misses) < 4 * profile["standard_error"].to_numpy()).all()


def test_the_kalman_filters_draws_follow_its_likelihood_up_to_a_bound():
    fitted = small_fit(free={"factor": (1, 2.5)}, inference="kalman", dispersion=20)
    grid, filter = np.arange(1.005, 2.5, 0.01), fitted.posterior.filter
    logs = np.array([filter.log_likelihood(np.array([x, 1, 0]))[0] for x in grid])
    assert_quantiles(fitted, "factor", grid, np.exp(logs - logs.max()))
    assert fitted.draws["factor"].is_between(1, 2.5, "none").all()
    assert fitted.log_likelihood.value == pytest.approx(logs.max(), abs=0.05)
    assert any("upper bound" in one for one in fitted.warnings)
    assert any("Kalman filter's normal errors" in one for one in fitted.warnings)


def test_least_squares_piles_no_draws_on_a_bound():
    fitted = small_fit(free={"factor": (1, 2.5), RATE: (0.3, 0.9)}, likelihood="least-squares")
    assert fitted.draws["factor"].is_between(1, 2.5, "none").all()
    assert (fitted.inference, fitted.log_likelihood, fitted.aic) == ("least-squares", None, None)
    with pytest.raises(pyepi.InputError, match="has a likelihood"):
        fitted.profile("factor")


def test_a_profile_is_the_highest_likelihood_over_the_other_values():
    fitted = small_fit(inference="kalman", dispersion=20)
    profile, filter = fitted.profile(RATE), fitted.posterior.filter
    for rate, found, _, factor in profile.table.rows():

        def cost(x, rate=rate):
            return -filter.log_likelihood(np.array([rate, x, 1, 0]))[0]

        assert found == pytest.approx(-cost(factor))
        assert found > -optimize.minimize_scalar(cost, bounds=PRIORS["factor"]).fun - 0.1
    ends = fitted.profile(RATE, profile.interval).table["log_likelihood"]
    assert (fitted.log_likelihood.value - ends).to_list() == pytest.approx([1.92] * 2, abs=0.15)
    assert pyepi.plot(profile) is not None


@pytest.mark.slow
def test_the_truth_ranks_evenly_among_the_draws():
    """`make bench ONLY=posteriors` does this for 200."""
    shares, held = map(np.array, zip(*map(ranks, range(30)), strict=True))
    for own in shares.T:
        assert_mean(own, 0.5)
        assert_mean(np.abs(own - 0.5), 0.25)
    assert_share(held.ravel(), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "expected"),
    [({}, [1.16, 1.24, 1.31]), ({"initial.R": (0, 37_000)}, [1.16, 1.23, 1.31])],
)
def test_consett_has_its_reference_posteriors(more, expected):
    measles.require_data()
    free = {RATE: (0.2, 5), "factor": (1, 60)} | more
    options = {"observe": "recoveries", "dispersion": 10}
    fitted = pyepi.fit(shared_scenario("consett"), measles.consett_cases(), free, **options)
    first = fitted.paths.filter(measure="rt").select("lower", "median", "upper").row(0)
    assert first == pytest.approx(expected, abs=0.04)
    assert fitted.inference == "particle" and fitted.diagnostics["r_hat"].max() <= 1.05


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_effective_sizes_and_r_hat_are_arvizs(correlation):
    from arviz_stats.base import array_stats as arviz

    noise = np.random.default_rng(1).normal(size=(4, 601))
    chains = np.exp(signal.lfilter([1], [1, -correlation], noise)) + np.arange(4)[:, None] / 20
    found = mixing_of(chains)
    assert found.r_hat == pytest.approx(arviz.rhat(chains), abs=1e-9)
    # ArviZ adds half a pair of correlations more.
    assert found.bulk_ess == pytest.approx(arviz.ess(chains), rel=0.03)
    assert found.tail_ess == pytest.approx(
        arviz.ess(chains, method="tail", prob=(0.05, 0.95)), rel=0.03
    )


def test_the_counts_choose_the_filter_and_the_command_says_which(cli, tmp_path):
    (tmp_path / "sir.toml").write_text(sir(0.5, 300, 4).to_toml())
    SMALL.write_csv(tmp_path / "small.csv")
    SMALL.with_columns(pl.col("cases") * 100).write_csv(tmp_path / "large.csv")
    fit = ["fit", tmp_path / "sir.toml", "--free", f"{RATE}=0.3:0.9", "--factor", 3]
    small = cli(*fit, "--cases", tmp_path / "small.csv", "--out", tmp_path / "fit")
    assert "particles, in short binomial steps. It has converged" in small.out
    assert "chance to matter" in small.err and "and AIC" in small.out
    large = [
        "--cases",
        tmp_path / "large.csv",
        "--set",
        "population.size=30000",
        "--set",
        "initial.I=400",
    ]
    assert "Fitted by the Kalman filter" in cli(*fit, *large).out
    assert "particles" in cli(*fit, *large, "--inference", "particle", "--budget-runs", 200).out
    assert "Fitted by ABC" in cli(*fit, *large, "--inference", "abc", "--budget-runs", 400).out
    profiled = cli("profile", tmp_path / "fit", RATE).out
    assert "confidence interval of population.contact_rate is 0." in profiled
    assert len(re.findall(r" -\d+\.\d\d ", profiled)) >= 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inference": "particles"}, "particle"),
        ({"inference": "kalman", "abc": True}, "abc=True means fitting by abc"),
        ({"inference": "kalman", "exact": True}, "exact=True means fitting by particle"),
        ({"inference": "abc", "dispersion": 3}, "takes no likelihood"),
        ({"inference": "particle", "likelihood": "least-squares"}, "ODE alone"),
        ({"inference": "particle", "population": 9000}, "population's own size"),
    ],
)
def test_choices_that_disagree_are_refused(options, message):
    with pytest.raises(pyepi.InputError, match=message):
        small_fit(**options)


def test_counts_that_no_values_explain_are_refused_with_their_date():
    cases = Reading(table([1, 3, 14, 1, 0]), False)
    with pytest.raises(pyepi.InputError, match="collapsed on 2020-01-13"):
        pyepi.fit(sir(1), cases, {RATE: (0.2, 3)}, likelihood="binomial", inference="particle")


class Stopped(Exception):
    pass


@pytest.mark.parametrize("inference", ["particle", "kalman"])
def test_a_fit_is_the_same_on_any_threads_and_after_any_stop(inference, tmp_path):
    whole, counts = small_fit(inference=inference, threads=1), []
    options = {"inference": inference, "out": tmp_path, "resume": True, "threads": 2}
    short = small_fit(budget_runs=100, **options)
    assert "did not converge" in short.warnings[0] and not short.estimate.assessment.has_converged

    def stop(done, _):
        if done > 400:
            raise Stopped

    with pytest.raises(Stopped):
        small_fit(progress=stop, **options)
    with pytest.raises(pyepi.InputError, match="cut short"):
        pyepi.load_fit(tmp_path)
    # Another method could use none of the work, and would write over it.
    with pytest.raises(pyepi.InputError, match="differs in its inference"):
        small_fit(**options | {"inference": "particle", "exact": True})
    resumed = small_fit(progress=lambda done, _: counts.append(done), **options)
    assert resumed.draws.equals(whole.draws) and resumed.log_likelihood == whole.log_likelihood
    assert not [done for done in counts if 20 < done <= 400]


def test_what_ifs_go_on_from_the_particles_in_a_saved_fit_too(tmp_path):
    model, cases = sir(0.5, 300, 4), SMALL.head(6)
    fitted = pyepi.fit(model, cases, {RATE: (0.3, 0.9)}, likelihood="binomial", out=tmp_path)
    opened = pyepi.load_fit(tmp_path)
    assert (opened.inference, opened.aic) == ("particle", fitted.aic)
    assert opened.diagnostics.equals(pl.read_csv(tmp_path / "diagnostics.csv"))
    runs = pyepi.run(opened.future(weeks=2, future="model"), runs=50).daily
    # Every recovery is reported, so each particle that is left has just those counts.
    past = runs.filter(pl.col("day").is_between(1, 42))["recoveries"].to_numpy()
    assert (past.reshape(50, 6, 7).sum(axis=2) == cases["cases"].to_numpy()).all()
    assert runs.filter(day=42)["I"].n_unique() > 3
    assert pyepi.what_if(opened, "50%", 3).table.equals(pyepi.what_if(fitted, "50%", 3).table)


def test_abc_does_not_take_extinct_runs_for_convergence():
    model = sir(0.5, 3000, 1)
    cases = table([0, 1, 1, 4, 9, 22, 41, 60, 52, 33, 14, 6, 2, 1], 7)
    free = {RATE: (0.05, 3), "factor": (1, 20)}
    early = pyepi.fit(model, cases, free, abc=True, particles=50, budget_runs=400)
    assert "little nearer to the counts than a run with no cases" in " ".join(early.warnings)
    assert not early.estimate.assessment.has_converged
    by_particles = pyepi.fit(model, cases, free).estimates.row(0)
    for keys in ({}, {"discard_extinct_before": 40}):
        fitted = pyepi.fit(
            model.with_values(keys), cases, free, abc=True, particles=50, budget_runs=15_000
        )
        _, rate, lower, upper = fitted.estimates.row(0)
        assert by_particles[2] < rate < by_particles[3] and upper - lower < 0.3
        assert pyepi.forecast(fitted, 1, future="model").height == 23


def test_an_earlier_abc_fit_whose_runs_cannot_be_repeated_says_so(tmp_path):
    small_fit(abc=True, particles=20, budget_runs=100, out=tmp_path)
    assert "cannot be repeated" not in " ".join(pyepi.load_fit(tmp_path).warnings)
    record = json.loads((tmp_path / "fit.json").read_text()) | {"pyepi_version": "0.4.0"}
    (tmp_path / "fit.json").write_text(json.dumps(record))
    assert "cannot be repeated" in pyepi.load_fit(tmp_path).warnings[-1]


def test_the_effective_size_of_weights_is_that_of_plain_draws_as_precise():
    random, means, sizes = np.random.default_rng(1), [], []
    for _ in range(400):
        values = random.normal(0.5, 1, 600)
        weights = stats.norm.pdf(values) / stats.norm.pdf(values, 0.5)
        means.append(np.average(values, weights=weights))
        sizes.append(mixing_by_weights(values, weights, 4).bulk_ess)
    assert_mean(np.square(means) * np.mean(sizes), 1)
    weights[7] = 1e3
    lopsided = mixing_by_weights(values, weights, 4)
    assert lopsided.bulk_ess < 5


def test_a_policy_in_the_past_is_not_taken_for_the_models_error():
    fitted = pyepi.fit(sir(0.5, 3000, 8), table([9, 30, 61, 150, 260], 7), {RATE: (0.3, 0.9)})
    cut = "50%:2020-01-05"
    plain, under_cut = (
        pyepi.forecast(fitted, 2, what_if=policy, future="model")
        .filter(output_type_id=0.5)["value"]
        .sum()
        for policy in (None, cut)
    )
    assert under_cut < plain / 10
    table_of = pyepi.what_if(fitted, cut, 2, future="model").forecasts
    assert table_of.filter(output_type_id=0.5)["value"].to_list()[-2:] == pytest.approx(
        [0, 0], abs=plain / 10
    )


def test_a_fit_saved_by_particles_keeps_its_likelihood_diagnostics_and_trajectories():
    """Its counts are made up."""
    saved = ROOT / "tests" / "formats" / "3" / "fit"
    fitted = pyepi.load_fit(saved)
    assert fitted.inference == "particle"
    assert fitted.diagnostics.equals(pl.read_csv(saved / "diagnostics.csv"))
    assert fitted.aic == pytest.approx(2 * 3 - 2 * fitted.log_likelihood.value)
    assert len(fitted.estimate.trajectories) == 1 + fitted.draws.height
    table = pyepi.what_if(fitted, "50%", 4, values={"runs": 40}).table
    assert table.filter(measure="reported cases")["difference"][1] < 0
