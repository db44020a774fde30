"""The figures of an outlook that these tests look at."""

import datetime

import numpy as np

import pyepi
from tests.helpers import fault_file
from tests.outbreaks import FIRST, WEEKDAYS


def outlook_of(name, **options):
    return pyepi.outlook(fault_file(f"{name}.csv"), **options)


def medians(found):
    return found.forecasts.filter(output_type_id=0.5)["value"].to_list()


def holds_r(found, truth):
    last = found.latest.row(0, named=True)
    return last["lower"] < truth < last["upper"]


def warns(found, *phrases):
    return any(all(phrase in warning for phrase in phrases) for warning in found.warnings)


def day(number):
    return FIRST + datetime.timedelta(int(number))


def noisy(means, seed=0):
    """Made-up daily counts with a weekly pattern, from a Sunday."""
    means = np.asarray(means) * np.resize(WEEKDAYS, len(means))
    return np.random.default_rng(seed).poisson(means).astype(float)
