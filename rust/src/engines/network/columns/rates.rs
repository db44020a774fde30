//! Working out and checking the rates of a block's particles.

use std::mem::take;

use super::ColumnSteps;
use crate::engines::network::flows::{Flows, ROUNDING, step_number};
use crate::engines::network::program::{LiveReaction, Step, run};
use crate::error::{Error, Result};
use crate::math::operations::Operation;
use crate::math::random::OwnStream;
use crate::model::validate::MAX_COUNT;
use crate::vector::operations::{add_times, apply, highest};
use crate::vector::{Column, Operand, Sampler};

impl ColumnSteps<'_> {
    pub(super) fn renew_noise(&mut self, time: f64, sampler: &mut Sampler, stream: &mut OwnStream) {
        let (program, draws_a_day) = (&self.layout.program, self.layout.steps_a_day.unwrap_or(1.0));
        let period = step_number(time, draws_a_day);
        if period == std::mem::replace(&mut self.noise_period, period) {
            return;
        }
        for first in (0..self.numbers.len()).step_by(program.width) {
            for &[_, register, intensity] in &program.noises {
                let variance = self.numbers[first + intensity].powi(2) * draws_a_day;
                sampler.gamma(stream, variance, &mut self.columns[first + register]);
            }
        }
    }

    fn run_in_columns(&mut self, steps: &[Step]) {
        for group in 0..self.model.groups() {
            for step in steps {
                let index = group * self.layout.program.width + step.result;
                let mut result = take(&mut self.columns[index]);
                let operands = step
                    .operands
                    .map(|one| self.operand(&self.columns, group, one));
                apply(self.level, step.operation, operands, &mut result);
                self.columns[index] = result;
            }
        }
    }

    pub(super) fn evaluate(&mut self, flows: &Flows<f64>, time: f64) {
        let (layout, program) = (self.layout, &self.layout.program);
        for row in self.numbers.chunks_mut(program.width) {
            row[program.time] = time;
            run(&layout.on_numbers, row);
        }
        for row in self.columns.chunks_mut(program.width) {
            for (register, members) in &layout.sums {
                let (states, [sum, ..]) = row.split_at_mut(*register) else {
                    continue;
                };
                sum.fill(0.0);
                (members.iter())
                    .for_each(|&n| add_times(self.level, sum, 1.0, Operand::Each(&states[n])));
            }
        }
        self.run_in_columns(&layout.before);
        for coupling in &program.couplings {
            self.couple(
                flows,
                coupling.term.result,
                coupling.result,
                coupling.is_total,
            );
        }
        self.run_in_columns(&layout.after);
    }

    /// Sums a term over all groups, or over those that each one meets.
    fn couple(&mut self, flows: &Flows<f64>, term: usize, result: usize, is_total: bool) {
        let (width, groups, mut places) = (
            self.layout.program.width,
            self.model.groups(),
            take(&mut self.places),
        );
        places.iter_mut().for_each(|place| place.fill(0.0));
        for group in 0..groups {
            let term = self.operand(&self.columns, group, term);
            let mut shed = |(place, weight): (usize, f64)| {
                add_times(self.level, &mut places[place], weight, term)
            };
            match is_total {
                true => shed((0, 1.0)),
                false => flows.meetings[0].places_of(group).for_each(shed),
            }
        }
        (self.columns[result..].iter_mut().step_by(width)).for_each(|sum| sum.fill(0.0));
        for (place, shed) in places.iter().enumerate() {
            let mut expose = |group: usize, weight: f64| {
                add_times(
                    self.level,
                    &mut self.columns[group * width + result],
                    weight,
                    Operand::Each(shed),
                );
            };
            if !is_total {
                let (meeting, rate) = (
                    &flows.meetings[0],
                    flows.meetings[0].groups[place].contact_rate,
                );
                (meeting.exposed_in(place))
                    .for_each(|(group, weight)| expose(group, weight * rate));
            } else if place == 0 {
                (0..groups).for_each(|group| expose(group, 1.0));
            }
        }
        self.places = places;
    }

    /// The rate for each member of its source, or else its events a day.
    pub(super) fn rate(&self, group: usize, reaction: usize) -> Operand<'_> {
        self.operand(&self.columns, group, self.layout.rates[reaction])
    }

    /// The reactions out of a state whose rates are not plainly zero.
    pub(super) fn exits(
        &self,
        group: usize,
        state: usize,
    ) -> impl DoubleEndedIterator<Item = usize> + Clone {
        let exits = self.layout.exits[state].iter().copied();
        exits.filter(move |&exit| !matches!(self.rate(group, exit), Operand::Same(0.0)))
    }

    pub(super) fn rate_of_leaving<'c>(
        &'c self,
        leaving: &'c [Column],
        group: usize,
        state: usize,
    ) -> Operand<'c> {
        let mut rates = self.exits(group, state).map(|exit| self.rate(group, exit));
        if rates.clone().all(|rate| matches!(rate, Operand::Same(_))) {
            return Operand::Same(rates.map(|rate| rate.at(0)).sum());
        }
        match (rates.next(), rates.next()) {
            (Some(only), None) => only,
            _ => Operand::Each(&leaving[group * self.model.disease.states + state]),
        }
    }

    /// Checks every rate, and adds up those out of each state. Returns the highest sum.
    pub(super) fn add_up_exits(&mut self, flows: &Flows<f64>, time: f64) -> Result<f64> {
        let (states, mut leaving, mut fastest) =
            (self.model.disease.states, take(&mut self.leaving), 0.0_f64);
        for group in 0..self.model.groups() {
            for &reaction in &self.layout.sourceless {
                self.highest_rate(flows, time, group, reaction)?;
            }
            for state in 0..states {
                let (sum, mut most) = (&mut leaving[group * states + state], 0.0);
                let is_summed = self.exits(group, state).nth(1).is_some();
                if is_summed {
                    sum.fill(0.0);
                }
                for exit in self.exits(group, state) {
                    most += self.highest_rate(flows, time, group, exit)?;
                    if is_summed {
                        add_times(self.level, sum, 1.0, self.rate(group, exit));
                    }
                }
                fastest = fastest.max(most);
            }
        }
        self.leaving = leaving;
        Ok(fastest)
    }

    fn highest_rate(
        &self,
        flows: &Flows<f64>,
        time: f64,
        group: usize,
        reaction: usize,
    ) -> Result<f64> {
        let most = match self.rate(group, reaction) {
            Operand::Same(rate) if rate < -ROUNDING => f64::NAN,
            Operand::Same(rate) => rate,
            Operand::Each(rates) => highest(self.level, rates, -ROUNDING),
        };
        if most <= MAX_COUNT {
            return Ok(most);
        }
        // A rate may be anything while there is no one for it to act on.
        let own = &self.layout.program.reactions[reaction];
        let (rates, mut most) = (self.rate(group, reaction), 0.0_f64);
        for lane in 0..self.spare[0].len() {
            let people = own
                .source
                .map(|state| self.operand(&self.columns, group, state).at(lane));
            match rates.at(lane) {
                _ if people == Some(0.0) => {}
                rate if (-ROUNDING..=MAX_COUNT).contains(&rate) => most = most.max(rate),
                _ => return Err(self.bad_rate(flows, time, (group, lane), own)),
            }
        }
        Ok(most)
    }

    #[cold]
    fn bad_rate(
        &self,
        flows: &Flows<f64>,
        time: f64,
        (group, lane): (usize, usize),
        of: &LiveReaction,
    ) -> Error {
        let (mut flows, width) = (flows.clone(), self.layout.program.width);
        for (index, value) in flows.registers.iter_mut().enumerate() {
            *value = self
                .operand(&self.columns, index / width, index % width)
                .at(lane);
        }
        flows.evaluate(time, |group, state| {
            self.columns[group * width + state][lane]
        });
        flows.bad_rate(self.model, group, of)
    }

    /// The most infections a day that any particle has for each of its infected.
    pub(super) fn fastest_spread(&mut self) -> f64 {
        let ([mut infections, mut each], level) = (take(&mut self.spare), self.level);
        infections.fill(0.0);
        for group in 0..self.model.groups() {
            for &(reaction, source) in &self.layout.infections {
                let operands = [
                    self.rate(group, reaction),
                    self.operand(&self.columns, group, source),
                ];
                apply(level, Operation::ForEach, operands, &mut each);
                add_times(level, &mut infections, 1.0, Operand::Each(&each));
            }
        }
        let mut infected = take(&mut self.places[0]);
        // One more, since infection may come from outside while there are none.
        infected.fill(1.0);
        for row in self.columns.chunks(self.layout.program.width) {
            let states = self.model.disease.infected.iter();
            states.for_each(|&state| {
                add_times(level, &mut infected, 1.0, Operand::Each(&row[state]))
            });
        }
        let operands = [Operand::Each(&infections), Operand::Each(&infected)];
        apply(level, Operation::Divide, operands, &mut each);
        let fastest = highest(level, &each, f64::NEG_INFINITY);
        (self.spare, self.places[0]) = ([infections, each], infected);
        fastest
    }
}
