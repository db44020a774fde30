"""Sizes beyond which pyepi refuses to start. `docs/scenarios.md` lists them for users."""

INDIVIDUALS = 200_000_000
PEOPLE = 20_000_000_000
DAYS = 36_600
STATES = 200
# A state counts as many times as its shape.
STAGES = 500
# The stages, and the copies of them that keep track of doses: in one group, and in all.
COMPARTMENTS = 4_000
COMPARTMENTS_IN_ALL = 10_000_000
SUSCEPTIBILITY = 100
# For each 1,000 people a year.
TURNOVER = 36_500
TRANSITIONS = 1_000
# A formula's characters and levels of nesting; the named parameters, and the size of one.
FORMULA_LENGTH = 2_000
FORMULA_DEPTH = 100
PARAMETERS = 1_000
PARAMETER = 1e30
POOL = 1_000_000_000_000
# Of a hierarchy, or the places of a town.
LEVELS = 16
DISTRICTS_IN_A_TOWN = 1_000
AGE = 125
GROUPS = 20_000
INTERVENTIONS = 10_000
TRIGGERS = 100_000
RATE = 1_000_000
RUNS = 10_000_000
PARTICLES = 100_000_000
SEED = 2**63 - 1
# Of tables and lists within each other. Python recurses on them.
NESTING = 32
THREADS = 1_024

# A value is one measure of one group on one day of one run.
VALUES_IN_A_RUN = 50_000_000
VALUES_IN_MEMORY = 500_000_000
VALUES_ON_DISK = 200_000_000_000

# Of a table, as it lies and once unpacked.
TABLE_BYTES = 20_000_000_000
WORKBOOK_BYTES = 1_000_000_000
CASE_ROWS = 50_000_000
