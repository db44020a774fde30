//! The Feller–Kendall method: exact events over counts, with a branch of the rate tree per group.
//!
//! Contacts are drawn from the infector's side as if each group had `upper_bounds[group]`
//! susceptibles, and kept with chance susceptibles / upper bound. An event therefore touches two
//! buckets, however the groups are coupled. The upper bounds are lowered once the contacts thrown
//! away have cost as much as doing so. Where people return to the susceptible state, an upper bound
//! leaves room for them: more each time that it is passed, and less each time that it has wasted
//! contacts.
//!
//! People count towards an upper bound by their susceptibility. With births and deaths, a group
//! makes contacts as if it had its fewest people, and those too are thinned to the truth.

use rand::RngExt;

use super::Stepper;
use super::census::Census;
use super::fast_path::Table;
use super::turnover::TOO_MANY;
use super::weighted_rows::WeightedRows;
use crate::engines::Interval;
use crate::engines::exact::fast_path::{FastPathProgress, fast_stream};
use crate::engines::exact::propensities::{self, Contact, Kind};
use crate::engines::exact::{self, Burst, Event, Exact, Sampler};
use crate::error::{Result, require};
use crate::math::random::Stream;
use crate::memory::reserve;
use crate::model::validate::MAX_COUNT;
use crate::model::{CurrentRates, Model, Population};

/// With births and deaths, the share of a group that may go before its bounds are renewed.
const SLACK: f64 = 1.0 / 32.0;
/// On the fast path, the share of contacts that must meet a susceptible for the bound to stay.
const FEWEST_MET: f64 = 0.875;

#[derive(Clone)]
pub struct FellerKendall {
    census: Census,
    stream: Stream,
    sampler: Sampler,
    states: usize,
    susceptible: usize,
    upper_bounds: Vec<f64>,
    /// The share of its usual room that each upper bound leaves. Zero if no one can return.
    room: Vec<f64>,
    /// For each group, where its contacts happen; for each place, whom they fall on.
    places: WeightedRows,
    targets: WeightedRows,
    group_of_bucket: Vec<u32>,
    misses_left: usize,
    /// With births and deaths: the size under which each group's contacts would be too few.
    fewest: Vec<f64>,
    too_many: bool,
    /// Whether the disease is plain and people return to its susceptible state.
    plain_returns: bool,
    table: Table,
}

impl FellerKendall {
    pub fn new(model: &Model, census: Census, stream: Stream) -> Self {
        let (disease, groups) = (&model.disease, census.sizes.len());
        let buckets = 0..groups * disease.states;
        Self {
            census,
            stream,
            sampler: Sampler::new(groups, disease.states),
            states: disease.states,
            susceptible: disease.susceptible,
            upper_bounds: vec![0.0; groups],
            room: vec![0.0; groups],
            places: WeightedRows::default(),
            targets: WeightedRows::default(),
            group_of_bucket: buckets
                .map(|bucket| (bucket / disease.states) as u32)
                .collect(),
            misses_left: 0,
            fewest: vec![0.0; model.turnover().len()],
            too_many: false,
            plain_returns: false,
            table: Table::default(),
        }
    }

    #[inline(always)]
    fn count(&self, group: usize, state: usize) -> f64 {
        self.sampler.count(group * self.states + state)
    }

    #[inline(always)]
    fn susceptibles(&self, group: usize) -> f64 {
        weighted_susceptibles(
            &self.census,
            group,
            |state| self.count(group, state),
            self.susceptible,
        )
    }

    fn living(&self, group: usize) -> f64 {
        let states = self.census.disease.living.iter();
        states.map(|&state| self.count(group, state)).sum()
    }

    #[inline(always)]
    fn group_met_by(&mut self, group: usize) -> usize {
        if self.upper_bounds.len() == 1 {
            return group;
        }
        let place = self.places.draw(group, &mut self.stream);
        self.targets.draw(place, &mut self.stream)
    }

    #[inline(always)]
    fn miss(&mut self, interval: &Interval, group: usize) {
        self.misses_left -= 1;
        if self.misses_left == 0 {
            self.renew_upper_bounds(interval, group, 0.25);
        }
    }

    #[inline(always)]
    fn move_one(&mut self, group: usize, [from, to, flow]: [usize; 3]) {
        let first_bucket = group * self.states;
        self.sampler
            .move_one(first_bucket + from, first_bucket + to);
        self.census.tally.count(group, flow);
        self.census.tally.events += 1;
    }

