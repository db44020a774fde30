//! Gillespie's method over individuals in nested groups.
//!
//! An event is drawn down a tree: lane, outcome (a transition, or a contact at some level),
//! person, and for a contact one other member of that person's group. An infector makes contacts
//! at β_l a day and each falls on a given other member with chance 1 / (size − 1), which is the
//! model's force of infection exactly. Contacts that meet no susceptible change nothing.
//!
//! So that such misses cannot swamp a run, an infector whose lowest groups have no susceptibles
//! left is moved to a lane without those levels. Lane `floor × states + state` holds the people
//! who make no contacts below level `floor`.

mod partition;
mod town;

use crate::engine::{Case, Control, Engine, STEPS_BETWEEN_CHECKS, Stretch, Tally};
use crate::error::{Error, Result, require};
use crate::lanes::{Kind, Lanes, Outcome, fill_menu};
use crate::model::{Action, Hierarchy, Model, Placement, Regime};
use crate::random::{Stream, StreamId, below};
use town::Town;

/// Misses in a row after which it pays to look for exhausted groups.
const PATIENCE: u32 = 64;
const MAX_CASES: usize = 50_000_000;

pub struct Gillespie {
    town: Town,
    lanes: Lanes,
    /// The people in each lane. Susceptibles are found through the town and are in none.
    pools: Vec<Vec<u32>>,
    tally: Tally,
    stream: Stream,
    states: usize,
    susceptible: usize,
    report_level: usize,
    level_flows: Vec<usize>,
    misses: u32,
    cases: Option<Vec<Case>>,
}

