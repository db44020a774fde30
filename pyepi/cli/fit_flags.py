"""The flags that say how to fit, and those that run a command over a fit's draws."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pyepi.cli import inputs
from pyepi.cli.options import USUAL_RUNS, Overrides, flag
from pyepi.core.errors import InputError, require_choice
from pyepi.core.notes import inform
from pyepi.core.pairs import pairs

if TYPE_CHECKING:
    from pyepi.scenario.scenario import Scenario

FIT, _METHOD, _OVER = "Fit", "Method", "On a fit"
_SERIES_FORM = "NAME=COLUMN[,KEY=VALUE…]"
_NUMBERS, _YES_OR_NO = ("factor", "lag", "dispersion", "delay"), ("cumulative", "one-per-row")
# From `date` on, these are the reader's flags.
_WORDS = ("observe", "file", "date", "report-date", "by", "where")
_CHOICES = ("falls", "gaps", "weeks", "calendar", "opening", "totals")

Cuts = Annotated[
    list[str] | None,
    flag("--cut", "N%[:FROM[:UNTIL]]", "A policy that cuts contacts, with its dates.", _OVER),
]

Future = Annotated[
    str,
    flag(
        "--future",
        "outlook|model",
        "What follows with no new policy. Default: the outlook.",
        _OVER,
        choices=("outlook", "model"),
    ),
]

PlacePeople = Annotated[
    str | None, flag("--population", "N", "How many live where the cases were reported.", FIT)
]


@dataclass
class FitFlags:
    population: Annotated[
        float | None,
        flag("--cases-population", "N", "The same, but the model keeps its own size.", FIT),
    ] = None
    drift: Annotated[
        list[str] | None,
        flag("--drift", "PATH", "Let it wander: population.r0, a parameter, or `factor`.", FIT),
    ] = None
    free: Annotated[
        list[str] | None,
        flag(
            "--free",
            "PATH=LOW:HIGH",
            "Or a prior: PATH=normal(2,0.5). Also `factor`, `lag`, `dispersion`, `start`.",
            FIT,
        ),
    ] = None
    observe: Annotated[
        str, flag("--observe", "WHAT", "new (default), cumulative, or a state or flow.", FIT)
    ] = "new"
    factor: Annotated[float, flag("--factor", "K", "True cases for each one reported.", FIT)] = 1.0
    lag: Annotated[
        float, flag("--lag", "DAYS", "Mean days from onset to the date of a count.", FIT)
    ] = 0.0
    immune: Annotated[
        str | None,
        flag("--immune", "N%", "Who is immune at the start. By age: 0-4=40%,5+=90%", FIT),
    ] = None
    fit_from: Annotated[
        str | None, flag("--fit-from", "DATE", "Earlier counts serve only the outlook.", FIT)
    ] = None
    likelihood: Annotated[
        str | None,
        flag(
            "--likelihood",
            "NAME",
            "negative-binomial, poisson, binomial, normal or least-squares.",
            FIT,
        ),
    ] = None
    dispersion: Annotated[
        float | None,
        flag(
            "--dispersion", "K", "A report of mean m has variance m + m²/K. Default: learnt.", FIT
        ),
    ] = None
    inference: Annotated[
        str | None,
        flag(
            "--inference",
            "kalman|particle|abc",
            "Default: particles for small counts, and otherwise Kalman.",
            _METHOD,
            choices=("kalman", "particle", "abc"),
        ),
    ] = None
    exact: Annotated[
        bool, flag("--exact", None, "Particles that simulate every event. It is slower.", _METHOD)
    ] = False
    starts: Annotated[int, flag("--starts", "N", "Starting points. Default: 4.", _METHOD)] = 4
    abc: Annotated[
        bool, flag("--abc", None, "The same as --inference abc. A town always is.", _METHOD)
    ] = False
    particles: Annotated[
        int, flag("--particles", "N", "ABC's, or the filter's fewest. Default: 200.", _METHOD)
    ] = 200
    budget_runs: Annotated[
        int | None, flag("--budget-runs", "N", "Runs, or likelihoods. Default: 10,000.", _METHOD)
    ] = None
    budget_minutes: Annotated[
        float | None, flag("--budget-minutes", "M", "Time allowed.", _METHOD)
    ] = None

    def options(self, overrides: Overrides, people: str | None) -> dict[str, Any]:
        """Return the fields of a fit's request. `people` is the text of `--population`."""
        from pyepi.cases.clean.transforms import parse_population

        if people and (self.population is not None or "population.size" in overrides.values()):
            raise InputError("sets both --cases-population and population.size", "--population")
        return vars(self) | {
            "free": pairs(self.free or [], "--free", "PATH=LOW:HIGH"),
            "drift": [path.strip() for path in self.drift or ()],
            "people": None if people is None else parse_population(people),
        }


