//! Testing and tracing. They have their own draws, so one that finds no one leaves a run as it was.

use rand::RngExt;

use super::confinement::Confinement;
use super::epidemic::{FIRST_SERVICE, Town};
use super::layout::Members;
use super::people::{FOUND, People, Person};
use crate::engine::{Moment, STEPS_BETWEEN_CHECKS, Tally};
use crate::error::Result;
use crate::memory::{reserve, zeroed};
use crate::model::town::{Cells, Selection, Service, ServiceColumns, Work};
use crate::model::{Model, Regime};
use crate::random::{Stream, StreamId, below, binomial};

pub struct Services {
    stream: Stream,
    columns: ServiceColumns,
    /// The numbers of those that are at work, and how much each service has done today.
    open: Vec<usize>,
    done: Vec<u64>,
    confinement: Confinement,
    infections: Infections,
}

/// Whom each case has infected, in groups that are too large for every member to be a contact.
#[derive(Default)]
struct Infections {
    /// By place: a group is too large if it has more others than this.
    most_contacts: Vec<usize>,
    /// By person: one more than the number of their latest link, or zero.
    latest: Vec<u32>,
    /// The place and the person infected, and the link before it as in `latest`.
    links: Vec<(u8, u32, u32)>,
}

impl Infections {
    fn by(&self, infector: usize, place: usize) -> impl Iterator<Item = usize> {
        let link = |number: u32| self.links.get((number as usize).wrapping_sub(1));
        let latest = self.latest.get(infector).and_then(|&number| link(number));
        let all = std::iter::successors(latest, move |earlier| link(earlier.2));
        (all.filter(move |link| usize::from(link.0) == place)).map(|link| link.1 as usize)
    }
}

impl Services {
    pub fn new(model: &Model, cells: &Cells, id: StreamId) -> Result<Self> {
        let mut most_contacts = vec![usize::MAX; cells.place_flows.len()];
        for service in &model.services {
            if let Work::Trace {
                chances,
                most_contacts: own,
            } = &service.work
            {
                let traced = most_contacts.iter_mut().zip(chances).filter(|p| *p.1 > 0.0);
                traced.for_each(|(most, _)| *most = (*most).min(*own));
            }
        }
        let counted = cells.count() * usize::from(!model.services.is_empty());
        Ok(Self {
            stream: id.services(),
            columns: cells.columns,
            open: Vec::new(),
            done: vec![0; model.services.len()],
            confinement: Confinement::new(model.days, counted)?,
            infections: Infections {
                most_contacts,
                ..Infections::default()
            },
        })
    }

    pub fn take_up(&mut self, regime: &Regime) {
        self.open.clone_from(&regime.services);
    }

    pub fn screens(&self, model: &Model) -> bool {
        let mut works = self.open.iter().map(|&number| &model.services[number].work);
        works.any(|work| matches!(work, Work::Test { on: None, .. }))
    }

    pub fn end_day(&mut self, day: usize, tally: &mut Tally) {
        self.done.fill(0);
        self.confinement.end_day(day);
        for (cell, &people) in self.confinement.people.iter().enumerate() {
            tally.row(cell)[self.columns.confined_days] = people.into();
        }
    }

    pub fn release(&mut self, person: &mut Person, cell: usize, now: f64) {
        if person.confined_until > 0 {
            self.confinement.release(person, cell, now);
        }
    }

    #[inline(always)]
    pub fn note_infection(
        &mut self,
        people: &People,
        infector: usize,
        person: usize,
        place: usize,
    ) -> Result<()> {
        let (known, most) = (&mut self.infections, people.all.len());
        let most_contacts = known.most_contacts[place];
        if most_contacts == usize::MAX
            || people.layout.group(people.host(infector), place).others() <= most_contacts
        {
            return Ok(());
        }
        if known.latest.is_empty() {
            known.latest = zeroed(most)?;
        } else if let more @ 1.. = most - known.latest.len() {
            reserve(&mut known.latest, more)?;
            known.latest.resize(most, 0);
        }
        reserve(&mut known.links, 1)?;
        (known.links).push((place as u8, person as u32, known.latest[infector]));
        known.latest[infector] = known.links.len() as u32;
        Ok(())
    }

    /// Of someone's earlier infection.
    #[inline(always)]
    pub fn forget_infections(&mut self, person: usize) {
        if let Some(latest) = self.infections.latest.get_mut(person) {
            *latest = 0;
        }
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance >= 1.0 || self.stream.random::<f64>() < chance
    }

    /// Uses up one of the day's tests or cases, if any is left.
    fn has_capacity(&mut self, number: usize, service: &Service) -> bool {
        let is_left = (service.most_a_day).is_none_or(|most| self.done[number] < most);
        self.done[number] += u64::from(is_left);
        is_left
    }

    /// A case's contacts in their group: everyone else, or in a large group all whom they have
    /// infected, and then others at random up to `most`.
    fn contacts(
        &mut self,
        (case, host): (usize, usize),
        (place, group): (usize, &Members),
        most: usize,
    ) -> Vec<usize> {
        let others = group.others();
        if others <= most {
            return (0..others).map(|seat| group.other(host, seat)).collect();
        }
        let mut contacts: Vec<usize> = self.infections.by(case, place).collect();
        loop {
            contacts.sort_unstable();
            contacts.dedup();
            if contacts.len() >= most {
                return contacts;
            }
            let random = |_| group.other(host, below(&mut self.stream, others));
            contacts.extend((contacts.len()..most).map(random));
        }
    }
}

