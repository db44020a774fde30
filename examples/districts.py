"""The first 60 days of COVID-19 in the city of Buenos Aires and 40 districts, on public data.

    python examples/districts.py DATA_FOLDER OUT_FOLDER

`examples/README.md` states the assumptions and the fit.
"""

import argparse
import datetime
from pathlib import Path

import numpy as np
import polars as pl

import pyepi
from pyepi.districts import arrival_times, permutation_test, reopening

START, DAYS, CITY = datetime.date(2020, 3, 3), 60, "CABA"
MORNING_HOURS = (5, 9)


def read(path: Path, codes: tuple[str, ...] = (), **options) -> pl.DataFrame:
    text = dict.fromkeys(codes, pl.String)
    return pl.read_csv(
        path, schema_overrides=text, try_parse_dates=True, infer_schema_length=None, **options
    )


def city_as_one(code: pl.Expr) -> pl.Expr:
    return pl.when(code.str.starts_with("02")).then(pl.lit("02")).otherwise(code)


def districts(data: Path) -> pl.DataFrame:
    table = read(data / "population/amba_districts.csv", ("indec_code",))
    return table.group_by(code=city_as_one(pl.col("indec_code")), maintain_order=True).agg(
        name=pl.when(pl.len() > 1).then(pl.lit(CITY)).otherwise(pl.col("name").first()),
        population=pl.col("population_2010").sum(),
        lat=pl.col("lat").mean(),
        lon=pl.col("lon").mean(),
    )


def commuters(data: Path) -> pl.DataFrame:
    codes = ("prov_origen", "depto_origen", "prov_destino", "depto_destino")
    trips = read(data / "mobility/sube_od_by_district_hour.csv", codes, separator=";")
    return trips.filter(pl.col("hora_inicio").is_between(*MORNING_HOURS)).select(
        home=city_as_one(pl.concat_str(codes[:2])),
        away=city_as_one(pl.concat_str(codes[2:])),
        people="cantidad_total",
    )


def local_mobility(data: Path, names: list[str]) -> pl.DataFrame:
    """Relative changes from February: Facebook's by district, and Google's for the city."""
    facebook = read(data / "mobility/facebook_movement_by_partido_wide.csv")
    google = read(data / "mobility/google_mobility_caba_pba_2020.csv", null_values="NA")
    city = google.filter(sub_region_1=CITY, type="workplaces").select(
        pl.col("date").alias("ds"), (pl.col("values") / 100).alias(CITY)
    )
    return facebook.select("ds", *(name for name in names if name in facebook.columns)).join(
        city, on="ds"
    )


def travellers(data: Path, places: pl.DataFrame) -> dict[str, list[float]]:
    """The nation's imported cases: 40% to the city, and 25% to the districts by population."""
    reports = data / "cases/argentina_national_daily_reports.csv"
    counts = pyepi.read_cases(reports, count="importados_total", cumulative=True, last="2020-05-31")
    daily = [0, 0, *counts["cases"]]  # The reports begin on 5 March.
    outside = places.filter(pl.col("name") != CITY)
    shares = dict(
        zip(
            outside["name"], 0.25 * outside["population"] / outside["population"].sum(), strict=True
        )
    )
    return {
        name: [round(share * n, 4) for n in daily] for name, share in (shares | {CITY: 0.4}).items()
    }


def build(data: Path, out: Path) -> pyepi.Scenario:
    places = districts(data)
    places.write_csv(out / "districts.csv")
    commuters(data).write_csv(out / "commuters.csv")
    local_mobility(data, places["name"].to_list()).write_csv(out / "mobility.csv")
    smoothing = {"smooth": 7, "baseline_days": 14}
    local = {
        "path": "population.local_mobility",
        "file": "mobility.csv",
        "by": "group",
        "offset": 1,
    }
    cards = {
        "file": str(data.resolve() / "mobility/sube_cards_amba_2020.csv"),
        "column": "CANT_TRJ",
    }
    table = {
        "format": 1,
        "title": "Buenos Aires and 40 districts, March and April 2020",
        "start": START,
        "days": DAYS,
        "method": "ode",
        "disease": {"preset": "sejihr"},
        "population": {
            "kind": "districts",
            "coupling": "symmetric",
            "contact_rate": 0.22,
            "table": "districts.csv",
            "commuters": "commuters.csv",
        },
        "interventions": [
            {"name": "local mobility", "follow": local | smoothing},
            {
                "name": "transit",
                "follow": {"path": "population.travel", "duplicates": "sum"} | cards | smoothing,
            },
            {"name": "travellers", "until": 88, "travellers": {"counts": travellers(data, places)}},
        ],
    }
    return pyepi.Scenario.from_table(table, folder=out)


def reported(data: Path) -> pl.DataFrame:
    cases = pyepi.read_cases(data / "cases/amba_onset_daily_by_district_2020.csv", by="indec_code")
    return cases.group_by("date", group=city_as_one(pl.col("group"))).agg(pl.col("cases").sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--shuffles", type=int, default=200)
    arguments = parser.parse_args()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)

    scenario, cases = build(arguments.data, out), reported(arguments.data)
    (out / "amba.toml").write_text(scenario.to_toml(), encoding="utf-8")
    result = pyepi.run(scenario)
    pyepi.plot(result, out / "map.png", "map")
    arrival_times(result).write_csv(out / "arrivals.csv")

    for shuffle in ("commuters", "local_mobility"):
        test = permutation_test(scenario, cases, shuffle, arguments.shuffles)
        better = f"{(test.districts['p'] < 0.05).sum()} of {test.districts.height}"
        print(f"{shuffle} shuffled: p = {test.p:.3f}; p < 0.05 in {better} districts")
    scores = test.districts.sort("reported", descending=True)
    scores.write_csv(out / "scores.csv")
    counts = scores.select("reported", "simulated").to_numpy()
    print(scores.drop("p").head(6))
    print("Cases by day {}: {:,.0f} reported, {:,.0f} simulated".format(DAYS, *counts.sum(axis=0)))
    print(f"Root mean squared error: {test.error**0.5:.0f} cases")
    print(f"Correlation of the districts' log totals: {np.corrcoef(np.log1p(counts.T))[0, 1]:.2f}")

    for label, reopened in reopening(scenario, day=DAYS).items():
        total = pyepi.run(reopened.with_values({"days": 2 * DAYS})).runs["infected"][0]
        print(f"Mobility at {label} from day {DAYS}: {total:,.0f} infected by day {2 * DAYS}")


if __name__ == "__main__":
    main()