def _series_value(key: str, text: str) -> Any:
    require_choice("key", key, (*_NUMBERS, *_YES_OR_NO, *_WORDS, *_CHOICES), "--series")
    if key in _YES_OR_NO:
        require_choice("answer", text.lower(), ("true", "false"), f"--series {key}")
        return text.lower() == "true"
    try:
        return float(text) if key in _NUMBERS else [text] if key == "where" else text
    except ValueError:
        raise InputError(f"{key} takes a number, not {text!r}", "--series") from None


def series_of(texts: list[str]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for name, text in pairs(texts, "--series", _SERIES_FORM).items():
        column, *rest = re.split(r",\s*(?=[\w-]+\s*=)", text)
        found[name] = {"count": column} if column else {}
        for key, value in pairs(rest, "--series", _SERIES_FORM).items():
            keyword = "cases" if key == "file" else key.replace("-", "_")
            found[name][keyword] = _series_value(key, value)
    if len(found) < len(texts):
        raise InputError("names a series twice", "--series")
    return found


def cuts_of(texts: list[str] | None) -> list[str]:
    if not texts:
        return []
    from pyepi.forecasting.cuts import Cut

    for text in texts:
        Cut.of(text)
    return texts


@dataclass
class OverFit:
    """Flags that make a command's runs the draws of a fit."""

    fit: Annotated[
        Path | None,
        flag(
            "--fit", "DIR", "Go on from this fit, with its uncertainty.", _OVER, reads=inputs.FOLDER
        ),
    ] = None
    cuts: Cuts = None
    horizon: Annotated[
        int | None, flag("--horizon", "WEEKS", "After the data. Default: 12, or as needed.", _OVER)
    ] = None
    future: Future = "outlook"

    def policies(self, given: list[str]) -> list[str]:
        if self.fit is None and (self.cuts or self.horizon is not None or self.future != "outlook"):
            raise InputError("--cut, --horizon and --future need --fit DIR")
        return [*given, *cuts_of(self.cuts)]

    def scenario(
        self, name: str | None, overrides: Overrides, more: dict[str, Any], runs: int = USUAL_RUNS
    ) -> "Scenario":
        """Load the scenario `name` or, on a fit, the future under the policy `name`."""
        policies = self.policies([name] if name else [])
        if self.fit is None:
            if name is None:
                raise InputError("give a SCENARIO, or --fit DIR")
            return overrides.load(name, more, runs)
        from pyepi.fitting.folder import load_fit
        from pyepi.projections.forecasts import beyond_the_outlook

        if len(policies) > 1:
            raise InputError("this takes one policy; `pyepi compare --fit` takes several")
        policy = policies[0] if policies else None
        future = load_fit(self.fit).future(policy, self.horizon, self.future)
        future = future.with_values(overrides.values() | more)
        if remark := beyond_the_outlook(future):
            inform(remark)
        return future


def fit_warnings(names: Sequence[str | None], scenarios: Sequence["Scenario"]) -> list[str]:
    """Return a fit's warnings for a chart, and report those that its scenario's file holds."""
    from pyepi.scenario.fitted import repeat_warnings, warnings_in
    from pyepi.scenario.loading import scenario_document

    if scenarios and scenarios[0].draws is not None:
        return scenarios[0].draws.warnings
    # A pipe cannot be read twice.
    texts = (scenario_document(name).text for name in names if name and Path(name).is_file())
    found = list(dict.fromkeys(one for text in texts for one in warnings_in(text)))
    repeat_warnings(found)
    if any(one.replayed_paths for one in scenarios):
        inform("A fitted scenario has one past, so for the fit's uncertainty use --fit DIR")
    return found
