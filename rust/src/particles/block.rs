//! A block of particles, and taking one through a day.

use rand::RngExt;

use super::Filter;
use super::filling::Filling;
use super::schedule::{Day, Move};
use super::weighing::Weighing;
use crate::engines::network::{ColumnSteps, Counts};
use crate::engines::picking::act_on_counts;
use crate::engines::{Moment, Tally};
use crate::error::Result;
use crate::math::operations::Operation;
use crate::math::random::{OwnStream, StreamId};
use crate::model::Action;
use crate::observation::cells::passing_share;
use crate::run::RunState;
use crate::vector::operations::{add_times, apply, highest, relative_weights};
use crate::vector::{Column, Instructions, Operand, Sampler};

#[derive(Clone)]
pub struct Block {
    /// By cell.
    pub cells: Vec<Column>,
    /// Empty if the counts are stepped in their columns.
    pub runs: Vec<RunState>,
    /// Since the last resampling.
    pub log_weights: Column,
    /// The highest of those; and over that weight, the running sum of weights and of their squares.
    pub highest: f64,
    pub sums: Column,
    pub squares: f64,
    /// Of each particle at the last resampling, among all blocks' particles.
    pub parents: Vec<u32>,
    /// (trajectory, day, cells)
    pub recorded: Vec<(usize, usize, Vec<f64>)>,
}

impl Block {
    /// Before day 0.
    pub fn first(filter: &Filter, rows: Vec<f64>) -> Result<Self> {
        let mut runs = Vec::new();
        if filter.program.is_none() {
            let mut run = RunState::new(filter.model, StreamId::default(), filter.control)?;
            run.tally().put_rows(&rows);
            runs = vec![run; filter.length];
        }
        let starts = filter.input.drifts.iter().map(|drift| drift.start);
        let values = rows.into_iter().chain(starts).chain(std::iter::repeat(0.0));
        let column = |value| Column::new(filter.length, value);
        Ok(Self {
            cells: values.take(filter.cells.size).map(column).collect(),
            runs,
            log_weights: column(0.0),
            highest: 0.0,
            sums: column(0.0),
            squares: 0.0,
            parents: vec![0; filter.length],
            recorded: Vec::new(),
        })
    }

    pub fn add_up_weights(&mut self, instructions: Instructions) {
        self.highest = highest(instructions.level(), &self.log_weights, f64::NEG_INFINITY);
        relative_weights(
            instructions.level(),
            &self.log_weights,
            self.highest,
            &mut self.sums,
        );
        let (mut sum, mut squares) = (0.0, 0.0);
        for weight in self.sums.iter_mut() {
            (sum, squares) = (sum + *weight, squares + *weight * *weight);
            *weight = sum;
        }
        self.squares = squares;
    }

    fn row_of(&self, lane: usize, cells: usize) -> Vec<f64> {
        self.cells[..cells]
            .iter()
            .map(|column| column[lane])
            .collect()
    }
}

fn copy_tally(tally: &Tally, columns: &mut [Column], lane: usize) {
    for (row, own) in tally
        .cells
        .chunks(tally.stride)
        .zip(columns.chunks_mut(tally.stride - 1))
    {
        (own.iter_mut().zip(row)).for_each(|(column, &count)| column[lane] = count);
    }
}

/// One thread's scratch space.
pub struct Worker<'a> {
    steps: Option<ColumnSteps<'a>>,
    sampler: Sampler,
    /// The exponential of each drift, and then a column of ones.
    factors: Vec<Column>,
    weighing: Weighing,
}

impl<'a> Worker<'a> {
    pub fn new(filter: &'a Filter) -> Self {
        let (how, length) = (filter.options.instructions, filter.length);
        Self {
            steps: (filter.program.as_ref())
                .map(|own| ColumnSteps::new(filter.model, own, how.level(), length)),
            sampler: Sampler::new(how, length),
            factors: vec![Column::new(length, 1.0); filter.input.drifts.len() + 1],
            weighing: Weighing::default(),
        }
    }