    #[inline(never)]
    fn apply_other(&mut self, interval: &Interval, event: &Event, group: usize) {
        let [from, to, flow] = event.outcome.columns();
        let life = interval.model.turnover().get(group);
        let joined = match (event.outcome.kind, life) {
            (Kind::Exposure, _) => return self.expose(interval, group, to, flow),
            (Kind::Birth, Some(life)) => Some(life.born_into),
            (Kind::Ageing, Some(life)) => Some(life.ages_into),
            (Kind::Death, _) => None,
            _ => {
                self.move_one(group, [from, to, flow]);
                return self.keep_bounds(interval, group);
            }
        };
        if event.outcome.kind != Kind::Birth {
            self.sampler.remove_one(event.bucket);
        }
        self.census.tally.count(joined.unwrap_or(group), flow);
        self.census.tally.events += 1;
        if let Some(joined) = joined {
            self.sampler.add_one(joined * self.states + to);
            self.keep_bounds(interval, joined);
        }
        self.keep_bounds(interval, group);
    }

    fn expose(&mut self, interval: &Interval, infectors: usize, strain: usize, flow: usize) {
        let group = self.group_met_by(infectors);
        let mut point = self.stream.random::<f64>() * self.upper_bounds[group];
        if let (Some(&fewest), Population::Counts(groups)) =
            (self.fewest.get(infectors), &interval.model.population)
        {
            point *=
                most_share(interval.model, fewest) / groups.share_of_one(self.living(infectors));
        }
        let taken = self.census.disease.class(group).routes[strain]
            .iter()
            .find(|route| {
                point -= self.count(group, route.0) * route.2;
                point < 0.0
            });
        let Some(&(from, to, _)) = taken else {
            return self.miss(interval, group);
        };
        self.move_one(group, [from, to, flow]);
        if self.census.disease.is_open[to] || !self.fewest.is_empty() {
            self.keep_bounds(interval, group);
        }
    }

    #[inline(always)]
    fn keep_bounds(&mut self, interval: &Interval, group: usize) {
        if self.susceptibles(group) > self.upper_bounds[group] {
            self.renew_upper_bounds(interval, group, 2.0);
        } else if (self.fewest.get(group)).is_some_and(|&fewest| self.living(group) < fewest) {
            self.renew_upper_bounds(interval, group, 1.0);
        }
    }

    /// Within an interval only the sampler's counts are kept, and the census catches up here.
    fn update_census(&mut self) {
        for group in 0..self.upper_bounds.len() {
            for state in 0..self.states {
                self.census.tally.row(group)[state] =
                    self.sampler.count(group * self.states + state);
            }
        }
    }

    /// Multiplies the room of the group that called for it by `change`.
    #[cold]
    fn renew_upper_bounds(&mut self, interval: &Interval, group: usize, change: f64) {
        if self.room[group] > 0.0 {
            self.room[group] =
                (self.room[group] * change).clamp(1.0 / self.census.sizes[group], 1.0);
        }
        self.update_census();
        self.set_upper_bounds(interval.model, interval.current);
    }

    #[inline(never)]
    fn set_upper_bounds(&mut self, model: &Model, current: &CurrentRates) {
        let (census, states, groups) = (&self.census, self.states, self.upper_bounds.len());
        for group in 0..groups {
            let count = |state| census.tally.get(group, state);
            let now = weighted_susceptibles(census, group, count, self.susceptible);
            let size = census.sizes[group];
            let upper_bound = now + (self.room[group] * (now / 8.0 + size / 64.0)).floor();
            self.upper_bounds[group] = if census.disease.is_plain {
                size.min(upper_bound)
            } else {
                upper_bound
            };
        }
        for (group, fewest) in self.fewest.iter_mut().enumerate() {
            *fewest = (census.living(group) * (1.0 - SLACK)).floor();
            self.too_many |= *fewest > MAX_COUNT;
        }
        let meeting = current.meeting();
        let exposed = (0..groups).map(|place| meeting.exposed_in(place));
        self.targets
            .refill(exposed, |group| self.upper_bounds[group]);
        let draw_of = |place: usize| meeting.groups[place].contact_rate * self.targets.total(place);
        self.places
            .refill((0..groups).map(|group| meeting.places_of(group)), draw_of);

        let external_force = census.external_force(current);
        let count = |bucket| census.tally.get(bucket / states, bucket % states);
        self.sampler.reset(count, |group, propensities| {
            let fewest = self.fewest.get(group);
            let share = fewest.map_or(census.shares[group], |&size| most_share(model, size));
            let contact = Contact {
                level: 0,
                rate: self.places.total(group) * share,
                flow: model.columns.infections,
            };
            let disease = (model, &census.disease);
            propensities::fill(
                propensities,
                disease,
                group,
                external_force,
                [contact].into_iter(),
            );
            // Counts, unlike a hierarchy's positions, then have one bound to keep, and `apply`
            // keeps it.
            if census.disease.is_plain {
                let changes = propensities
                    .iter_mut()
                    .filter(|item| item.1.kind == Kind::Change);
                changes.for_each(|item| item.1.kind = Kind::Progress);
            }
        });
        let own_states = states - model.disease.added.len().min(states - 1);
        self.misses_left = 6 * groups * own_states + self.targets.entries.len();
    }
}

