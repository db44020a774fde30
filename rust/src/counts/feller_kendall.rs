//! The Feller–Kendall method: exact events over counts, with a branch of the rate tree per group.
//!
//! Contacts are drawn from the infector's side as if each group had `ceilings[group]`
//! susceptibles, and kept with chance susceptibles / ceiling. An event therefore touches two
//! lanes, however the groups are coupled. The ceilings are lowered once the contacts thrown away
//! have cost as much as doing so. Where people return to the susceptible state, a ceiling leaves
//! room for them: more each time that it is passed, and less each time that it has wasted contacts.

use rand::RngExt;

use super::Stepper;
use super::census::Census;
use crate::engine::Stretch;
use crate::error::Result;
use crate::exact::menu::{self, Contact, Kind};
use crate::exact::{self, Event, Exact, Sampler};
use crate::memory::reserve;
use crate::model::{Model, Regime};
use crate::random::Stream;

/// Sparse rows of weights, to draw a column from.
#[derive(Default)]
struct WeightedRows {
    starts: Vec<usize>,
    /// (running sum within the row, column)
    entries: Vec<(f64, usize)>,
}

impl WeightedRows {
    fn refill<Row: Iterator<Item = (usize, f64)>>(
        &mut self,
        rows: impl Iterator<Item = Row>,
        scale: impl Fn(usize) -> f64,
    ) {
        self.starts.clear();
        self.entries.clear();
        self.starts.push(0);
        for row in rows {
            let mut sum = 0.0;
            for (column, weight) in row {
                let weight = weight * scale(column);
                if weight > 0.0 {
                    sum += weight;
                    self.entries.push((sum, column));
                }
            }
            self.starts.push(self.entries.len());
        }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[(f64, usize)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    fn total(&self, row: usize) -> f64 {
        self.row(row).last().map_or(0.0, |entry| entry.0)
    }

    /// The row must have a weight above zero.
    #[inline(always)]
    fn draw(&self, row: usize, stream: &mut Stream) -> usize {
        let row = self.row(row);
        let (last, rest) = (row[row.len() - 1], &row[..row.len() - 1]);
        if rest.is_empty() {
            return last.1;
        }
        let point = stream.random::<f64>() * last.0;
        row[rest.partition_point(|entry| entry.0 <= point)].1
    }
}

pub struct FellerKendall {
    census: Census,
    stream: Stream,
    sampler: Sampler,
    states: usize,
    susceptible: usize,
    ceilings: Vec<f64>,
    /// The share of its usual room that each ceiling leaves. Zero if no one can return.
    room: Vec<f64>,
    /// For each group, where its contacts happen; for each place, whom they fall on.
    places: WeightedRows,
    targets: WeightedRows,
    group_of_lane: Vec<u32>,
    misses_left: usize,
}

impl FellerKendall {
    pub fn new(model: &Model, census: Census, stream: Stream) -> Self {
        let (disease, groups) = (&model.disease, census.sizes.len());
        let lanes = 0..groups * disease.states;
        let immunity_wanes =
            (disease.transitions.iter()).any(|step| step.to == disease.susceptible);
        Self {
            census,
            stream,
            sampler: Sampler::new(groups, disease.states),
            states: disease.states,
            susceptible: disease.susceptible,
            ceilings: vec![0.0; groups],
            room: vec![f64::from(u8::from(immunity_wanes)); groups],
            places: WeightedRows::default(),
            targets: WeightedRows::default(),
            group_of_lane: lanes.map(|lane| (lane / disease.states) as u32).collect(),
            misses_left: 0,
        }
    }

    #[inline(always)]
    fn susceptibles(&self, group: usize) -> f64 {
        self.sampler.count(group * self.states + self.susceptible)
    }

    /// Within a stretch only the sampler's counts are kept, and the census catches up here.
    fn update_census(&mut self) {
        for group in 0..self.ceilings.len() {
            for state in 0..self.states {
                self.census.tally.row(group)[state] =
                    self.sampler.count(group * self.states + state);
            }
        }
    }

    /// Multiplies the room of the group that called for it by `change`.
    #[cold]
    fn renew_ceilings(&mut self, stretch: &Stretch, group: usize, change: f64) {
        if self.room[group] > 0.0 {
            self.room[group] =
                (self.room[group] * change).clamp(1.0 / self.census.sizes[group], 1.0);
        }
        self.update_census();
        self.set_ceilings(stretch.model, stretch.regime);
    }

    #[inline(never)]
    fn set_ceilings(&mut self, model: &Model, regime: &Regime) {
        let (census, states, groups) = (&self.census, self.states, self.ceilings.len());
        for group in 0..groups {
            let (now, size) = (
                census.tally.get(group, self.susceptible),
                census.sizes[group],
            );
            let room = (self.room[group] * (now / 8.0 + size / 64.0)).floor();
            self.ceilings[group] = size.min(now + room);
        }
        let meeting = regime.meeting();
        let exposed = (0..groups).map(|place| meeting.exposed_in(place));
        self.targets.refill(exposed, |group| self.ceilings[group]);
        let draw_of = |place: usize| meeting.groups[place].contact_rate * self.targets.total(place);
        self.places
            .refill((0..groups).map(|group| meeting.places_of(group)), draw_of);

        let external_force = census.external_force(regime);
        let count = |lane| census.tally.get(lane / states, lane % states);
        self.sampler.reset(count, |group, menu| {
            let contact = Contact {
                level: 0,
                rate: self.places.total(group) * census.shares[group],
                flow: model.columns.infections,
            };
            menu::fill(menu, model, regime, external_force, [contact].into_iter());
        });
        self.misses_left = 6 * groups * model.disease.own_states + self.targets.entries.len();
    }
}

impl Exact for FellerKendall {
    #[inline(always)]
    fn sampling(&mut self) -> (&mut Sampler, &mut Stream) {
        (&mut self.sampler, &mut self.stream)
    }

    #[inline(always)]
    fn apply(&mut self, stretch: &Stretch, event: &Event, _: u32) {
        let mut group = self.group_of_lane[event.lane] as usize;
        let [mut from, to, flow] = event.outcome.columns();
        if event.outcome.kind == Kind::Contact {
            if self.ceilings.len() > 1 {
                let place = self.places.draw(group, &mut self.stream);
                group = self.targets.draw(place, &mut self.stream);
            }
            from = self.susceptible;
            if self.stream.random::<f64>() * self.ceilings[group] >= self.susceptibles(group) {
                self.misses_left -= 1;
                if self.misses_left == 0 {
                    self.renew_ceilings(stretch, group, 0.25);
                }
                return;
            }
        }
        let first_lane = group * self.states;
        self.sampler.move_one(first_lane + from, first_lane + to);
        self.census.tally.count(group, flow);
        self.census.tally.events += 1;
        if to == self.susceptible && self.susceptibles(group) > self.ceilings[group] {
            self.renew_ceilings(stretch, group, 2.0);
        }
    }
}

impl Stepper for FellerKendall {
    fn census(&self) -> &Census {
        &self.census
    }

    fn parts(&mut self) -> (&mut Census, Option<&mut Stream>) {
        (&mut self.census, Some(&mut self.stream))
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) -> Result<()> {
        for rows in [&mut self.places, &mut self.targets] {
            rows.entries.clear();
            reserve(&mut rows.entries, regime.meeting().links())?;
        }
        self.set_ceilings(model, regime);
        Ok(())
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        exact::advance(self, stretch)?;
        self.update_census();
        Ok(())
    }

    fn is_consistent(&self) -> bool {
        let count = |lane| {
            self.census
                .tally
                .get(lane / self.states, lane % self.states)
        };
        self.sampler.agrees_with(count)
            && (0..self.ceilings.len())
                .all(|group| self.susceptibles(group) <= self.ceilings[group])
    }
}
