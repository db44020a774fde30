//! Gillespie's method over individuals in nested groups.
//!
//! An event is drawn down a tree: branch, outcome (a transition, or a contact at some level),
//! person, and for a contact one other member of that person's group. An infector makes contacts
//! at β_l a day and each falls on a given other member with chance 1 / (size − 1), which is the
//! model's force of infection exactly. Contacts that meet no susceptible change nothing.
//!
//! So that such misses cannot swamp a run, an infector whose lowest groups have no susceptibles
//! left moves to a branch without those levels. Branch `floor` holds the people who make no
//! contacts below level `floor`.

mod line_list;
mod partition;
mod town;

use crate::engine::{Case, Control, Engine, Stretch, Tally};
use crate::error::{Error, Result};
use crate::exact::menu::{self, Contact, Kind};
use crate::exact::{self, Burst, Event, Exact, Sampler};
use crate::model::{Action, Hierarchy, Model, Placement, Regime};
use crate::random::{Stream, StreamId};
use crate::vaccine::Vaccinated;
use line_list::LineList;
use town::Town;

/// Misses in a row after which it pays to look for exhausted groups.
const PATIENCE: u32 = 64;

pub struct Gillespie {
    town: Town,
    sampler: Sampler,
    /// The people in each lane. Susceptibles are found through the town and are in none.
    pools: Vec<Vec<u32>>,
    tally: Tally,
    stream: Stream,
    states: usize,
    susceptible: usize,
    report_level: usize,
    by_group: bool,
    level_flows: Vec<usize>,
    vaccinated: Vaccinated,
    misses: u32,
    any_floor_raised: bool,
    line_list: Option<LineList>,
}

impl Gillespie {
    pub fn new(model: &Model, shape: &Hierarchy, id: StreamId, control: &Control) -> Result<Self> {
        let (floors, states) = (shape.levels.len() + 1, model.disease.states);
        let mut engine = Self {
            town: Town::new(&shape.levels, id.layout(), control)?,
            sampler: Sampler::new(floors, states),
            pools: vec![Vec::new(); floors * states],
            tally: Tally::new(model),
            stream: id.epidemic(),
            states,
            susceptible: model.disease.susceptible,
            report_level: shape.report_level,
            by_group: model.groups() > 1,
            level_flows: shape.levels.iter().map(|level| level.flow).collect(),
            vaccinated: Vaccinated::default(),
            misses: 0,
            any_floor_raised: false,
            line_list: shape.line_list.then(|| LineList::new(id.line_list())),
        };
        let reported = &engine.town.levels[shape.report_level];
        for group in 0..reported.groups() {
            engine.tally.row(group)[model.columns.inactive] = reported.members(group).len() as f64;
        }
        engine.activate(model, shape.active_fraction, control)?;

        let wanted: f64 = model.initial.iter().map(|placement| placement.count).sum();
        let active = engine.town.susceptibles();
        if wanted > active as f64 {
            return Err(Error::Input(format!(
                "initial: {wanted} starting cases, but the households drawn for run {} have only \
                 {active} active people",
                id.run
            )));
        }
        for placement in &model.initial {
            engine.place(model, placement, model.columns.width, 0.0, control)?;
        }
        Ok(engine)
    }

    fn activate(&mut self, model: &Model, share: f64, control: &Control) -> Result<()> {
        let columns = [
            model.columns.inactive,
            self.susceptible,
            model.columns.width,
        ];
        self.town.activate(share, control, |levels, members| {
            let group = levels[self.report_level].group_of(members.start);
            self.tally.transfer(group, columns, members.len() as f64);
        })?;
        self.reopen_levels();
        Ok(())
    }

    fn place(
        &mut self,
        model: &Model,
        placement: &Placement,
        flow: usize,
        time: f64,
        control: &Control,
    ) -> Result<()> {
        for _ in 0..self.town.susceptibles().min(placement.count as usize) {
            control.check()?;
            let person = self.town.random_susceptible(&mut self.stream);
            self.enter(person, placement.state, flow);
            if model.disease.infected.contains(&placement.state) {
                let case = self.case(person, placement.state, None);
                if let Some(list) = &mut self.line_list {
                    list.cases.push(Case { time, ..case });
                }
            }
        }
        self.update_tally();
        Ok(())
    }

