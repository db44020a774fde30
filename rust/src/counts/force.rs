//! The force of infection on every group at once, for the methods that step through time.

use crate::model::{Model, Regime};
use crate::random::{Stream, binomial};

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
    /// What one infectious person adds to the prevalence of each group.
    pub shares: Vec<f64>,
    in_place: Vec<f64>,
}

impl Force {
    /// `outside` is the rate at which each susceptible is infected from outside.
    pub fn new(model: &Model, regime: &Regime, shares: Vec<f64>, outside: f64) -> Self {
        let (disease, groups) = (&*regime.disease, shares.len());
        let mut entries: Vec<usize> = disease.entries.iter().flatten().map(|e| e.0).collect();
        entries.sort_unstable();
        entries.dedup();
        let chance = |state: usize, entry: usize| -> f64 {
            let matching = disease.entries[state].iter().filter(|e| e.0 == entry);
            matching.map(|e| e.1).sum()
        };
        let sources_of = |&entry: &usize| {
            let weights = disease.infectiousness.iter().enumerate();
            let weights = weights.map(|(state, weight)| (state, weight * chance(state, entry)));
            weights.filter(|source| source.1 > 0.0).collect()
        };
        let from_outside = |&entry: &usize| outside * chance(model.disease.susceptible, entry);
        Self {
            sources: entries.iter().map(sources_of).collect(),
            external: entries.iter().map(from_outside).collect(),
            rates: vec![0.0; entries.len() * groups],
            in_place: vec![0.0; groups],
            shares,
            entries,
        }
    }

    /// `cells` has a row of `stride` numbers for each group, the states first.
    pub fn update(&mut self, regime: &Regime, cells: &[f64], stride: usize) {
        let groups = self.shares.len();
        for (sources, rates) in self.sources.iter().zip(self.rates.chunks_mut(groups)) {
            for ((rate, row), share) in rates.iter_mut().zip(cells.chunks(stride)).zip(&self.shares)
            {
                let infectious: f64 = sources.iter().map(|&(s, weight)| row[s] * weight).sum();
                *rate = infectious.max(0.0) * share;
            }
            regime.meeting().force(rates, &mut self.in_place);
        }
    }

    /// The force on a group from within the population.
    pub fn within(&self, group: usize) -> f64 {
        self.rates
            .iter()
            .skip(group)
            .step_by(self.shares.len())
            .sum()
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
        .zip(&regime.disease.transitions);
    steps.map(|(step, &rate)| (rate, [step.from, step.to, step.flow]))
}

/// For each state, the transitions out of it that can happen.
pub fn exits_by_state(model: &Model, regime: &Regime) -> Vec<Vec<Exit>> {
    let mut exits = vec![Vec::new(); model.disease.own_states];
    for exit in transitions(model, regime).filter(|exit| exit.0 > 0.0) {
        exits[exit.1[0]].push(exit);
    }
    exits
}

pub fn total_rate(exits: &[Exit]) -> f64 {
    exits.iter().map(|exit| exit.0).sum()
}

/// Shares those who leave a state among its exits, in proportion to their rates.
#[inline(always)]
pub fn share_out(
    mut leaving: f64,
    exits: &[Exit],
    stream: &mut Stream,
    mut take: impl FnMut([usize; 3], f64),
) {
    let Some((last, others)) = exits.split_last() else {
        return;
    };
    for (index, &(rate, columns)) in others.iter().enumerate() {
        let taking = binomial(stream, leaving, rate / total_rate(&exits[index..]));
        take(columns, taking);
        leaving -= taking;
    }
    take(last.1, leaving);
}