impl Gillespie {
    pub fn new(model: &Model, shape: &Hierarchy, id: StreamId, control: &Control) -> Result<Self> {
        let mut engine = Self {
            town: Town::new(&shape.levels, id.layout(), control)?,
            lanes: Lanes::default(),
            pools: vec![Vec::new(); model.disease.states],
            tally: Tally::new(model),
            stream: id.epidemic(),
            states: model.disease.states,
            susceptible: model.disease.susceptible,
            report_level: shape.report_level,
            level_flows: shape.levels.iter().map(|level| level.flow).collect(),
            misses: 0,
            cases: shape.line_list.then(Vec::new),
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
                self.list_case(time, person, placement.state, None);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn group_of(&self, person: usize) -> usize {
        self.town.levels[self.report_level].group_of(person)
    }

    /// Moves a susceptible to `state`, everywhere but in the lanes.
    #[inline(always)]
    fn enter(&mut self, person: usize, state: usize, flow: usize) {
        self.town.remove_susceptible(person);
        self.pools[state].push(person as u32);
        let group = self.group_of(person);
        self.tally
            .transfer(group, [self.susceptible, state, flow], 1.0);
    }

    #[inline(always)]
    fn list_case(&mut self, time: f64, person: usize, state: usize, source: Option<(u32, u8)>) {
        if let Some(cases) = &mut self.cases {
            cases.push(Case {
                time,
                person: person as u32,
                household: self.town.levels[0].group_of(person) as u32,
                group: self.town.levels[self.report_level].group_of(person) as u32,
                source,
                state: state as u16,
            });
        }
    }

    /// Sends everyone back to floor zero, since a group may have susceptibles again.
    fn reopen_levels(&mut self) {
        for (lane, pool) in self.pools.split_off(self.states).into_iter().enumerate() {
            self.pools[lane % self.states].extend(pool);
        }
    }

    fn lane_counts(&self) -> Vec<f64> {
        let mut counts: Vec<f64> = self.pools.iter().map(|pool| pool.len() as f64).collect();
        counts[self.susceptible] = self.town.susceptibles() as f64;
        counts
    }

    #[inline(always)]
    fn apply(&mut self, stretch: &Stretch, lane: usize, outcome: Outcome, time: f64) {
        let [state, to, flow] = [outcome.state, outcome.to, outcome.flow].map(usize::from);
        let slot = below(&mut self.stream, self.pools[lane].len());
        if outcome.kind == Kind::Progress {
            let person = self.pools[lane].swap_remove(slot);
            let next_lane = lane - state + to;
            self.pools[next_lane].push(person);
            self.lanes.move_one(lane, next_lane);
            let group = self.group_of(person as usize);
            self.tally.transfer(group, [state, to, flow], 1.0);
        } else if outcome.kind == Kind::Contact {
            let infector = self.pools[lane][slot];
            let level = outcome.level.into();
            let Some(person) = self.town.meet(infector as usize, level, &mut self.stream) else {
                self.misses += 1;
                if self.misses > PATIENCE {
                    self.raise_floor(stretch, lane, slot);
                }
                return;
            };
            self.enter(person, to, flow);
            self.lanes.move_one(self.susceptible, to);
            let group = self.group_of(person);
            self.tally.row(group)[stretch.model.columns.infections] += 1.0;
            self.list_case(time, person, to, Some((infector, outcome.level)));
        } else if !self.apply_rare(stretch, lane, slot, outcome, time) {
            return;
        }
        self.misses = 0;
        self.tally.events += 1;
    }

    /// Returns whether anything happened.
    #[cold]
    fn apply_rare(
        &mut self,
        stretch: &Stretch,
        lane: usize,
        slot: usize,
        outcome: Outcome,
        time: f64,
    ) -> bool {
        let [state, to, flow] = [outcome.state, outcome.to, outcome.flow].map(usize::from);
        match outcome.kind {
            Kind::Leave => {
                let person = self.town.random_susceptible(&mut self.stream);
                self.enter(person, to, flow);
                self.lanes.move_one(lane, to);
                if flow == stretch.model.columns.imports {
                    self.list_case(time, person, to, None);
                }
            }
            Kind::Wane => {
                let person = self.pools[lane].swap_remove(slot) as usize;
                let was_exhausted = self.town.exhausted_levels(person) > 0;
                self.town.restore_susceptible(person);
                self.lanes.move_one(lane, to);
                let group = self.group_of(person);
                self.tally.transfer(group, [state, to, flow], 1.0);
                if was_exhausted && self.pools.len() > self.states {
                    self.reopen_levels();
                    self.adopt(stretch.model, stretch.regime);
                }
            }
            _ => return false,
        }
        true
    }

    #[cold]
    fn raise_floor(&mut self, stretch: &Stretch, lane: usize, slot: usize) {
        self.misses = PATIENCE;
        let floor = self.town.exhausted_levels(self.pools[lane][slot] as usize);
        let higher_lane = floor * self.states + lane % self.states;
        if higher_lane <= lane {
            return;
        }
        if higher_lane >= self.pools.len() {
            self.pools.resize((floor + 1) * self.states, Vec::new());
            self.adopt(stretch.model, stretch.regime);
        }
        let person = self.pools[lane].swap_remove(slot);
        self.pools[higher_lane].push(person);
        self.lanes.move_one(lane, higher_lane);
    }
}

impl Engine for Gillespie {
    fn act(&mut self, model: &Model, action: &Action, time: f64, control: &Control) -> Result<()> {
        match action {
            Action::Import(cases) => self.place(model, cases, model.columns.imports, time, control),
            Action::Activate(share) => self.activate(model, *share, control),
        }
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) {
        let external_rate = regime.external_rate / self.town.people() as f64;
        self.lanes.rebuild(&self.lane_counts(), |lane, menu| {
            let (floor, state) = (lane / self.states, lane % self.states);
            let contacts = (floor..self.level_flows.len())
                .map(|level| (level, regime.contact_rates[level], self.level_flows[level]));
            let outside = (external_rate, model.columns.imports);
            fill_menu(menu, (&model.disease, regime), state, contacts, outside);
        });
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        let mut time_left = stretch.end - stretch.start;
        loop {
            for _ in 0..STEPS_BETWEEN_CHECKS {
                let Some((lane, outcome)) = self.lanes.draw(&mut self.stream, &mut time_left)
                else {
                    return Ok(());
                };
                self.apply(&stretch, lane, outcome, stretch.end - time_left);
            }
            stretch.control.check()?;
            require(
                self.cases
                    .as_ref()
                    .is_none_or(|cases| cases.len() <= MAX_CASES),
                "output.line_list: one run passed the limit of 50,000,000 cases",
            )?;
        }
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }

    fn is_consistent(&self) -> bool {
        let counts = self.lane_counts();
        let in_state = |state: usize| counts[state..].iter().step_by(self.states).sum::<f64>();
        let belongs = |lane: usize, person: usize| {
            !self.town.is_infectable_or_inactive(person)
                && self.town.exhausted_levels(person) >= lane / self.states
        };
        self.lanes.agrees_with(&counts)
            && self.town.sums_are_right()
            && (0..self.states).all(|state| in_state(state) == self.tally.total(state))
            && (self.pools.iter().enumerate())
                .all(|(lane, pool)| pool.iter().all(|&person| belongs(lane, person as usize)))
    }

    fn take_cases(&mut self) -> Vec<Case> {
        self.cases.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
