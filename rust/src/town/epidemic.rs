//! The events of an epidemic in a town, one by one.

use std::hint::black_box;

use rand::RngExt;
use rand_distr::Exp1;

use super::chances::{Chances, Step};
use super::confinement::is_confined;
use super::people::{FOUND, People};
use super::queue::{Event, Queue};
use super::services::Services;
use crate::engine::{Case, Control, Moment, STEPS_BETWEEN_CHECKS, Stretch, Tally, list_case};
use crate::error::{Error, Result};
use crate::live::LiveDisease;
use crate::model::town::{AGES, Cells};
use crate::model::{Model, Regime};
use crate::random::{Stream, StreamId, below};

/// An event's tag is a person's stamp, or this, or `FIRST_SERVICE` + the number of a service.
const FROM_OUTSIDE: u32 = 1 << u8::BITS;
pub(super) const FIRST_SERVICE: u32 = FROM_OUTSIDE + 1;

pub struct Town {
    pub(super) people: People,
    pub(super) queue: Queue,
    pub(super) tally: Tally,
    pub(super) stream: Stream,
    pub(super) disease: LiveDisease,
    pub(super) chances: Chances,
    pub(super) services: Services,
    /// By state.
    pub(super) is_infected: Vec<bool>,
    pub(super) is_dead: Vec<bool>,
    pub(super) cells: Cells,
    /// The rate at which infections from outside are proposed, and the rate of the next one planned.
    from_outside: [f64; 2],
    /// Whether rates have changed since people's next steps were drawn.
    plans_are_stale: bool,
    pub(super) cases: Option<Vec<Case>>,
    /// What went wrong within an event. It ends the run.
    pub(super) failure: Result<()>,
}

impl Town {
    pub fn new(model: &Model, cells: &Cells, id: StreamId, control: &Control) -> Result<Self> {
        let (disease, layout) = (&model.disease, model.blueprint().layout(control)?);
        let among = |list: &[usize]| (0..disease.states).map(|s| list.contains(&s)).collect();
        let mut town = Self {
            services: Services::new(model, cells, id)?,
            people: People::new(layout, cells, disease.susceptible)?,
            queue: Queue::new(model.days),
            tally: Tally::new(model),
            stream: id.epidemic(),
            disease: LiveDisease::default(),
            chances: Chances::default(),
            is_infected: among(&disease.infected),
            is_dead: among(&disease.dead),
            cells: cells.clone(),
            from_outside: [0.0; 2],
            plans_are_stale: true,
            cases: cells.line_list.then(Vec::new),
            failure: Ok(()),
        };
        for (index, &people) in town.people.layout.pyramids.iter().enumerate() {
            let cell = town.people.cells.at(index / AGES, index % AGES);
            town.tally.row(cell)[disease.susceptible] += f64::from(people);
        }
        // The starting cases need the disease's dispersion.
        let regime = model.regime(0.0, &vec![false; model.triggers.len()])?;
        town.disease.renew(model, &regime, &town.tally);
        town.chances.take_up_disease(model, &regime, &town.disease);
        let time = 0.0;
        town.start_cases(Moment {
            model,
            time,
            control,
        })?;
        Ok(town)
    }

    pub(super) fn take_up(&mut self, model: &Model, regime: &Regime) {
        if self.disease.renew(model, regime, &self.tally) {
            self.chances.take_up_disease(model, regime, &self.disease);
            self.plans_are_stale = true;
        }
        self.plans_are_stale |= (self.chances).take_up_dials(regime.dials(), &self.people.layout);
        self.from_outside[0] = regime.external_rate * self.chances.most_susceptible;
        self.services.take_up(regime);
    }

