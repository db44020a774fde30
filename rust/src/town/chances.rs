//! What can happen to a person next, and how likely each thing is.
//!
//! Contacts are proposed at a ceiling over each place's rate, as if everyone were as susceptible
//! and infectious as any, and then thinned. So rates can move under their ceilings without anyone's
//! next event being drawn again.

use std::ops::Range;

use rand::RngExt;
use rand_distr::Gamma;

use super::layout::Layout;
use crate::live::{Exit, LiveDisease};
use crate::model::dials::CONTACT_RATE;
use crate::model::town::TownDials;
use crate::model::{Model, Regime, Route};
use crate::random::Stream;

/// A ceiling is put this far over a rate that has risen past it, as that may go on rising.
const HEADROOM: f64 = 1.25;

/// One state, for one class of people.
#[derive(Default)]
pub struct Stage {
    pub leaving: f64,
    pub infectiousness: f64,
    pub strain: usize,
    exits: Range<usize>,
}

pub enum Step {
    /// From, to and flow.
    Leave([usize; 3]),
    Contact(usize),
}

#[derive(Default)]
pub struct Chances {
    states: usize,
    strains: usize,
    /// By class, then state.
    stages: Vec<Stage>,
    exits: Vec<Exit>,
    /// By class, strain and state.
    routes: Vec<Vec<Route>>,
    pub is_open: Vec<bool>,
    /// Of any state.
    pub most_susceptible: f64,
    spread: Option<Gamma<f64>>,
    /// By place.
    ceilings: Vec<f64>,
    /// For each set of places, the sum of their ceilings.
    ceiling_sums: Vec<f64>,
    /// By place: its rate over its ceiling.
    kept: Vec<f64>,
    pub when_isolated: Vec<f64>,
    /// By age.
    susceptibility: Vec<f64>,
    infectiousness: Vec<f64>,
    /// By place, then district. Empty if all are 1.
    local: Vec<f64>,
}

impl Chances {
    pub fn take_up_disease(&mut self, model: &Model, regime: &Regime, disease: &LiveDisease) {
        let states = model.disease.states;
        (self.states, self.strains) = (states, disease.classes[0].routes.len());
        (self.stages, self.exits, self.routes) = Default::default();
        for class in &disease.classes {
            let (first, mut exits) = (self.stages.len(), class.exits.clone());
            self.stages.resize_with(first + states, Stage::default);
            exits.sort_by_key(|exit| exit.1[0]);
            for own in exits.chunk_by(|a, b| a.1[0] == b.1[0]) {
                let stage = &mut self.stages[first + own[0].1[0]];
                stage.leaving = own.iter().map(|exit| exit.0).sum();
                stage.exits = self.exits.len()..self.exits.len() + own.len();
                self.exits.extend(own);
            }
            for &(state, weight, strain) in &class.infectors {
                let stage = &mut self.stages[first + state];
                (stage.infectiousness, stage.strain) = (weight, strain);
            }
            for routes in &class.routes {
                let first = self.routes.len();
                self.routes.resize(first + states, Vec::new());
                (routes.iter()).for_each(|&route| self.routes[first + route.0].push(route));
            }
        }
        self.is_open.clone_from(&disease.is_open);
        let each = disease.classes.iter().map(|class| class.most_susceptible());
        self.most_susceptible = each.fold(0.0, f64::max);
        let shape = regime.disease.dispersion;
        self.spread = shape.and_then(|shape| Gamma::new(shape, 1.0 / shape).ok());
    }

