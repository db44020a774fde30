"""Reprs, displays in notebooks, and `plot`. The cases are made up."""

import base64
import re

import pytest
from matplotlib.figure import Figure

import pyepi
from tests.helpers import ROOT

KINDS = ("scenario", "result", "outlook", "fit", "what-if")
HOSTILE = "<script>$x$"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    cases = pyepi.read_cases(ROOT / "examples" / "made-up-cases.csv").tail(90)
    cases.with_columns(city=cases["cases"].cast(str).str.replace(".*", "Exampleton")).write_csv(
        file := folder / "export_final2.csv"
    )
    scenario = pyepi.load_scenario("gba-2-reopen-25", {"title": HOSTILE, "runs": 3})
    pyepi.fit("outbreak", file, drift="population.r0", factor=3, out=folder / "fit")
    fit = pyepi.load_fit(folder / "fit")
    things = scenario, pyepi.run(scenario), pyepi.outlook(file, disease="covid"), fit
    return dict(zip(KINDS, (*things, pyepi.what_if(fit, {HOSTILE: "30%"}, 4)), strict=True))


@pytest.mark.parametrize(
    ("kind", "telling"),
    list(
        zip(
            KINDS,
            ["300,000 people", "3 runs", "R 1.", "r0 drifting", "to 23 Oct 2021"],
            strict=True,
        )
    ),
)
def test_a_repr_is_one_short_line(made, kind, telling):
    text = repr(made[kind])
    assert len(text) < 130 and "\n" not in text and telling in text


@pytest.mark.parametrize(
    ("kind", "telling"),
    list(
        zip(
            KINDS, ["from day 190", "per 100,000", "R was 1.", "daily drift", "averts"], strict=True
        )
    ),
)
def test_a_notebook_gets_figures_and_a_chart_with_text_kept_as_text(made, kind, telling):
    page = made[kind]._repr_html_()
    assert telling in page and "<script>" not in page
    charts = [base64.b64decode(one)[:4] for one in re.findall(r'base64,([^"]*)"', page)]
    assert charts == [b"\x89PNG"] * (kind != "scenario")


@pytest.mark.parametrize("kind", KINDS)
def test_plot_takes_each_and_returns_the_figure_or_saves_it(made, kind, tmp_path):
    figure = pyepi.plot(made[kind])
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    title, subtitle = (text.get_text() for text in figure.texts[:2])
    if kind in KINDS[2:]:
        assert title.startswith("Exampleton: ")
    assert "well-mixed" not in title + subtitle and "export_final2" not in title + subtitle
    assert pyepi.plot(made[kind], tmp_path / "chart.svg", title="Mine") is None
    assert "<!-- Mine -->" in (tmp_path / "chart.svg").read_text()


@pytest.mark.parametrize(
    ("kind", "views"),
    [("fit", ["rt", "draws", "forecast"]), ("outlook", ["rt", "forecast", "nowcast"])],
)
def test_a_fit_and_an_outlook_have_views_of_their_own(made, kind, views):
    titles = {pyepi.plot(made[kind], view=view).texts[0].get_text() for view in views}
    assert len(titles) == len(views)
    with pytest.raises(pyepi.InputError, match="unknown view"):
        pyepi.plot(made[kind], view="map")


def test_what_cannot_be_plotted_is_refused_by_name(made):
    with pytest.raises(pyepi.InputError, match="not DataFrame"):
        pyepi.plot(made["fit"].curve)
    with pytest.raises(pyepi.InputError, match="unknown state 'H'"):
        pyepi.plot(made["result"], states="H")
