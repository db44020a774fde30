"""A picture of anything that pyepi makes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pyepi.core.errors import InputError, require_choice
from pyepi.core.files import PathLike, image_format
from pyepi.experiments.outcomes import USUAL_RUNS
from pyepi.fitting.alignment import Alignment, Reported
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.folder import RECORD, load_fit
from pyepi.fitting.profiles import Profile
from pyepi.jobs import outlook_result
from pyepi.jobs.outlook_result import Outlook
from pyepi.jobs.what_if import WhatIf, what_if
from pyepi.results.batch import run
from pyepi.results.result import Result
from pyepi.results.stored import load
from pyepi.scenario.scenario import Scenario
from pyepi.views.charts import fits, what_ifs
from pyepi.views.charts.results import draw, flow_diagram
from pyepi.views.charts.subjects import Subject
from pyepi.views.spec import Picture, with_log_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plottable = Result | Scenario | Fit | Profile | Outlook | WhatIf

# The view that stands for each one's main picture.
MAIN = "incidence"
_WEEKS_FORECAST = 4
_FIT_VIEWS: dict[str, Callable[[Fit], Picture]] = {
    MAIN: fits.fit_picture,
    "rt": fits.paths_picture,
    "draws": fits.draws_picture,
    "forecast": lambda fit: what_ifs.futures_picture(what_if(fit, [], _WEEKS_FORECAST).futures),
}


def is_fit_folder(folder: PathLike) -> bool:
    return (Path(folder).expanduser() / RECORD).is_file()


def open_folder(folder: PathLike) -> Result | Fit:
    return load_fit(folder) if is_fit_folder(folder) else load(folder)


def picture_of(
    thing: Plottable,
    view: str = MAIN,
    log: bool = False,
    reported: Reported | None = None,
    day: int | None = None,
    states: Sequence[str] = (),
    single_runs: bool = False,
    group: str | None = None,
) -> Picture:
    if group is not None and not isinstance(thing, Outlook):
        raise InputError("is for an outlook; results have the view 'groups'", "group")
    if isinstance(thing, Scenario) and view == "flows":
        return flow_diagram(thing)
    if isinstance(thing, Scenario):
        thing = run(thing.with_usual_runs(USUAL_RUNS))
    if isinstance(thing, Result):
        subject = Subject(thing, reported, day=day, states=states, shows_single_runs=single_runs)
        return draw("states" if states and view == MAIN else view, subject, log)
    if reported or states or single_runs or day is not None:
        raise InputError("cases, states, single runs and a day are for the results of a scenario")
    if isinstance(thing, Fit):
        require_choice("view of a fit", view, _FIT_VIEWS)
        picture = _FIT_VIEWS[view](thing)
    elif isinstance(thing, Profile):
        picture = fits.profile_picture(thing)
    elif isinstance(thing, Outlook):
        picture = outlook_result.picture_of(thing, "outlook" if view == MAIN else view, group)
    elif isinstance(thing, WhatIf):
        require_choice("view of a what-if", view, [MAIN, "forecast"])
        picture = what_ifs.futures_picture(thing.futures)
        if view == MAIN and not thing.table.is_empty():
            picture = what_ifs.averted_picture(thing.futures)
    else:
        kinds = "a Scenario, Result, Fit, profile, Outlook or WhatIf"
        raise InputError(f"plot takes {kinds}, not {type(thing).__name__}")
    return with_log_scale(picture) if log else picture


def plot(
    result: Plottable,
    path: PathLike | None = None,
    view: str = "incidence",
    *,
    alignment: Alignment | None = None,
    log: bool = False,
    day: int | None = None,
    states: Sequence[str] | str = (),
    single_runs: bool = False,
    group: str | None = None,
    title: str | None = None,
) -> "Figure | None":
    """Chart a result, a scenario (which is run), a fit or its profile, an outlook or a what-if.

    With a `path`, save it as PNG, SVG or PDF. Without one, return the matplotlib figure.
    Results have the views of `pyepi plot`, and take any aligned cases to lay over them. A fit
    also has "rt", "draws" and "forecast". An outlook has "forecast", "rt" and "nowcast", of all
    its groups or of one `group`.
    """
    from pyepi.views.image.render import save, to_figure

    if path is not None:
        image_format(path)
    chosen = [states] if isinstance(states, str) else states
    reported = alignment.reported if alignment else None
    picture = picture_of(result, view, log, reported, day, chosen, single_runs, group)
    picture = replace(picture, title=title or picture.title)
    if path is None:
        return to_figure(picture)
    save(picture, path)
    return None
