//! The event sampler of both exact engines.
//!
//! People whose rates are equal share a lane, and each lane is a leaf of the rate tree. A draw
//! gives the time of the next event, its lane, and which of that lane's outcomes it is.

use rand::RngExt;
use rand_distr::Exp1;

use crate::model::{Disease, Regime};
use crate::random::Stream;
use crate::rate_tree::RateTree;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    /// A spontaneous transition between two states, neither of them the susceptible one.
    Progress,
    /// A contact, which infects if it meets a susceptible.
    Contact,
    /// A susceptible is infected from outside, or leaves by a spontaneous transition.
    Leave,
    /// A return to the susceptible state.
    Wane,
    /// The sliver that rounding a lane's rate upward adds.
    #[default]
    Nothing,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub kind: Kind,
    /// For a contact in a hierarchy, the level where it happens.
    pub level: u8,
    /// The state of the person that the lane holds.
    pub state: u16,
    /// The state entered, by that person or by the one whom they infect.
    pub to: u16,
    pub flow: u16,
}

/// What one person in a lane can do, and at what rate.
pub type Menu = Vec<(f64, Outcome)>;

/// Fills `menu` for a person in `state` who makes contacts at the given (level, rate)s.
pub fn fill_menu(
    menu: &mut Menu,
    (disease, regime): (&Disease, &Regime),
    state: usize,
    contacts: impl Iterator<Item = (usize, f64, usize)>,
    (external_rate, imports): (f64, usize),
) {
    let mut offer = |rate: f64, kind, level: usize, to: usize, flow: usize| {
        if rate > 0.0 {
            let (level, state, to, flow) = (level as u8, state as u16, to as u16, flow as u16);
            let outcome = Outcome {
                kind,
                level,
                state,
                to,
                flow,
            };
            menu.push((rate, outcome));
        }
    };
    let susceptible = state == disease.susceptible;
    for (step, &rate) in disease.transitions.iter().zip(&regime.transition_rates) {
        if step.from == state {
            let kind = match (susceptible, step.to == disease.susceptible) {
                (true, _) => Kind::Leave,
                (_, true) => Kind::Wane,
                _ => Kind::Progress,
            };
            offer(rate, kind, 0, step.to, step.flow);
        }
    }
    if susceptible {
        for &(entry, chance) in &regime.entries[state] {
            offer(external_rate * chance, Kind::Leave, 0, entry, imports);
        }
    }
    for (level, rate, flow) in contacts {
        for &(entry, chance) in &regime.entries[state] {
            let rate = rate * regime.infectiousness[state] * chance;
            offer(rate, Kind::Contact, level, entry, flow);
        }
    }
}

#[derive(Default)]
pub struct Lanes {
    tree: RateTree,
    /// The rate of one person in each lane.
    rates: Vec<f64>,
    /// For each lane, `stride` running sums of its outcomes' rates.
    thresholds: Vec<f64>,
    /// For each lane, `stride` + 1 outcomes, the spare ones `Nothing`.
    outcomes: Vec<Outcome>,
    stride: usize,
    menus: Vec<Menu>,
}

impl Lanes {
    /// Starts afresh with `counts[lane]` people in each lane; `fill` writes a lane's menu.
    pub fn rebuild(&mut self, counts: &[f64], mut fill: impl FnMut(usize, &mut Menu)) {
        self.menus.resize_with(counts.len(), Menu::new);
        for (lane, menu) in self.menus.iter_mut().enumerate() {
            menu.clear();
            fill(lane, menu);
        }
        self.stride = self.menus.iter().map(Vec::len).max().unwrap_or(0);
        self.rates.clear();
        self.thresholds.clear();
        self.outcomes.clear();
        for menu in &self.menus {
            let mut sum = 0.0;
            for slot in 0..self.stride {
                let (rate, outcome) = menu.get(slot).copied().unwrap_or_default();
                sum += rate;
                self.thresholds.push(sum);
                self.outcomes.push(outcome);
            }
            self.outcomes.push(Outcome::default());
            self.rates.push(sum);
        }
        self.round_rates_up(counts.iter().sum());
        self.tree = self.tree_of(counts);
    }

    /// Puts the rates on a grid on which the tree's sums are exact. The excess is drawn as
    /// `Nothing`, so the real outcomes keep their true rates.
    fn round_rates_up(&mut self, people: f64) {
        let ceiling = self
            .rates
            .iter()
            .fold(1.0, |most, rate| (rate * people).max(most));
        let power_of_two = f64::from_bits(ceiling.to_bits() & f64::INFINITY.to_bits());
        let quantum = power_of_two * 2.0 * f64::EPSILON;
        for rate in &mut self.rates {
            *rate = (*rate / quantum).ceil() * quantum;
        }
    }

    fn tree_of(&self, counts: &[f64]) -> RateTree {
        RateTree::new(counts.iter().zip(&self.rates).map(|(n, rate)| n * rate))
    }

    pub fn agrees_with(&self, counts: &[f64]) -> bool {
        self.tree == self.tree_of(counts)
    }

    /// Draws the next event and takes its wait from `time_left`, unless it would come too late.
    /// Waits are memoryless, so dropping that one leaves the process exact.
    #[inline(always)]
    pub fn draw(&self, stream: &mut Stream, time_left: &mut f64) -> Option<(usize, Outcome)> {
        let total = self.tree.total();
        let wait: f64 = stream.sample(Exp1);
        if wait >= total * *time_left {
            return None;
        }
        *time_left -= wait / total;
        let lane = self.tree.find(stream.random::<f64>() * total);
        let point = stream.random::<f64>() * self.rates[lane];
        let thresholds = &self.thresholds[lane * self.stride..][..self.stride];
        let slot: usize = thresholds
            .iter()
            .map(|&sum| usize::from(sum <= point))
            .sum();
        Some((lane, self.outcomes[lane * (self.stride + 1) + slot]))
    }

    #[inline(always)]
    pub fn move_one(&mut self, from: usize, to: usize) {
        self.tree
            .shift((from, self.rates[from]), (to, self.rates[to]));
    }
}
