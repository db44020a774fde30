//! Binomial steps for a block of particles at once, with a column for each count and register.
//!
//! With a given step they are the chain binomial of `binomial.rs`. Otherwise they are short leaps,
//! in which the chance of leaving a state is its rate times the step. That keeps every mean stay,
//! and so R0 and the generation time, exact at any step. Infection keeps the exponential chance,
//! which does the same for the final size.

use std::mem::take;

use fearless_simd::Level;

use super::column_program::ColumnProgram;
use super::flows::{Flows, ROUNDING};
use super::program::{LiveReaction, Step, run};
use crate::error::{Error, Result};
use crate::math::operations::Operation;
use crate::math::random::OwnStream;
use crate::model::Model;
use crate::model::validate::MAX_COUNT;
use crate::vector::operations::{add_times, apply, highest};
use crate::vector::{Chance, Column, Operand, Sampler};

/// The most that any rate × leap may be, unless that takes more leaps than the next allows.
const LONGEST_LEAP: f64 = 0.2;
const MOST_LEAPS_A_DAY: f64 = 64.0;

/// One thread's means of stepping blocks. Nothing in it lasts from one day to the next.
pub struct ColumnSteps<'a> {
    model: &'a Model,
    layout: &'a ColumnProgram,
    level: Level,
    /// By group and register. `numbers` has those that are the same for all particles.
    columns: Vec<Column>,
    numbers: Vec<f64>,
    /// By group and reaction: the events of a step, if it can have any.
    events: Vec<(bool, Column)>,
    /// By group and state: the rate of leaving, unless one register or number gives it.
    leaving: Vec<Column>,
    /// By place, for `met`.
    places: Vec<Column>,
    spare: [Column; 2],
    noise_period: f64,
}

/// A block's counts by group and column, and the factor of each drift.
pub struct Counts<'a> {
    pub rows: &'a mut [Column],
    pub factors: &'a [Column],
    pub stream: &'a mut OwnStream,
    pub sampler: &'a mut Sampler,
}

impl<'a> ColumnSteps<'a> {
    pub fn new(model: &'a Model, layout: &'a ColumnProgram, level: Level, length: usize) -> Self {
        let (program, groups) = (&layout.program, model.groups());
        let column = Column::new(length, 0.0);
        let register = |n: usize| match layout.varies[n % program.width] {
            true => column.clone(),
            false => Column::default(),
        };
        Self {
            model,
            layout,
            level,
            columns: (0..groups * program.width).map(register).collect(),
            numbers: vec![0.0; groups * program.width],
            events: vec![(false, column.clone()); groups * program.reactions.len()],
            leaving: vec![column.clone(); groups * model.disease.states],
            places: vec![column.clone(); groups],
            spare: [column.clone(), column],
            noise_period: f64::NAN,
        }
    }

    /// Goes from `start` to `end`, within one day, at the rates that `flows` has taken up.
    pub fn advance(
        &mut self,
        counts: Counts,
        flows: &Flows<f64>,
        [start, end]: [f64; 2],
    ) -> Result<()> {
        self.swap_states(counts.rows);
        self.numbers.copy_from_slice(&flows.registers);
        if start.fract() == 0.0 {
            self.noise_period = f64::NAN;
        }
        for &(register, drift) in &self.layout.drifting {
            let operands = [
                Operand::Same(self.numbers[register]),
                Operand::Each(&counts.factors[drift]),
            ];
            apply(
                self.level,
                Operation::Multiply,
                operands,
                &mut self.columns[register],
            );
        }
        let (mut time, mut leap) = (start, None);
        while end - time > ROUNDING {
            self.renew_noise(time, counts.sampler, counts.stream);
            self.evaluate(flows, time);
            let fastest = self.add_up_exits(flows, time)?;
            let length = match self.layout.steps_a_day {
                Some(steps) => {
                    (((time * steps + 1e-6).floor() + 1.0) / steps - time).min(end - time)
                }
                None => *leap.get_or_insert_with(|| {
                    let a_day = fastest.max(self.fastest_spread()) / LONGEST_LEAP;
                    (end - start) / ((end - start) * a_day.clamp(1.0, MOST_LEAPS_A_DAY)).ceil()
                }),
            };
            self.draw(length, counts.sampler, counts.stream);
            self.carry_out(counts.rows);
            time += length;
        }
        self.swap_states(counts.rows);
        Ok(())
    }

    /// The states are the first registers, so their columns are borrowed from the block.
    fn swap_states(&mut self, rows: &mut [Column]) {
        let (states, width) = (self.model.disease.states, self.layout.program.width);
        let rows = rows.chunks_mut(self.model.columns.width);
        for (own, row) in self.columns.chunks_mut(width).zip(rows) {
            own[..states].swap_with_slice(&mut row[..states]);
        }
    }