impl Town {
    /// Counts someone in a flow, which may bring them to a test, or be their detection.
    #[inline(always)]
    pub(super) fn count(&mut self, model: &Model, person: usize, flow: usize, now: f64) {
        let is_detection = flow == self.services.columns.detected;
        if !is_detection {
            self.tally.count(self.people.cell(person), flow);
        }
        if self.people.all[person].flags & FOUND != 0 {
            return;
        }
        if is_detection {
            self.detect(model, person, now);
        } else if !self.services.open.is_empty() {
            self.offer_tests(model, person, flow, now);
        }
    }

    fn offer_tests(&mut self, model: &Model, person: usize, flow: usize, now: f64) {
        for turn in 0..self.services.open.len() {
            let number = self.services.open[turn];
            let service = &model.services[number];
            if let Work::Test {
                on,
                chance,
                sensitivity,
            } = service.work
                && on == Some(flow)
                && self.people.all[person].flags & FOUND == 0
                && self.people.is_among(person, &Selection::of(service.group))
                && self.services.happens(chance)
            {
                if self.services.has_capacity(number, service) {
                    self.test((number, service), person, sensitivity, now);
                } else {
                    (self.tally).count(self.people.cell(person), self.services.columns.untested);
                }
            }
        }
    }

    fn test(&mut self, service: (usize, &Service), person: usize, chance_positive: f64, now: f64) {
        (self.tally).count(self.people.cell(person), self.services.columns.tests);
        if chance_positive > 0.0 && self.services.happens(chance_positive) {
            self.people.all[person].flags |= FOUND;
            (self.queue).push(
                now + service.1.delay,
                person,
                FIRST_SERVICE + service.0 as u32,
            );
        }
    }

    /// The day's tests at random, which find the infectious who are not known yet.
    pub(super) fn screen(&mut self, at: Moment) -> Result<()> {
        for number in self.services.open.clone() {
            let service = &at.model.services[number];
            let Work::Test {
                on: None,
                chance,
                sensitivity,
            } = service.work
            else {
                continue;
            };
            let living = (0..self.is_dead.len()).filter(|&state| !self.is_dead[state]);
            let among = (service.group, living.collect::<Vec<_>>().into_iter());
            let most = service.most_a_day.map_or(f64::INFINITY, |most| most as f64);
            let wanted = |all, stream: &mut Stream| binomial(stream, all, chance).min(most);
            let mut stream = self.services.stream.clone();
            let picked = self.pick(at, among, wanted, &mut stream)?;
            self.services.stream = stream;
            for (turn, person) in picked.into_iter().map(|p| p as usize).enumerate() {
                if turn % STEPS_BETWEEN_CHECKS == 0 {
                    at.control.check()?;
                }
                let own = self.people.all[person];
                let class = self.disease.class_number(self.people.cell(person));
                let sheds = self.chances.stage(class, own.state.into()).infectiousness > 0.0;
                let is_new = sheds && own.flags & FOUND == 0;
                let chance_positive = if is_new { sensitivity } else { 0.0 };
                self.test((number, service), person, chance_positive, at.time);
            }
        }
        self.require_success()
    }

    /// A positive result comes in, or tracers reach a case's contacts.
    #[inline(never)]
    pub(super) fn serve(&mut self, model: &Model, number: usize, person: usize, now: f64) {
        let service = &model.services[number];
        let Work::Trace {
            chances,
            most_contacts,
        } = &service.work
        else {
            self.confine(person, now, service.confinement_days);
            return self.detect(model, person, now);
        };
        let (layout, host) = (self.people.layout.clone(), self.people.host(person));
        for (place, &chance) in chances.iter().enumerate() {
            if chance == 0.0
                || !layout.residents[host].is_in(place)
                || self.chances.made(&layout, host, place) == 0.0
            {
                continue;
            }
            let group = (place, &layout.group(host, place));
            for contact in (self.services).contacts((person, host), group, *most_contacts) {
                if self.services.happens(chance)
                    && self.confine(contact, now, service.confinement_days)
                {
                    (self.tally).count(self.people.cell(contact), self.services.columns.traced);
                }
            }
        }
    }

    /// Returns whether that starts or lengthens their time inside.
    #[inline(always)]
    fn confine(&mut self, person: usize, now: f64, days: f64) -> bool {
        let (cell, own) = (self.people.cell(person), &mut self.people.all[person]);
        !self.is_dead[usize::from(own.state)]
            && (self.services.confinement).confine(own, cell, now, days)
    }

    fn detect(&mut self, model: &Model, person: usize, now: f64) {
        let cell = self.people.cell(person);
        self.people.all[person].flags |= FOUND;
        self.tally.count(cell, self.services.columns.detected);
        for turn in 0..self.services.open.len() {
            let number = self.services.open[turn];
            let service = &model.services[number];
            if matches!(service.work, Work::Test { .. })
                || !self.people.is_among(person, &Selection::of(service.group))
            {
                continue;
            }
            if self.services.has_capacity(number, service) {
                (self.queue).push(now + service.delay, person, FIRST_SERVICE + number as u32);
            } else {
                self.tally.count(cell, self.services.columns.untraced);
            }
        }
    }
}
