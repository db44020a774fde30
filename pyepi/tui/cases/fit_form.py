"""A form for the few things that a fit needs and cases cannot tell."""

from dataclasses import replace
from typing import Any

from pyepi.cases.clean.transforms import parse_population
from pyepi.cases.options import iso_date
from pyepi.core.errors import InputError, require_choice, within
from pyepi.core.pairs import pairs
from pyepi.core.priors import as_text
from pyepi.core.shipped import DISEASES
from pyepi.fitting.methods.estimate import KALMAN, PARTICLE
from pyepi.jobs.fit import FitRequest, with_scenario
from pyepi.scenario.fields import EditableField
from pyepi.scenario.reports import LIKELIHOODS, NEGATIVE_BINOMIAL
from pyepi.tui.widgets.form import Form

EXACT = "exact"


def _positive(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e6:
        raise InputError(f"must be a number above 0, such as 3, not {value!r}")
    return float(value)


def _listed(value: object) -> list[str]:
    return [one.strip() for one in str(value or "").split(";") if one.strip()]


def fit_form(request: FitRequest) -> Form[FitRequest]:
    fields = [
        EditableField(
            "people",
            request.people,
            "the scenario's",
            "",
            "How many live where the cases were reported. Cases cannot tell that",
        ),
        EditableField(
            "factor",
            None if request.factor == 1 else request.factor,
            1,
            "×",
            "True cases for each one reported. Only a survey can tell that",
        ),
        EditableField(
            "immune",
            request.immune,
            "no one",
            "%",
            "How many were immune on the first date, such as 85%. Cases cannot tell that",
        ),
        EditableField(
            "from",
            request.fit_from,
            "the first date",
            "date",
            "Earlier counts serve only the outlook",
        ),
        EditableField(
            "scenario",
            request.scenario,
            None,
            "",
            f"{', '.join(DISEASES)}, outbreak (a plain SEIR), or a scenario file",
        ),
        EditableField(
            "drift",
            "; ".join([request.drift] if isinstance(request.drift, str) else request.drift) or None,
            "nothing",
            "",
            "What may wander over time, such as population.r0. Empty it for a constant model",
        ),
        EditableField(
            "free",
            "; ".join(f"{path}={as_text(one)}" for path, one in (request.free or {}).items())
            or None,
            "nothing",
            "",
            "Constant values to find, such as population.r0=1:4; factor=normal(10,3)",
        ),
        EditableField(
            "inference",
            EXACT if request.exact else request.inference,
            "by the counts",
            "",
            "kalman is quick. particle allows for chance in small counts, and exact does so slowly",
        ),
        EditableField(
            "likelihood",
            request.likelihood,
            NEGATIVE_BINOMIAL,
            "",
            f"Of a report: {', '.join(LIKELIHOODS)}",
        ),
        EditableField(
            "dispersion",
            request.dispersion,
            "learnt",
            "",
            "A report of mean m has variance m + m² / this",
        ),
    ]

    def build(values: dict[str, Any]) -> FitRequest:
        changed = request
        for name, value in values.items():
            with within(name):
                if name == "people":
                    people = None if value is None else round(parse_population(str(value)))
                    changed = replace(changed, people=people)
                elif name == "factor":
                    changed = replace(changed, factor=1.0 if value is None else _positive(value))
                elif name == "inference":
                    require_choice("inference", value or KALMAN, (KALMAN, PARTICLE, EXACT))
                    changed = replace(
                        changed,
                        inference=PARTICLE if value == EXACT else value,
                        exact=value == EXACT,
                    )
                elif name == "drift":
                    changed = replace(changed, drift=_listed(value))
                elif name == "free":
                    form = "PATH=LOW:HIGH or PATH=PRIOR, with ; between them"
                    changed = replace(changed, free=pairs(_listed(value), "the list", form))
                elif name == "likelihood":
                    require_choice("likelihood", value or NEGATIVE_BINOMIAL, LIKELIHOODS)
                    changed = replace(changed, likelihood=value)
                elif name == "dispersion":
                    changed = replace(
                        changed, dispersion=None if value is None else _positive(value)
                    )
                elif name == "from":
                    changed = replace(changed, fit_from=iso_date(value) if value else None)
                elif name == "immune":
                    is_bare = isinstance(value, int | float)
                    changed = replace(changed, immune=f"{value}%" if is_bare else value)
                else:
                    # The usual drift follows the scenario. One that was typed stays.
                    drift, changed = changed.drift, with_scenario(changed, str(value or ""))
                    changed = changed if isinstance(drift, str) else replace(changed, drift=drift)
        changed.loaded()
        return changed

    return Form("Fit a scenario", fields, build)
