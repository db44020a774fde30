//! Drawing a step's events for a block's particles, and carrying them out.

use std::mem::take;

use super::ColumnSteps;
use crate::math::operations::Operation;
use crate::math::random::OwnStream;
use crate::vector::operations::{add_times, apply};
use crate::vector::{Chance, Column, Operand, Sampler};

impl ColumnSteps<'_> {
    /// Draws who leaves each state, and shares them among its exits, the last exit first.
    pub(super) fn draw(&mut self, length: f64, sampler: &mut Sampler, stream: &mut OwnStream) {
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
    pub(super) fn carry_out(&mut self, rows: &mut [Column]) {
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
