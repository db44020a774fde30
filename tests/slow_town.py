"""A plain simulator of a small town, which shares nothing with pyepi's.

It is Gillespie's direct method from the susceptibles' side: before each event it works out
everyone's rate from scratch. Results, tracers and releases wait in a list, and cut a draw short.
"""

import math
from collections import Counter

import numpy as np

S, E, INFECTIOUS, R = range(4)
LATENT_DAYS, INFECTIOUS_DAYS = 2, 5


class SlowTown:
    """`groups` has each person's group in each place, or None. The rest are a scenario's keys."""

    def __init__(self, groups, places, policy, dispersion, random):
        self.groups, self.policy, self.random = groups, policy, random
        self.test, self.trace = policy["test"], policy["trace"]
        self.size = size = len(next(iter(groups.values())))
        self.others = {
            name: [
                [j for j in range(size) if j != i and own[i] is not None and own[j] == own[i]]
                for i in range(size)
            ]
            for name, own in groups.items()
        }
        # By (place, infector, person met).
        self.rates = np.zeros((len(places), size, size))
        for rates, place in zip(self.rates, places, strict=True):
            for person, others in enumerate(self.others[place["name"]]):
                rates[person, others] = place["contact_rate"] / max(len(others), 1)
        self.names = [place["name"] for place in places]
        self.kept = np.array([place.get("when_isolated", 0) for place in places])[:, None, None]
        self.dispersion = dispersion

    def run(self, cases, days):
        self.state, self.until = np.full(self.size, S), np.zeros(self.size)
        self.state[self.random.choice(self.size, cases, replace=False)] = E
        shape = self.dispersion
        self.factor = (
            self.random.gamma(shape, 1 / shape, self.size) if shape else np.ones(self.size)
        )
        self.totals, self.used, self.found = Counter(infected=cases), Counter(), set()
        self.infectees, self.now, self.waiting = {}, 0.0, []
        for day in range(days):
            if self.test["on"] == "random":
                self.waiting.append((day + 0.5, self.screen, ()))
            self.go_on(day + 1)
            self.totals["confined_days"] += (self.until >= day + 1).sum()
        return self.totals

    def go_on(self, end):
        while True:
            is_in = self.until > self.now
            stop = min([end, *(one[0] for one in self.waiting), *self.until[is_in]])
            if self.step(stop, is_in):
                continue
            due = [one for one in self.waiting if one[0] == stop]
            if stop == end:
                return
            self.waiting = [one for one in self.waiting if one[0] != stop]
            for _, action, arguments in due:
                action(*arguments)

    def step(self, stop, is_in):
        """Returns whether something happened before `stop`."""
        leaving = (self.state == E) / LATENT_DAYS + (self.state == INFECTIOUS) / INFECTIOUS_DAYS
        if not leaving.any():
            self.now = stop
            return False
        pairs = np.outer(self.factor * (self.state == INFECTIOUS), self.state == S)
        forces = self.rates * pairs * np.where(is_in[:, None] | is_in, self.kept, 1)
        sums = np.append(leaving, forces).cumsum()
        self.now = min(stop, self.now + self.random.exponential(1 / sums[-1]))
        if self.now == stop:
            return False
        chosen = int(np.searchsorted(sums, self.random.random() * sums[-1], side="right"))
        if chosen < self.size:
            self.state[chosen] += 1
            if self.state[chosen] == INFECTIOUS and self.test["on"] == "onsets":
                self.offer(chosen)
        else:
            place, infector, person = np.unravel_index(chosen - self.size, forces.shape)
            self.state[person] = E
            self.infectees.setdefault((infector, self.names[place]), []).append(person)
            self.totals.update(["infected", f"infections_{self.names[place]}"])
        return True

    def is_open(self):
        return self.policy["day"] <= self.now < self.policy.get("until", math.inf)

    def uses(self, what, most):
        today = what, int(self.now)
        self.used[today] += 1
        return self.used[today] <= most

    def offer(self, person):
        if self.is_open() and self.random.random() < self.test["chance"]:
            if self.uses("tests", self.test["per_day"]):
                self.sample(person)
            else:
                self.totals["untested"] += 1

    def screen(self):
        if self.is_open():
            willing = np.flatnonzero(self.random.random(self.size) < self.test["chance"])
            for person in self.random.permutation(willing)[: self.test["per_day"]]:
                self.sample(person)

    def sample(self, person):
        self.totals["tests"] += 1
        is_new = self.state[person] == INFECTIOUS and person not in self.found
        if is_new and self.random.random() < self.test["sensitivity"]:
            self.found.add(person)
            self.waiting.append((self.now + self.test["delay"], self.detect, (person,)))

    def detect(self, person):
        self.totals["detected"] += 1
        self.until[person] = max(self.until[person], self.now + self.test["isolation_days"])
        if self.is_open() and self.uses("cases", self.trace["cases_per_day"]):
            self.waiting.append((self.now + self.trace["delay"], self.reach, (person,)))
        elif self.is_open():
            self.totals["untraced"] += 1

    def reach(self, case):
        most, end = self.trace["most_contacts"], self.now + self.trace["quarantine_days"]
        for name, chance in self.trace["chance"].items():
            contacts = self.others[name][case]
            if len(contacts) > most:
                known = self.infectees.get((case, name), [])
                rest = self.random.permutation([one for one in contacts if one not in known])
                contacts = [*known, *rest[: max(0, most - len(known))]]
            for person in contacts:
                if self.random.random() < chance and self.until[person] < end:
                    self.until[person] = end
                    self.totals["traced"] += 1
