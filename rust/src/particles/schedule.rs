//! What every particle goes through on each day, worked out once for all of them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::Filter;
use super::filling::Filling;
use crate::engines::counts::Census;
use crate::engines::network::Flows;
use crate::error::Result;
use crate::model::{Action, CurrentRates, Population};

/// Days are worked out ahead, so a long gap between reports is taken in parts.
const LONGEST_STRETCH: usize = 32;

pub struct Day<'a> {
    pub number: usize,
    /// Only for particles in columns: a run has a scheduler of its own.
    pub moves: Vec<Move<'a>>,
    /// At its end, without drifts or triggers.
    pub rates: Arc<CurrentRates>,
    /// Before its counts are taken, and after.
    pub start: Option<Filling>,
    pub returns: Vec<Filling>,
    pub reports: Range<usize>,
    /// The flows and sums that begin again from zero after it.
    pub restarting: Vec<usize>,
}

pub enum Move<'a> {
    Advance([f64; 2], Arc<Flows<f64>>),
    Act(f64, &'a Action),
}

pub struct Schedule<'a> {
    filter: &'a Filter<'a>,
    /// It has the first counts, and follows the groups' sizes.
    census: Census,
    next_day: usize,
    time: f64,
    next_change: f64,
    next_action: usize,
    next_report: usize,
    rates: Arc<CurrentRates>,
    flows: Option<Arc<Flows<f64>>>,
    /// By counter, the first day of each report to come.
    openings: Vec<VecDeque<i64>>,
}

impl<'a> Schedule<'a> {
    pub fn new(filter: &'a Filter<'a>) -> Result<Self> {
        let (model, counters) = (filter.model, filter.cells.counters.iter());
        let Population::Counts(groups) = &model.population else {
            unreachable!("the filter takes only counts");
        };
        Ok(Self {
            filter,
            census: Census::new(model, groups)?,
            next_day: 0,
            time: 0.0,
            next_change: 0.0,
            next_action: 0,
            next_report: 0,
            rates: Arc::new(model.rates_at(0.0, &vec![false; model.triggers.len()])?),
            flows: None,
            openings: counters.map(|counter| counter.openings.clone()).collect(),
        })
    }

    /// By group and column. An epidemic that is under way has no cases until it is filled in.
    pub fn first_rows(&self) -> Vec<f64> {
        let (
            Filter {
                model,
                cells,
                input,
                ..
            },
            tally,
        ) = (self.filter, &self.census.tally);
        let mut rows: Vec<_> = (tally.cells.chunks(tally.stride))
            .flat_map(|row| row[..cells.width].iter().copied())
            .collect();
        if input.start.is_some() {
            cells.empty(model, &mut rows, &model.disease.infected);
        }
        rows
    }

    /// The days up to the next on which a report ends. There are none after the last day.
    pub fn next_stretch(&mut self) -> Result<Vec<Day<'a>>> {
        let mut days: Vec<Day> = Vec::new();
        while self.next_day <= self.filter.input.days
            && days.len() < LONGEST_STRETCH
            && days.last().is_none_or(|day| day.reports.is_empty())
        {
            days.push(self.day(self.next_day)?);
            self.next_day += 1;
        }
        Ok(days)
    }

    fn day(&mut self, number: usize) -> Result<Day<'a>> {
        let Filter {
            model,
            input,
            cells,
            control,
            ..
        } = self.filter;
        let moves = if self.filter.program.is_some() {
            self.moves(number as f64)?
        } else {
            Vec::new()
        };
        let due = input.reports[self.next_report..]
            .partition_point(|r| r.day - input.shift <= number as i64);
        let reports = self.next_report..self.next_report + due;
        self.next_report += due;
        for report in &input.reports[reports.clone()] {
            self.openings[cells.counter_for(report)].pop_front();
        }
        let is_closed =
            |openings: &VecDeque<i64>| openings.front().is_none_or(|&day| day > number as i64);
        let sums = (cells.counters.iter().zip(&self.openings)).filter(|one| is_closed(one.1));
        let flows: Vec<_> = (model.columns.first_flow..cells.width).collect();
        let start = input.start.as_ref().filter(|start| start.day == number);
        let returns = input.returns.iter().filter(|start| start.day == number);
        Ok(Day {
            number,
            moves,
            rates: Arc::clone(&self.rates),
            start: start
                .map(|start| Filling::new(model, input, start, true, control))
                .transpose()?,
            returns: returns
                .map(|start| Filling::new(model, input, start, false, control))
                .collect::<Result<_>>()?,
            reports,
            restarting: cells
                .of(None, &flows)
                .chain(sums.map(|one| one.0.sum))
                .collect(),
        })
    }

    /// As `Scheduler::reach` does for a run with no triggers and no doses.
    fn moves(&mut self, day: f64) -> Result<Vec<Move<'a>>> {
        let (model, mut moves) = (self.filter.model, Vec::new());
        while self.next_change <= day {
            let (time, left) = (self.next_change, &model.actions[self.next_action..]);
            let due = &left[..left.partition_point(|dated| dated.time <= time)];
            self.next_action += due.len();
            let rates = model.rates_at(time, &[])?;
            self.next_change = model.next_change(time, &rates);
            if due.is_empty() && rates == *self.rates {
                continue;
            }
            moves.extend(self.advance(time));
            for dated in due {
                moves.push(Move::Act(time, &dated.action));
                if let Action::Arrive(people) = &dated.action {
                    self.census.arrive(model, people);
                }
            }
            (self.rates, self.flows) = (Arc::new(rates), None);
        }
        moves.extend(self.advance(day));
        Ok(moves)
    }

    fn advance(&mut self, end: f64) -> Option<Move<'a>> {
        let program = self.filter.program.as_ref().filter(|_| end > self.time)?;
        let flows = self.flows.get_or_insert_with(|| {
            let external = self.census.external_force(&self.rates);
            Arc::new(program.flows_at(self.filter.model, &self.rates, external))
        });
        Some(Move::Advance(
            [std::mem::replace(&mut self.time, end), end],
            Arc::clone(flows),
        ))
    }
}