    /// Returns whether the ceilings have moved.
    pub fn take_up_dials(&mut self, dials: &[f64], layout: &Layout) -> bool {
        let (places, districts) = (layout.places.len(), layout.districts.groups());
        let own = TownDials::of(dials, places, districts);
        let highest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        let by_district = (own.local_factors.iter()).zip(own.local_mobility.iter().cycle());
        self.local = by_district.map(|(a, b)| a * b).collect();
        let of_people = highest(own.susceptibility) * highest(own.infectiousness);
        let rates: Vec<f64> = (own.rates.iter().map(|rate| rate * dials[CONTACT_RATE])).collect();
        let needed: Vec<f64> = (rates.iter().zip(self.local.chunks(districts)))
            .map(|(rate, local)| rate * highest(local) * of_people * self.most_susceptible)
            .collect();
        let suits = |(need, ceiling): (&f64, &f64)| (ceiling / 2.0..=*ceiling).contains(need);
        let moves = self.ceilings.len() < places || !needed.iter().zip(&self.ceilings).all(suits);
        if moves {
            self.move_ceilings(&needed);
        }
        let share =
            |(rate, &ceiling): (&f64, &f64)| if ceiling > 0.0 { rate / ceiling } else { 0.0 };
        self.kept = rates.iter().zip(&self.ceilings).map(share).collect();
        self.when_isolated = own.when_isolated.to_vec();
        self.susceptibility = own.susceptibility.to_vec();
        self.infectiousness = own.infectiousness.to_vec();
        if self.local.iter().all(|&factor| factor == 1.0) {
            self.local.clear();
        }
        moves
    }

    fn move_ceilings(&mut self, needed: &[f64]) {
        self.ceilings.resize(needed.len(), f64::INFINITY);
        self.ceiling_sums = vec![0.0];
        for (ceiling, &need) in self.ceilings.iter_mut().zip(needed) {
            *ceiling = need * if need > *ceiling { HEADROOM } else { 1.0 };
            let with_this = self.ceiling_sums.iter().map(|sum| sum + *ceiling);
            self.ceiling_sums.extend(with_this.collect::<Vec<_>>());
        }
    }

    /// What a new case's infectiousness is multiplied by.
    #[inline(always)]
    pub fn own_factor(&self, stream: &mut Stream) -> f32 {
        self.spread.map_or(1.0, |law| stream.sample(law) as f32)
    }

    #[inline(always)]
    pub fn stage(&self, class: usize, state: usize) -> &Stage {
        &self.stages[class * self.states + state]
    }

    /// Of any step at all, for someone with that factor in those places.
    #[inline(always)]
    pub fn rate(&self, stage: &Stage, factor: f32, places: u16) -> f64 {
        let weight = stage.infectiousness * f64::from(factor);
        stage.leaving + weight * self.ceiling_sums[usize::from(places)]
    }

    /// Their `rate` must be above zero.
    #[inline(always)]
    pub fn step(&self, stage: &Stage, factor: f32, places: u16, stream: &mut Stream) -> Step {
        let mut point = stream.random::<f64>() * self.rate(stage, factor, places);
        if point < stage.leaving {
            let exits = &self.exits[stage.exits.clone()];
            let found = exits[..exits.len() - 1].iter().find(|exit| {
                point -= exit.0;
                point < 0.0
            });
            return Step::Leave(found.unwrap_or(&exits[exits.len() - 1]).1);
        }
        point = (point - stage.leaving) / (stage.infectiousness * f64::from(factor));
        let mut left = places;
        loop {
            let place = left.trailing_zeros() as usize;
            (left, point) = (left & (left - 1), point - self.ceilings[place]);
            if point < 0.0 || left == 0 {
                return Step::Contact(place);
            }
        }
    }

    /// The share of the contacts proposed in a member's group that are made. Zero if it is closed.
    #[inline(always)]
    pub fn made(&self, layout: &Layout, member: usize, place: usize) -> f64 {
        if self.local.is_empty() {
            return self.kept[place];
        }
        let district = layout.site(member, place);
        self.kept[place] * self.local[place * layout.districts.groups() + district]
    }

    #[inline(always)]
    pub fn by_ages(&self, infector: u8, met: u8) -> f64 {
        self.infectiousness[usize::from(infector)] * self.susceptibility[usize::from(met)]
    }

    /// The state that someone exposed to a strain enters, if any. `weight` multiplies the chance.
    #[inline(always)]
    pub fn exposed(
        &self,
        (class, state): (usize, usize),
        strain: usize,
        weight: f64,
        stream: &mut Stream,
    ) -> Option<usize> {
        let mut point: f64 = stream.random();
        let routes = &self.routes[(class * self.strains + strain) * self.states + state];
        let found = routes.iter().find(|route| {
            point -= route.2 * weight;
            point < 0.0
        });
        found.map(|route| route.1)
    }

    pub fn strains(&self) -> usize {
        self.strains
    }
}
