"""Forms that ask about the weeks ahead: a cut in contacts, and what to tell from the paths."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyepi.cases.options import iso_date
from pyepi.core.errors import InputError, within
from pyepi.forecasting.cuts import Cut, percent_of
from pyepi.jobs.outlook import OutlookRequest
from pyepi.scenario.fields import EditableField
from pyepi.tui.widgets.form import Form

USUAL_CUT = 30


def cut_form(usual: Cut, today: datetime.date, check: Callable[[str], object] = str) -> Form[str]:
    """Return a form whose answer is a cut as `--cut` takes it. `check` may refuse one."""
    given: dict[str, Any] = {"cut": usual.percent, "from": usual.first, "until": usual.until}
    fields = [
        EditableField("cut", given["cut"], None, "%", "How much contacts fall while it holds"),
        EditableField(
            "from", given["from"], str(today), "date", "Its first day, which may be past"
        ),
        EditableField("until", given["until"], "for good", "date", "When it is lifted, if ever"),
    ]

    def build(changed: dict[str, Any]) -> str:
        values = given | changed
        parts = [f"{percent_of(values['cut']):g}%"]
        for name in ("from", "until"):
            with within(name):
                parts.append(str(iso_date(values[name])) if values[name] else "")
        try:
            Cut.of(cut := ":".join(parts).rstrip(":")).start(today)
            check(cut)
        except InputError as error:
            raise InputError(error.problem) from None
        return cut

    return Form("Try a cut in contacts", fields, build)


def paths_form(request: OutlookRequest) -> Form[OutlookRequest]:
    fields = [
        EditableField("above", request.above, "none", "", "A level, for the chance of passing it"),
        EditableField("peak", request.peak, None, "", "Tell the peak even if nothing is growing"),
        EditableField(
            "hemisphere", request.hemisphere, "unknown", "", "north or south, for flu and RSV"
        ),
        EditableField("lag", request.lag, None, "days", "For a cut: from onset to a count's date"),
    ]

    def build(changed: dict[str, Any]) -> OutlookRequest:
        (asked := replace(request, **changed)).checked_weights()
        return asked

    return Form("The weeks ahead", fields, build)
