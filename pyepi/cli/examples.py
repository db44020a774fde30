"""The examples at the end of each command's help. Tests run them, in this order."""

EXAMPLES = {
    "outlook": ["cases.csv --disease covid --out outlook"],
    "rt": ["cases.csv --si-mean 5.2 --si-sd 2.9"],
    "cases": ["cases.csv --weekly --format csv"],
    "symptoms": ["criteria.csv"],
    "tui": ["cases.csv --disease covid", "gba-2"],
    "batch": ["gba-2 --runs 20 --out results"],
    "scenarios": ["covid > mine.toml"],
    "plot": ["results --view states --states I --plot ill.png"],
    "fit": [
        "covid --cases cases.csv --population 200000 --factor 3 --drift population.r0 --out fit"
    ],
    "forecast": ["fit --cut 30% --horizon 8 --plot cut.png"],
    "backtest": ["--cases cases.csv --horizon 2"],
    "align": ["results --cases cases.csv --cases-population 200000"],
    "compare": ["slum-ideal-low slum-ideal-high", "--fit fit --cut 20% --cut 40%"],
    "sweep": ["outbreak --vary population.r0=1:3 --measure peak"],
    "contacts": ["gba-2020 --structure CM2 --biology gf0 --matrices"],
    "vaccinate": ["gba-2020 --doses 0.2 --disease covid --minimise deaths"],
    "districts": ["communes --runs 10 --plot map.png"],
    "mobility": ["records.csv --districts districts.csv --out mobility"],
    "reproduce": ["ages --out papers"],
}


def epilog(command: str) -> str:
    lines = [f"`pyepi {command} {rest}`" for rest in EXAMPLES[command]]
    return "\n\n".join([f"**Example{'s' * (len(lines) > 1)}**", *lines])