    fn operand<'c>(&self, columns: &'c [Column], group: usize, register: usize) -> Operand<'c> {
        let index = group * self.layout.program.width + register;
        match self.layout.varies[register] {
            true => Operand::Each(&columns[index]),
            false => Operand::Same(self.numbers[index]),
        }
    }

    fn renew_noise(&mut self, time: f64, sampler: &mut Sampler, stream: &mut OwnStream) {
        let (program, draws_a_day) = (&self.layout.program, self.layout.steps_a_day.unwrap_or(1.0));
        let period = (time * draws_a_day + 1e-6).floor();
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

    fn evaluate(&mut self, flows: &Flows<f64>, time: f64) {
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
    fn rate(&self, group: usize, reaction: usize) -> Operand<'_> {
        self.operand(&self.columns, group, self.layout.rates[reaction])
    }

    /// The reactions out of a state whose rates are not plainly zero.
    fn exits(&self, group: usize, state: usize) -> impl DoubleEndedIterator<Item = usize> + Clone {
        let exits = self.layout.exits[state].iter().copied();
        exits.filter(move |&exit| !matches!(self.rate(group, exit), Operand::Same(0.0)))
    }

    fn rate_of_leaving<'c>(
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
    fn add_up_exits(&mut self, flows: &Flows<f64>, time: f64) -> Result<f64> {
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
    fn fastest_spread(&mut self) -> f64 {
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

    /// Draws who leaves each state, and shares them among its exits, the last exit first.
    fn draw(&mut self, length: f64, sampler: &mut Sampler, stream: &mut OwnStream) {
        let (mut events, [mut rest, mut shares]) = (take(&mut self.events), take(&mut self.spare));
        let (layout, level) = (self.layout, self.level);
        for (group, events) in events
            .chunks_mut(layout.program.reactions.len().max(1))
            .enumerate()
        {
            events.iter_mut().for_each(|one| one.0 = false);
            for state in 0..self.model.disease.states {
                let mut exits = self.exits(group, state);
                let Some(first) = exits.next() else { continue };
                let (people, mut all) = (
                    self.operand(&self.columns, group, state),
                    take(&mut events[first].1),
                );
                let rate = self.rate_of_leaving(&self.leaving, group, state);
                let chance = match layout.is_by_hazard[state] {
                    true => Chance::Hazard(rate, length),
                    false => Chance::Share(rate, length),
                };
                sampler.binomial(stream, people, chance, &mut all);
                let mut left = rate;
                for exit in exits.rev() {
                    let (own, (has_any, taken)) = (self.rate(group, exit), &mut events[exit]);
                    let share = match (own, left) {
                        (Operand::Same(own), Operand::Same(left)) => Operand::Same(own / left),
                        _ => {
                            apply(level, Operation::Divide, [own, left], &mut shares);
                            Operand::Each(&shares)
                        }
                    };
                    sampler.binomial(
                        stream,
                        Operand::Each(&all),
                        Chance::Share(share, 1.0),
                        taken,
                    );
                    add_times(level, &mut all, -1.0, Operand::Each(taken));
                    *has_any = true;
                    left = match (own, left) {
                        (Operand::Same(own), Operand::Same(left)) => Operand::Same(left - own),
                        _ => {
                            apply(level, Operation::Subtract, [left, own], &mut shares);
                            std::mem::swap(&mut shares, &mut rest);
                            Operand::Each(&rest)
                        }
                    };
                }
                events[first] = (true, all);
            }
            for &reaction in &layout.sourceless {
                sampler.poisson(
                    stream,
                    self.rate(group, reaction),
                    length,
                    &mut events[reaction].1,
                );
                events[reaction].0 = true;
            }
        }
        (self.events, self.spare) = (events, [rest, shares]);
    }

    /// Has the events happen, or as many as there is enough for.
    fn carry_out(&mut self, rows: &mut [Column]) {
        let (program, states) = (&self.layout.program, self.model.disease.states);
        let (width, level) = (self.model.columns.width, self.level);
        // In the order of `binomial.rs`, which matters where a count runs out.
        let order = self
            .layout
            .exits
            .iter()
            .flatten()
            .chain(&self.layout.sourceless);
        for (&number, group) in order.flat_map(|n| (0..self.model.groups()).map(move |g| (n, g))) {
            let (reaction, (true, events)) = (
                &program.reactions[number],
                &mut self.events[group * program.reactions.len() + number],
            ) else {
                continue;
            };
            for &(state, by) in reaction
                .changes
                .iter()
                .filter(|c| c.1 < 0.0 && self.layout.may_run_out)
            {
                let stocks = self.columns[group * program.width + state].iter();
                (events.iter_mut().zip(stocks))
                    .for_each(|(events, stock)| *events = events.min((stock / -by).floor()));
            }
            for &(column, by) in &reaction.changes {
                let group = reaction.group_changed(group, by);
                let counts = match column < states {
                    true => &mut self.columns[group * program.width + column],
                    false => &mut rows[group * width + column],
                };
                add_times(level, counts, by, Operand::Each(events));
            }
        }
    }
}