    #[inline(always)]
    fn group_of(&self, person: usize) -> usize {
        self.town.levels[self.report_level].group_of(person)
    }

    /// With one group to report, the states are counted only by the pools until a stretch ends.
    #[inline(always)]
    fn record(&mut self, person: usize, columns: [usize; 3]) {
        if self.by_group {
            self.tally.transfer(self.group_of(person), columns, 1.0);
        } else {
            self.tally.count(0, columns[2]);
        }
    }

    fn update_tally(&mut self) {
        if !self.by_group {
            for state in 0..self.states {
                self.tally.row(0)[state] = self.people_in_state(state);
            }
        }
    }

    fn people_in_state(&self, state: usize) -> f64 {
        let lanes = (state..self.pools.len()).step_by(self.states);
        lanes
            .map(|lane| people_in(lane, &self.pools, &self.town, self.susceptible))
            .sum()
    }

    /// Moves a susceptible to `state`, everywhere but in the sampler.
    #[inline(always)]
    fn enter(&mut self, person: usize, state: usize, flow: usize) {
        self.town.remove_susceptible(person);
        self.pools[state].push(person as u32);
        self.record(person, [self.susceptible, state, flow]);
    }

    fn case(&self, person: usize, state: usize, source: Option<(u32, u8)>) -> Case {
        Case {
            time: 0.0,
            person: person as u32,
            household: self.town.levels[0].group_of(person) as u32,
            group: self.group_of(person) as u32,
            source,
            state: state as u16,
        }
    }

    #[cold]
    fn list_case(&mut self, step: u32, person: usize, state: usize, source: Option<(u32, u8)>) {
        let case = self.case(person, state, source);
        if let Some(list) = &mut self.line_list {
            list.add_undated(step, case);
        }
    }

    /// Sends everyone back to floor zero, since a group may have susceptibles again.
    fn reopen_levels(&mut self) {
        let (ground, raised) = self.pools.split_at_mut(self.states);
        for (lane, pool) in raised.iter_mut().enumerate() {
            ground[lane % self.states].append(pool);
        }
        self.any_floor_raised = false;
    }

    /// Kept apart, so that the common kinds are told apart by a test and not by a jump table.
    #[cold]
    #[inline(never)]
    fn apply_rare(&mut self, stretch: &Stretch, event: &Event, step: u32) {
        if event.outcome.kind == Kind::Leave {
            self.leave_susceptible(stretch, event, step);
        } else {
            self.wane(stretch, event);
        }
    }

    fn leave_susceptible(&mut self, stretch: &Stretch, event: &Event, step: u32) {
        let [_, to, flow] = event.outcome.columns();
        let person = self.town.random_susceptible(&mut self.stream);
        self.enter(person, to, flow);
        self.sampler.move_one(event.lane, to);
        if flow == stretch.model.columns.imports {
            self.list_case(step, person, to, None);
        }
    }

    fn wane(&mut self, stretch: &Stretch, event: &Event) {
        let person = self.pools[event.lane].swap_remove(event.seat as usize) as usize;
        let reopens = self.any_floor_raised && self.town.exhausted_levels(person) > 0;
        self.town.restore_susceptible(person);
        self.sampler.move_one(event.lane, self.susceptible);
        self.record(person, event.outcome.columns());
        if reopens {
            self.reopen_levels();
            self.adopt(stretch.model, stretch.regime);
        }
    }

    #[cold]
    fn raise_floor(&mut self, lane: usize, seat: usize) {
        self.misses = PATIENCE;
        let floor = self.town.exhausted_levels(self.pools[lane][seat] as usize);
        let higher_lane = floor * self.states + lane % self.states;
        if higher_lane > lane {
            let person = self.pools[lane].swap_remove(seat);
            self.pools[higher_lane].push(person);
            self.sampler.move_one(lane, higher_lane);
            self.any_floor_raised = true;
        }
    }
}