    /// Draws again whatever was planned at rates that no longer hold.
    pub(super) fn renew_plans(&mut self, at: Moment) -> Result<()> {
        if self.from_outside[0] != self.from_outside[1] {
            self.from_outside[1] = self.from_outside[0];
            self.queue.retain(|event| event.tag != FROM_OUTSIDE);
            self.plan_from_outside(at.time);
        }
        if !std::mem::take(&mut self.plans_are_stale) {
            return Ok(());
        }
        self.queue.retain(|event| event.tag >= FROM_OUTSIDE);
        let mut can_act = vec![false; at.model.disease.states];
        for class in &self.disease.classes {
            (class.exits.iter()).for_each(|exit| can_act[exit.1[0]] = true);
            (class.infectors.iter()).for_each(|infector| can_act[infector.0] = true);
        }
        for person in 0..self.people.all.len() {
            if person % STEPS_BETWEEN_CHECKS == 0 {
                at.control.check()?;
            }
            if can_act[usize::from(self.people.all[person].state)] {
                self.plan(person, self.people.cell(person), at.time);
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn rate_of(&self, person: usize, cell: usize) -> f64 {
        let own = &self.people.all[person];
        let stage = (self.chances).stage(self.disease.class_number(cell), own.state.into());
        (self.chances).rate(stage, own.factor, self.people.resident(person).places)
    }

    /// Draws the time of their next step, if they have one.
    #[inline(always)]
    fn plan(&mut self, person: usize, cell: usize, now: f64) {
        let rate = self.rate_of(person, cell);
        if rate > 0.0 {
            let time = now + self.stream.sample::<f64, _>(Exp1) / rate;
            (self.queue).push(time, person, self.people.all[person].stamp.into());
        }
    }

    fn plan_from_outside(&mut self, now: f64) {
        if self.from_outside[0] > 0.0 {
            let time = now + self.stream.sample::<f64, _>(Exp1) / self.from_outside[0];
            self.queue.push(time, 0, FROM_OUTSIDE);
        }
    }

    pub(super) fn run(&mut self, stretch: &Stretch, end: f64) -> Result<()> {
        for turn in 1_usize.. {
            // Reading a slice's people together overlaps the waits for memory.
            let (all, residents) = (&self.people.all, &self.people.layout.residents);
            let preview = |events: &[Event]| {
                let read = |event: &Event| {
                    let resident = residents.get(event.person as usize);
                    all[event.person as usize].state ^ resident.map_or(0, |one| one.places)
                };
                black_box(events.iter().fold(0, |sum, event| sum ^ read(event)));
            };
            let Some(event) = self.queue.pop(end, preview) else {
                break;
            };
            let (model, person, now) = (stretch.model, event.person as usize, event.time());
            if event.tag == u32::from(self.people.all[person].stamp) {
                self.step(model, person, now);
            } else if event.tag == FROM_OUTSIDE {
                self.come_from_outside(model, now);
            } else if let Some(service) = event.tag.checked_sub(FIRST_SERVICE) {
                self.serve(model, service as usize, person, now);
            }
            if turn % STEPS_BETWEEN_CHECKS == 0 {
                stretch.control.check()?;
                self.require_success()?;
            }
        }
        self.require_success()
    }

    pub(super) fn require_success(&mut self) -> Result<()> {
        if self.queue.out_of_memory {
            return Err(Error::Memory);
        }
        std::mem::replace(&mut self.failure, Ok(()))
    }

    #[inline(always)]
    fn step(&mut self, model: &Model, person: usize, now: f64) {
        let (own, cell) = (self.people.all[person], self.people.cell(person));
        let stage = (self.chances).stage(self.disease.class_number(cell), own.state.into());
        let places = self.people.resident(person).places;
        match (self.chances).step(stage, own.factor, places, &mut self.stream) {
            Step::Leave(columns) => self.progress(model, (person, cell), columns, now),
            Step::Contact(place) => self.meet(model, person, (place, stage.strain), now),
        }
        self.plan(person, cell, now);
    }

    #[inline(always)]
    fn progress(&mut self, model: &Model, who: (usize, usize), columns: [usize; 3], now: f64) {
        let ((person, cell), [from, to, flow]) = (who, columns);
        self.people.all[person].state = to as u16;
        self.tally.events += 1;
        self.tally
            .transfer(cell, [from, to, model.columns.width], 1.0);
        if self.is_infected[to] && !self.is_infected[from] {
            self.begin_case(person);
        } else if self.is_dead[to] {
            self.services
                .release(&mut self.people.all[person], cell, now);
        }
        if flow != model.columns.width {
            self.count(model, person, flow, now);
        }
    }

    #[inline(always)]
    fn meet(&mut self, model: &Model, infector: usize, (place, strain): (usize, usize), now: f64) {
        let (people, host) = (&self.people, self.people.host(infector));
        let Some(person) = people.layout.meet(host, place, &mut self.stream) else {
            return;
        };
        let (met, residents) = (&people.all[person], &people.layout.residents);
        if !self.chances.is_open[usize::from(met.state)] {
            return;
        }
        let mut weight = self.chances.made(&people.layout, host, place)
            * (self.chances).by_ages(residents[host].age, residents[person].age);
        if is_confined(met, now) || is_confined(&people.all[infector], now) {
            weight *= self.chances.when_isolated[place];
        }
        let (source, flow) = (
            Some((infector as u32, place as u8)),
            self.cells.place_flows[place],
        );
        if self.expose(model, person, (strain, weight), (flow, source), now) {
            let noted = self
                .services
                .note_infection(&self.people, infector, person, place);
            self.fail_if(noted);
            self.count(model, person, model.columns.infections, now);
        }
    }

    #[cold]
    fn come_from_outside(&mut self, model: &Model, now: f64) {
        let person = below(&mut self.stream, self.people.layout.residents.len());
        let (weight, flow) = (1.0 / self.chances.most_susceptible, model.columns.width);
        if !is_confined(&self.people.all[person], now)
            && self.expose(model, person, (0, weight), (flow, None), now)
        {
            self.count(model, person, model.columns.imports, now);
        }
        self.plan_from_outside(now);
    }

    /// Returns whether they were infected.
    #[inline(always)]
    fn expose(
        &mut self,
        model: &Model,
        person: usize,
        (strain, weight): (usize, f64),
        (flow, source): (usize, Option<(u32, u8)>),
        now: f64,
    ) -> bool {
        let (cell, from) = (
            self.people.cell(person),
            self.people.all[person].state.into(),
        );
        let who = (self.disease.class_number(cell), from);
        let Some(to) = self.chances.exposed(who, strain, weight, &mut self.stream) else {
            return false;
        };
        self.tally.events += 1;
        self.tally.transfer(cell, [from, to, flow], 1.0);
        self.begin_case(person);
        self.put(person, cell, to, now);
        if self.cases.is_some() {
            self.list(model, person, source, now);
        }
        true
    }

    #[inline(always)]
    pub(super) fn begin_case(&mut self, person: usize) {
        let own = &mut self.people.all[person];
        if own.factor > 0.0 {
            self.services.forget_infections(person);
        }
        own.factor = self.chances.own_factor(&mut self.stream);
        own.flags &= !FOUND;
    }

    /// Changes their state out of turn, so that any step that they had planned is void.
    #[inline(always)]
    pub(super) fn put(&mut self, person: usize, cell: usize, state: usize, now: f64) {
        let own = &mut self.people.all[person];
        (own.state, own.stamp) = (state as u16, own.stamp.wrapping_add(1));
        if self.is_dead[state] {
            self.services.release(own, cell, now);
        }
        if own.stamp == 0 {
            // Or a void step from long ago could pass for the new one.
            (self.queue)
                .retain(|event| event.person as usize != person || event.tag >= FROM_OUTSIDE);
        }
        if !self.plans_are_stale {
            self.plan(person, cell, now);
        }
    }

    #[cold]
    pub(super) fn list(
        &mut self,
        model: &Model,
        person: usize,
        source: Option<(u32, u8)>,
        now: f64,
    ) {
        let Some(cases) = &mut self.cases else {
            return;
        };
        let case = Case {
            time: now,
            person: person as u32,
            household: self.people.layout.household_of(self.people.host(person)) as u32,
            group: model.reported_group(self.people.cell(person)) as u32,
            source,
            state: model.disease.shown_as(self.people.all[person].state.into()) as u16,
        };
        let listed = list_case(cases, case);
        self.fail_if(listed);
    }

    #[inline(always)]
    pub(super) fn fail_if(&mut self, outcome: Result<()>) {
        if outcome.is_err() {
            self.failure = outcome;
        }
    }

    /// Whether no one has two steps planned, nor one that they cannot take.
    pub(super) fn plans_are_sound(&self) -> bool {
        let mut has_plan = vec![false; self.people.all.len()];
        self.plans_are_stale
            || self.queue.waiting().all(|event| {
                let person = event.person as usize;
                event.tag != u32::from(self.people.all[person].stamp)
                    || !std::mem::replace(&mut has_plan[person], true)
                        && self.rate_of(person, self.people.cell(person)) > 0.0
            })
    }
}