    pub fn go_through(
        &mut self,
        filter: &Filter,
        block: &mut Block,
        stream: &mut OwnStream,
        day: &Day,
    ) -> Result<()> {
        self.drift(filter, block, stream, day.number);
        let first_drift = filter.cells.first_drift;
        for one in &day.moves {
            match (one, &mut self.steps) {
                (Move::Advance(times, flows), Some(steps)) => {
                    let (rows, factors) = (&mut block.cells[..first_drift], &self.factors[..]);
                    let sampler = &mut self.sampler;
                    steps.advance(
                        Counts {
                            rows,
                            factors,
                            stream,
                            sampler,
                        },
                        flows,
                        *times,
                    )?;
                }
                (&Move::Act(time, action), _) => act(filter, block, stream, (time, action))?,
                _ => {}
            }
        }
        for (lane, run) in block.runs.iter_mut().enumerate() {
            let drifts = filter
                .input
                .drifts
                .iter()
                .zip(&self.factors)
                .filter(|one| one.0.count > 0);
            let factors =
                drifts.map(|(own, factors)| (own.first..own.first + own.count, factors[lane]));
            run.drift(filter.model, filter.control, factors)?;
            run.next_day(filter.model, filter.control)?;
            copy_tally(run.tally(), &mut block.cells[..first_drift], lane);
        }
        if let Some(start) = &day.start {
            fill(filter, block, stream, start)?;
        }
        count(filter, &mut block.cells, day.start.is_some());
        for number in day.reports.clone() {
            self.weighing
                .weigh(filter, block, &self.factors, (day, number))?;
        }
        (day.returns.iter()).try_for_each(|cases| fill(filter, block, stream, cases))
    }

    /// Takes each drift's step into the day, which holds throughout it.
    fn drift(&mut self, filter: &Filter, block: &mut Block, stream: &mut OwnStream, day: usize) {
        let level = filter.options.instructions.level();
        for (number, drift) in filter.input.drifts.iter().enumerate() {
            let (logs, widest) = (
                &mut block.cells[filter.cells.first_drift + number],
                filter.cells.widest[number],
            );
            Sampler::walk(stream, logs, if day > 0 { drift.step } else { 0.0 });
            logs.iter_mut()
                .for_each(|log| *log = log.clamp(-widest, widest));
            apply(
                level,
                Operation::Exp,
                [Operand::Each(logs); 2],
                &mut self.factors[number],
            );
        }
    }
}

/// Does a dated action to each particle in turn, with an ordinary engine.
fn act(
    filter: &Filter,
    block: &mut Block,
    stream: &mut OwnStream,
    (time, action): (f64, &Action),
) -> Result<()> {
    let Filter { model, control, .. } = *filter;
    let id = StreamId {
        seed: stream.random(),
        ..StreamId::default()
    };
    let mut carrier = RunState::new(model, id, control)?;
    for lane in 0..filter.length {
        carrier
            .tally()
            .put_rows(&block.row_of(lane, filter.cells.first_drift));
        act_on_counts(
            carrier.engine(),
            Moment {
                model,
                time,
                control,
            },
            action,
        )?;
        copy_tally(
            carrier.tally(),
            &mut block.cells[..filter.cells.first_drift],
            lane,
        );
    }
    Ok(())
}

fn fill(filter: &Filter, block: &mut Block, stream: &mut OwnStream, cases: &Filling) -> Result<()> {
    cases.apply(filter, &mut block.cells, stream);
    for lane in 0..block.runs.len() {
        let rows = block.row_of(lane, filter.cells.first_drift);
        block.runs[lane].put_rows(filter.model, &rows)?;
    }
    Ok(())
}

/// Adds the day's events to the counters. A lag is of their means, as reports add the chance.
fn count(filter: &Filter, columns: &mut [Column], is_just_filled: bool) {
    let level = filter.options.instructions.level();
    // A lag that has just been filled has had its day.
    for counter in
        (filter.cells.counters.iter()).filter(|one| !is_just_filled || one.first == one.sum)
    {
        let (rows, own) = columns.split_at_mut(counter.first);
        for &source in &counter.sources {
            add_times(level, &mut own[0], 1.0, Operand::Each(&rows[source]));
        }
        let passing = passing_share(filter.input.series[counter.series].lag);
        for stage in 0..counter.sum - counter.first {
            let (before, after) = own.split_at_mut(stage + 1);
            add_times(level, &mut after[0], passing, Operand::Each(&before[stage]));
            before[stage]
                .iter_mut()
                .for_each(|waiting| *waiting *= 1.0 - passing);
        }
    }
}
