//! Binomial steps for a block of particles at once, with a column for each count and register.
//!
//! With a given step they are the chain binomial of `binomial.rs`. Otherwise they are short leaps,
//! in which the chance of leaving a state is its rate times the step. That keeps every mean stay,
//! and so R0 and the generation time, exact at any step. Infection keeps the exponential chance,
//! which does the same for the final size.

mod events;
mod layout;
mod rates;

use fearless_simd::Level;

use super::flows::{Flows, ROUNDING, time_to_next_step};
use crate::error::Result;
use crate::math::operations::Operation;
use crate::math::random::OwnStream;
use crate::model::Model;
use crate::vector::operations::apply;
use crate::vector::{Column, Operand, Sampler};
pub use layout::ColumnProgram;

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
                Some(steps) => time_to_next_step(time, steps).min(end - time),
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
}
