"""Detecting right truncation (incomplete last counts) from the counts alone.

The model of reporting weighs the counts as complete against the same with a share still to come,
for many lengths of delay. A sudden real fall looks the same, so the shares that it finds are rough.
"""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from pyepi.core.arrays import Floats, log_sum
from pyepi.surveillance.reporting.delays import shares_in
from pyepi.surveillance.reporting.model import Reporting, with_gaps_filled
from pyepi.surveillance.reporting.published import Published

# Each by the step of the counts: the dates that are weighed, and those that may be incomplete.
_DATES, _LONGEST_TAIL = {1: 84, 7: 26}, {1: 24, 7: 7}
_FEWEST_DATES = {1: 10, 7: 5}
# The odds that it takes to leave out a report are its days to this power, as a week costs more.
_COST_OF_A_SPAN = 2.4
# One group among many must be the plainer, as some will look so by chance.
_STRICTER = 30.0
_COMPLETE = {1: 0.97, 7: 0.85}
# Counts that end above this share of their recent highest may be short too, but nothing tells it.
_LEVELLING = 0.85
# With fewer cases than this in three weeks, a tail cannot be told from the end of an outbreak.
_FEWEST_CASES = 50
# Log odds against a given delay beyond which the counts contradict it.
_CONTRADICTED = 10.0


def likely_shares(published: Published, found: Reporting, strictly: bool = False) -> Floats:
    """Return the share that seems to be in, by group and date. It is 1 unless a tail is likely."""
    step = published.step
    is_due = (np.isfinite(published.counts) & ~found.awaited).any(axis=0)
    end = int(np.flatnonzero(is_due).max(initial=0)) + 1
    dates = slice(max(0, end - _DATES[step]), end)
    recent, shares = published.part(slice(None), dates), np.ones_like(published.counts)
    own = shares[:, dates]
    span = step / max(float(np.mean(~found.held[:, dates][:, -28 // step :])), step / 7)
    odds = span**_COST_OF_A_SPAN
    if len(own) > 1:
        week = published.totals.per_week
        last, before = (recent.counts[:, : -n or None][:, -min(week, 3) :] for n in (0, week))
        fallen = np.flatnonzero(np.nansum(last, axis=1) < 0.6 * np.nansum(before, axis=1) - 5)
        own[fallen] = _judged(recent.part(fallen), _STRICTER * odds)
    odds *= _STRICTER**strictly
    filled, is_whole = with_gaps_filled(published, found)[:, dates], own[:, -1] == 1
    everywhere = _judged(_total(recent, filled), odds)
    if 0.5 < is_whole.mean() < 1:
        # A few late groups make the total look late too, so the rest must agree by themselves.
        rest = _total(recent.part(is_whole), filled[is_whole])
        everywhere = np.maximum(everywhere, _judged(rest, odds))
    shares[:, dates] = np.minimum(own, everywhere)
    shares[:, end:] = shares[:, end - 1 : end]
    return shares


def contradicts_its_shares(published: Published) -> bool:
    """Whether the counts are far likelier to be complete than to lack what their shares say."""
    recent = published.part(slice(None), slice(-2 * _DATES[published.step], None))
    shares, errors = recent.shares[:1], recent.errors[:1]
    whole = _total(replace(recent, shares=np.ones_like(recent.shares)), recent.counts)
    as_given = replace(whole, errors=errors).evidence_for(shares)
    as_complete = replace(whole, errors=0 * errors).evidence_for(whole.shares)
    return bool((as_complete - as_given).item() > _CONTRADICTED)


def _total(published: Published, counts: Floats) -> Published:
    present = np.isfinite(published.counts).sum(axis=0)
    sums = np.where(present >= max(1, present.max() / 2), np.nansum(counts, axis=0), np.nan)
    return replace(published.part(slice(1)), counts=sums[np.newaxis])


def _judged(published: Published, odds: float) -> Floats:
    """Return the mean over the tails of the shares that are in, or 1 where none is likely."""
    counts, step = published.counts / published.totals.one_case, published.step
    is_short = ~(counts[:, -1] >= _LEVELLING * np.nan_to_num(counts[:, -14:]).max(axis=1))
    is_short &= np.isfinite(counts).sum(axis=1) >= _FEWEST_DATES[step]
    is_short &= np.nansum(counts[:, -21 // step :], axis=1) >= _FEWEST_CASES
    if not is_short.any():
        return np.ones_like(counts)
    shares = _tails(counts.shape[1], step)
    evidence = published.evidence_for(shares)
    complete, by_tail = evidence[:, 0], evidence[:, 1:]
    probabilities = np.exp(by_tail - log_sum(by_tail)[:, np.newaxis])
    is_short &= log_sum(by_tail) - np.log(len(shares) - 1) - complete > np.log(odds)
    likely, ages = probabilities @ shares[1:], np.arange(counts.shape[1])[::-1]
    is_recent = ages < min(_LONGEST_TAIL[step], counts.shape[1] // 2)
    return np.where(is_short[:, np.newaxis] & is_recent & (likely < _COMPLETE[step]), likely, 1)


@cache
def _tails(dates: int, step: int) -> Floats:
    """The shares that are tried: all in, then by delays, then with the last dates cut short."""
    means = np.geomspace(0.5, 10, 10) * (1 if step == 1 else 2)
    tails = [np.ones(dates)]
    for mean, spread in itertools.product(means, (1, 0.7, 0.45)):
        tails.append(shares_in(mean, (mean + 0.5) * spread, dates, step))
    for last, share in itertools.product(range(1, 4 if step == 1 else 3), (0.6, 0.3, 0.1, 0.01)):
        tails.append(np.where(np.arange(dates) < dates - last, 1, share))
    shares: Floats = np.where(np.array(tails) > 0.99, 1, tails).clip(1e-3)
    return shares