fn people_in(lane: usize, pools: &[Vec<u32>], town: &Town, susceptible: usize) -> f64 {
    let count = if lane == susceptible {
        town.susceptibles()
    } else {
        pools[lane].len()
    };
    count as f64
}

impl Exact for Gillespie {
    #[inline(always)]
    fn sampling(&mut self) -> (&mut Sampler, &mut Stream) {
        (&mut self.sampler, &mut self.stream)
    }

    #[inline(always)]
    fn apply(&mut self, stretch: &Stretch, event: &Event, step: u32) {
        let (lane, seat, outcome) = (event.lane, event.seat as usize, event.outcome);
        let [state, to, flow] = outcome.columns();
        if outcome.kind == Kind::Contact {
            let infector = self.pools[lane][seat];
            let met = self
                .town
                .meet(infector as usize, outcome.level.into(), &mut self.stream);
            let Some(person) = met else {
                self.misses += 1;
                if self.misses > PATIENCE {
                    self.raise_floor(lane, seat);
                }
                return;
            };
            self.enter(person, to, flow);
            self.sampler.move_one(self.susceptible, to);
            self.tally.row(self.group_of(person))[stretch.model.columns.infections] += 1.0;
            if self.line_list.is_some() {
                self.list_case(step, person, to, Some((infector, outcome.level)));
            }
        } else if outcome.kind == Kind::Progress {
            let person = self.pools[lane].swap_remove(seat);
            let next_lane = lane - state + to;
            self.pools[next_lane].push(person);
            self.sampler.move_one(lane, next_lane);
            self.record(person as usize, [state, to, flow]);
        } else {
            self.apply_rare(stretch, event, step);
        }
        self.misses = 0;
        self.tally.events += 1;
    }

    fn end_burst(&mut self, burst: &Burst) -> Result<()> {
        self.line_list
            .as_mut()
            .map_or(Ok(()), |list| list.date(burst))
    }
}

impl Engine for Gillespie {
    fn act(&mut self, model: &Model, action: &Action, time: f64, control: &Control) -> Result<()> {
        match action {
            Action::Import(cases) => self.place(model, cases, model.columns.imports, time, control),
            Action::Activate(share) => self.activate(model, *share, control),
            Action::Vaccinate {
                doses,
                effectiveness,
            } => {
                let people = (
                    self.town.active_people as f64,
                    self.town.susceptibles() as f64,
                );
                let offer = (doses.count, *effectiveness);
                let (given, count) = self.vaccinated.give(offer, people, Some(&mut self.stream));
                // Doses are not followed to their groups, so all are counted in one.
                self.tally.row(doses.group)[model.columns.doses] += given;
                self.place(
                    model,
                    &Placement { count, ..*doses },
                    model.columns.width,
                    time,
                    control,
                )
            }
            Action::Arrive(_) => Ok(()),
        }
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) {
        let external_force = regime.external_rate / self.town.people() as f64;
        let count = |lane| people_in(lane, &self.pools, &self.town, self.susceptible);
        self.sampler.reset(count, |floor, menu| {
            let contacts = (floor..self.level_flows.len()).map(|level| Contact {
                level,
                rate: regime.contact_rates[level],
                flow: self.level_flows[level],
            });
            menu::fill(menu, model, regime, external_force, contacts);
        });
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        exact::advance(self, stretch)?;
        self.update_tally();
        Ok(())
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }

    fn is_consistent(&self) -> bool {
        let count = |lane| people_in(lane, &self.pools, &self.town, self.susceptible);
        let belongs = |lane: usize, person: usize| {
            !self.town.is_infectable_or_inactive(person)
                && self.town.exhausted_levels(person) >= lane / self.states
        };
        self.sampler.agrees_with(count)
            && self.town.sums_are_right()
            && (0..self.states).all(|state| self.people_in_state(state) == self.tally.total(state))
            && (self.pools.iter().enumerate())
                .all(|(lane, pool)| pool.iter().all(|&person| belongs(lane, person as usize)))
    }

    fn take_cases(&mut self) -> Vec<Case> {
        let list = self.line_list.as_mut();
        list.map(|list| std::mem::take(&mut list.cases))
            .unwrap_or_default()
    }
}
