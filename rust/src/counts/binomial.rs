//! The chain binomial: rates are held for a step, and the people who leave a state are drawn once
//! and then shared among its exits, so that no count can go negative.

use super::census::Census;
use super::force::{Exit, Force, transitions};
use crate::engine::{Control, Engine, Stretch, Tally};
use crate::error::Result;
use crate::model::{Action, Model, Regime};
use crate::random::{Stream, binomial};

pub struct ChainBinomial {
    census: Census,
    stream: Stream,
    steps_a_day: f64,
    force: Force,
    /// For each state, its spontaneous exits, and the chance of taking one within `length` days.
    exits: Vec<Vec<Exit>>,
    chances: Vec<f64>,
    length: f64,
    /// Scratch space.
    before: Vec<f64>,
    ways_out: Vec<Exit>,
}

fn total_rate(exits: &[Exit]) -> f64 {
    exits.iter().map(|exit| exit.0).sum()
}

fn chance_within(length: f64, exits: &[Exit]) -> f64 {
    -(-total_rate(exits) * length).exp_m1()
}

impl ChainBinomial {
    pub fn new(census: Census, stream: Stream, steps_a_day: u32) -> Self {
        Self {
            census,
            stream,
            steps_a_day: steps_a_day.into(),
            force: Force::default(),
            exits: Vec::new(),
            chances: Vec::new(),
            length: 0.0,
            before: Vec::new(),
            ways_out: Vec::new(),
        }
    }

    fn step(&mut self, stretch: &Stretch, length: f64) {
        let (model, tally) = (stretch.model, &mut self.census.tally);
        if length != self.length {
            self.chances = self
                .exits
                .iter()
                .map(|exits| chance_within(length, exits))
                .collect();
            self.length = length;
        }
        self.force.update(model, stretch.regime, &tally.cells);
        for group in 0..self.census.sizes.len() {
            self.before.clear();
            self.before
                .extend(&tally.row(group)[..model.disease.states]);
            for (state, &people) in self.before.iter().enumerate() {
                if people == 0.0 {
                    continue;
                }
                let (mut exits, mut chance) = (&self.exits[state], self.chances[state]);
                if state == model.disease.susceptible {
                    self.ways_out.clone_from(exits);
                    (self.force.infections(model, group).filter(|e| e.0 > 0.0))
                        .for_each(|exit| self.ways_out.push(exit));
                    (exits, chance) = (&self.ways_out, chance_within(length, &self.ways_out));
                }
                let Some((last, others)) = exits.split_last() else {
                    continue;
                };
                let mut leaving = binomial(&mut self.stream, people, chance);
                tally.events += leaving as i64 as u64;
                for (index, &(rate, columns)) in others.iter().enumerate() {
                    let share = rate / total_rate(&exits[index..]);
                    let taking = binomial(&mut self.stream, leaving, share);
                    tally.transfer(group, columns, taking);
                    leaving -= taking;
                }
                tally.transfer(group, last.1, leaving);
            }
        }
    }
}

impl Engine for ChainBinomial {
    fn act(&mut self, model: &Model, action: &Action, _: f64, _: &Control) -> Result<()> {
        self.census.act(model, action, Some(&mut self.stream));
        Ok(())
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) {
        self.force = Force::new(model, regime, &self.census);
        self.exits = vec![Vec::new(); model.disease.states];
        for exit in transitions(model, regime).filter(|exit| exit.0 > 0.0) {
            self.exits[exit.1[0]].push(exit);
        }
        self.length = 0.0;
    }

    /// Steps keep to one grid for the whole run, and are cut short where a stretch ends.
    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        const ROUNDING: f64 = 1e-6;
        let (mut at, end) = (
            stretch.start * self.steps_a_day,
            stretch.end * self.steps_a_day,
        );
        while end - at > ROUNDING {
            stretch.control.check()?;
            let next = ((at + ROUNDING).floor() + 1.0).min(end);
            self.step(&stretch, (next - at) / self.steps_a_day);
            at = next;
        }
        Ok(())
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.census.tally
    }
}