#[inline(always)]
fn weighted_susceptibles(
    census: &Census,
    group: usize,
    count: impl Fn(usize) -> f64,
    susceptible: usize,
) -> f64 {
    if census.disease.is_plain {
        return count(susceptible);
    }
    let open = census.disease.class(group).open.iter();
    open.map(|&(state, weight)| count(state) * weight).sum()
}

/// The most that one person can add to the prevalence of a group of at least this size.
fn most_share(model: &Model, fewest: f64) -> f64 {
    let excludes_self = matches!(&model.population, Population::Counts(g) if g.excludes_self);
    1.0 / (fewest - f64::from(u8::from(excludes_self))).max(1.0)
}

impl Exact for FellerKendall {
    #[inline(always)]
    fn sampling(&mut self) -> (&mut Sampler, &mut Stream) {
        (&mut self.sampler, &mut self.stream)
    }

    #[inline(always)]
    fn apply(&mut self, interval: &Interval, event: &Event, _: u32) {
        let mut group = self.group_of_bucket[event.bucket] as usize;
        let [mut from, to, flow] = event.outcome.columns();
        if event.outcome.kind == Kind::Contact {
            group = self.group_met_by(group);
            from = self.susceptible;
            if self.stream.random::<f64>() * self.upper_bounds[group] >= self.count(group, from) {
                return self.miss(interval, group);
            }
        } else if event.outcome.kind != Kind::Progress {
            return self.apply_other(interval, event, group);
        }
        self.move_one(group, [from, to, flow]);
        // Checked after every move: the processor predicts this, but not which moves are returns.
        if self.plain_returns && self.count(group, self.susceptible) > self.upper_bounds[group] {
            self.renew_upper_bounds(interval, group, 2.0);
        }
    }

    #[inline(always)]
    fn try_fast_path(
        &mut self,
        interval: &Interval,
        step: u32,
        last: u32,
    ) -> Option<FastPathProgress> {
        if self.upper_bounds.len() > 1 || !self.census.disease.is_plain || self.plain_returns {
            return None;
        }
        let (view, upper_bound) = (self.sampler.view(), self.upper_bounds[0]);
        if !self.table.build(&view, self.susceptible, upper_bound) {
            return None;
        }
        // Waste is reckoned only afterwards, so this bounds it.
        let limit = *view.empty_positions_left as u32 + 64;
        let most = (last - step).min(limit);
        let stream = fast_stream(&mut self.stream);
        let (over, events) = self.table.run(view, self.census.tally.row(0), most, stream);
        let drawn = over.unwrap_or(most);
        self.census.tally.events += events;
        self.census.tally.fast_path_events += events;
        if self.count(0, self.susceptible) < FEWEST_MET * upper_bound {
            self.renew_upper_bounds(interval, 0, 1.0);
        } else {
            self.sampler.waste(drawn as usize - events as usize);
        }
        // If it stopped only because no candidate was left, the rest of the burst is known to be
        // empty. A retuning must then come at its end, or that time would be drawn for twice.
        let is_at_the_end = over.is_none() && most < limit && self.sampler.retuned;
        Some(FastPathProgress {
            step: step + drawn + u32::from(is_at_the_end),
            left_over: None,
        })
    }

    fn end_burst(&mut self, _: &Burst) -> Result<()> {
        require(!self.too_many, TOO_MANY)
    }
}

impl Stepper for FellerKendall {
    fn census(&self) -> &Census {
        &self.census
    }

    fn parts(&mut self) -> (&mut Census, Option<&mut Stream>) {
        (&mut self.census, Some(&mut self.stream))
    }

    fn adopt(&mut self, model: &Model, current: &CurrentRates) -> Result<()> {
        for rows in [&mut self.places, &mut self.targets] {
            rows.entries.clear();
            reserve(&mut rows.entries, current.meeting().links())?;
        }
        if self.census.adopt(model, current) {
            let (disease, steps) = (&self.census.disease, &model.disease.transitions);
            let returns = (steps.iter()).any(|s| disease.is_live[s.from] && disease.is_open[s.to]);
            self.plain_returns = disease.is_plain && returns;
            let routes = || {
                disease
                    .classes
                    .iter()
                    .flat_map(|c| c.routes.iter().flatten())
            };
            if returns || !self.fewest.is_empty() || routes().any(|r| disease.is_open[r.1]) {
                (self.room.iter_mut().filter(|room| **room == 0.0)).for_each(|room| *room = 1.0);
            }
        }
        self.set_upper_bounds(model, current);
        Ok(())
    }

    fn advance(&mut self, interval: Interval) -> Result<()> {
        exact::advance(self, interval)?;
        self.update_census();
        Ok(())
    }

    fn is_consistent(&self) -> bool {
        let count = |bucket| {
            self.census
                .tally
                .get(bucket / self.states, bucket % self.states)
        };
        self.sampler.agrees_with(count)
            && (0..self.upper_bounds.len())
                .all(|group| self.susceptibles(group) <= self.upper_bounds[group])
            && (self.fewest.iter().enumerate()).all(|(group, &fewest)| self.living(group) >= fewest)
    }
}
