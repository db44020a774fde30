//! The force of infection on every group at once, for the methods that step through time.

use super::census::{Census, mixing_of};
use crate::model::{Model, Regime};

#[derive(Default)]
pub struct Force {
    /// The states that a newly infected person can enter.
    pub entries: Vec<usize>,
    /// For each entry: (infector's state, infectiousness × chance of that entry).
    sources: Vec<Vec<(usize, f64)>>,
    /// For each entry, the rate of infection from outside.
    pub external: Vec<f64>,
    /// By entry, then group.
    pub rates: Vec<f64>,
    shares: Vec<f64>,
    in_place: Vec<f64>,
}

impl Force {
    pub fn new(model: &Model, regime: &Regime, census: &Census) -> Self {
        let mut entries: Vec<usize> = regime.entries.iter().flatten().map(|e| e.0).collect();
        entries.sort_unstable();
        entries.dedup();
        let chance = |state: usize, entry: usize| -> f64 {
            let matching = regime.entries[state].iter().filter(|e| e.0 == entry);
            matching.map(|e| e.1).sum()
        };
        let sources_of = |&entry: &usize| {
            let weights = regime.infectiousness.iter().enumerate();
            let weights = weights.map(|(state, weight)| (state, weight * chance(state, entry)));
            weights.filter(|source| source.1 > 0.0).collect()
        };
        let (groups, outside) = (census.sizes.len(), census.external_force(regime));
        let from_outside = |&entry: &usize| outside * chance(model.disease.susceptible, entry);
        Self {
            sources: entries.iter().map(sources_of).collect(),
            external: entries.iter().map(from_outside).collect(),
            rates: vec![0.0; entries.len() * groups],
            shares: (0..groups)
                .map(|group| census.share_of_one(group))
                .collect(),
            in_place: vec![0.0; regime.contact_rates.len()],
            entries,
        }
    }

    /// `cells` is laid out as a tally's.
    pub fn update(&mut self, model: &Model, regime: &Regime, cells: &[f64]) {
        let (mixing, groups) = (mixing_of(model, regime), self.shares.len());
        self.rates.fill(0.0);
        for (sources, rates) in self.sources.iter().zip(self.rates.chunks_mut(groups)) {
            self.in_place.fill(0.0);
            let rows = cells.chunks(model.columns.width + 1);
            for ((row, sheds), share) in rows.zip(&mixing.sheds).zip(&self.shares) {
                let infectious: f64 = sources.iter().map(|&(s, weight)| row[s] * weight).sum();
                if infectious > 0.0 {
                    for &(place, weight) in sheds {
                        self.in_place[place] += weight * infectious * share;
                    }
                }
            }
            let places = self.in_place.iter().zip(&regime.contact_rates);
            for ((prevalence, contact_rate), exposed) in places.zip(&mixing.exposed) {
                let force = prevalence * contact_rate;
                if force > 0.0 {
                    for &(group, weight) in exposed {
                        rates[group] += weight * force;
                    }
                }
            }
        }
    }

    /// Each way for a susceptible of `group` to be infected: (rate, [from, to, flow]).
    #[inline(always)]
    pub fn infections(&self, model: &Model, group: usize) -> impl Iterator<Item = Exit> {
        let (from, columns) = (model.disease.susceptible, &model.columns);
        self.entries
            .iter()
            .enumerate()
            .flat_map(move |(index, &to)| {
                let inside = self.rates[index * self.shares.len() + group];
                [
                    (inside, [from, to, columns.infections]),
                    (self.external[index], [from, to, columns.imports]),
                ]
            })
    }
}

/// The rate of a move for one person, and its columns: from, to, flow.
pub type Exit = (f64, [usize; 3]);

pub fn transitions<'a>(model: &'a Model, regime: &'a Regime) -> impl Iterator<Item = Exit> {
    let steps = model
        .disease
        .transitions
        .iter()
        .zip(&regime.transition_rates);
    steps.map(|(step, &rate)| (rate, [step.from, step.to, step.flow]))
}
