//! A bootstrap particle filter, whose estimate of the likelihood is unbiased.
//!
//! Particles are kept in blocks, with a column for each cell of the observation model. Each block
//! has its own random stream, and is taken from one report's day to the next by whichever thread
//! is free. Its counts are stepped in vector instructions where all particles can share their
//! rates, and are otherwise those of ordinary runs, which fork on resampling.

mod block;
mod filling;
mod resampling;
mod schedule;
mod standard_error;
mod weighing;

use std::sync::Mutex;

use rand::RngExt;
use rayon::prelude::*;

use crate::engines::Control;
use crate::engines::network::ColumnProgram;
use crate::error::{Result, require};
use crate::math::random::{OwnStream, StreamId, own_stream};
use crate::memory::zeroed;
use crate::model::{Method, Model, Population};
use crate::observation::FilterInput;
use crate::observation::cells::Cells;
use crate::run::ensemble::thread_pool;
use crate::vector::{self, Instructions, LANES};
use block::{Block, Worker};
use resampling::Resampling;
use schedule::{Day, Schedule};
use standard_error::Families;

const BLOCK: usize = vector::LONGEST;
const MOST_PARTICLES: usize = 1 << 28;
/// Particles are resampled once their effective number is under this share of them.
const FEWEST_EFFECTIVE: f64 = 0.7;

#[derive(Clone, Copy)]
pub struct Options {
    /// It is rounded up to fill the blocks evenly.
    pub particles: usize,
    pub seed: u64,
    pub threads: usize,
    pub instructions: Instructions,
    /// Whether to take short leaps, where the model has no given step and can be run in columns.
    pub may_leap: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Filtered {
    pub particles: usize,
    pub is_in_columns: bool,
    /// For each day on which reports end: the day, their log chance given the earlier ones, and the
    /// effective number of particles. It ends early if no particle can explain a report.
    pub days: Vec<[f64; 3]>,
    /// Of the sum of those logs.
    pub variance: f64,
    /// By trajectory, day and cell: the groups' rows, and then the logs of the drifts.
    pub trajectories: Vec<f64>,
}

/// What all threads share.
struct Filter<'a> {
    model: &'a Model,
    input: &'a FilterInput<'a>,
    cells: Cells,
    /// None if the particles are runs.
    program: Option<ColumnProgram>,
    options: Options,
    /// How many blocks there are, and the particles in each.
    blocks: usize,
    length: usize,
    threads: usize,
    control: &'a Control,
}

/// What a pass keeps of the particles' descent.
enum Descent<'a> {
    Nothing,
    /// For each stretch of days, each particle's parent, if they were resampled before it.
    Parents(&'a mut Vec<Vec<u32>>),
    /// For each stretch, the particle whose days each trajectory takes.
    Follow(&'a [Vec<usize>]),
}

/// Estimates the likelihood, and draws so many `trajectories` given all the reports.
pub fn filter(
    model: &Model,
    input: &FilterInput,
    options: Options,
    trajectories: usize,
    control: &Control,
) -> Result<Filtered> {
    let filter = Filter::new(model, input, options, control)?;
    match filter.threads {
        1 => filter.run(trajectories),
        // From within the pool, so that its threads need not be woken for each report.
        threads => thread_pool(threads)?.install(|| filter.run(trajectories)),
    }
}

impl<'a> Filter<'a> {
    fn new(
        model: &'a Model,
        input: &'a FilterInput,
        options: Options,
        control: &'a Control,
    ) -> Result<Self> {
        let Population::Counts(groups) = &model.population else {
            return Err(crate::Error::Input(
                "a particle filter needs a population of counts".into(),
            ));
        };
        input.validate(model)?;
        require(
            (1..=MOST_PARTICLES).contains(&options.particles) && input.days <= model.days,
            "the particles do not fit the model",
        )?;
        let steps = match groups.method {
            Method::Binomial(steps) => Some(steps),
            _ => None,
        };
        let can_share_rates = model.triggers.is_empty()
            && model.campaigns.is_empty()
            && input.drifts.iter().all(|drift| drift.group.is_none());
        let is_in_steps = steps.is_some() || options.may_leap && groups.method != Method::Ode;
        let drifts: Vec<_> = input
            .drifts
            .iter()
            .map(|d| d.first..d.first + d.count)
            .collect();
        let program = (model.network.is_some() && can_share_rates && is_in_steps)
            .then(|| ColumnProgram::new(model, steps, &drifts));
        let blocks = options.particles.div_ceil(BLOCK);
        Ok(Self {
            model,
            input,
            cells: Cells::new(model, input),
            program: program.flatten(),
            options,
            blocks,
            length: options.particles.div_ceil(blocks).next_multiple_of(LANES),
            threads: options.threads.clamp(1, blocks),
            control,
        })
    }

    fn stream(&self, block: usize, purpose: u64) -> OwnStream {
        let id = StreamId {
            seed: self.options.seed,
            ..StreamId::default()
        };
        own_stream(id.keys::<1>()[0], block, purpose)
    }

    fn run(&self, trajectories: usize) -> Result<Filtered> {
        if trajectories == 0 {
            return Ok(self.pass(Descent::Nothing)?.0);
        }
        // Keeping every particle's days would take far more memory than going through them twice.
        let mut parents = Vec::new();
        let (found, blocks) = self.pass(Descent::Parents(&mut parents))?;
        let (last, mut stream) = (Resampling::new(&blocks), self.stream(0, 2));
        if last.log_mean == f64::NEG_INFINITY {
            return Ok(found);
        }
        let ends = (0..trajectories).map(|_| last.particle_at(stream.random(), &blocks));
        let mut lineages = vec![ends.collect::<Vec<_>>()];
        drop(blocks);
        for own in parents[1..].iter().rev() {
            let parent = |&child: &usize| own.get(child).map_or(child, |&one| one as usize);
            lineages.push(lineages[lineages.len() - 1].iter().map(parent).collect());
        }
        lineages.reverse();
        Ok(self.pass(Descent::Follow(&lineages))?.0)
    }

    /// Does both, at once if there are threads for it.
    fn both<A: Send, B: Send>(
        &self,
        one: impl FnOnce() -> A + Send,
        other: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.threads > 1 {
            rayon::join(one, other)
        } else {
            (one(), other())
        }
    }

    /// Goes through all the days, or until the particles collapse. Returns them too.
    fn pass(&self, mut descent: Descent) -> Result<(Filtered, Vec<Block>)> {
        let (count, mut schedule) = (self.blocks, Schedule::new(self)?);
        let mut workers: Vec<_> = (0..self.threads).map(|_| Worker::new(self)).collect();
        let first = Block::first(self, schedule.first_rows())?;
        let copies = || vec![first.clone(); count];
        let ((mut blocks, mut earlier), mut days) =
            (self.both(copies, copies), schedule.next_stretch()?);
        let mut streams: Vec<_> = (0..count).map(|n| self.stream(n, 0)).collect();
        let mut for_resampling = self.stream(0, 1);
        let mut found = Filtered {
            particles: count * self.length,
            is_in_columns: self.program.is_some(),
            ..Filtered::default()
        };
        let mut families = Families::new(found.particles);
        let (mut weights, mut log_mean) = (None::<Resampling>, 0.0);
        for stretch in 0.. {
            let Some(last_day) = days.last() else { break };
            let resampling = (weights.take())
                .filter(|one| one.effective < FEWEST_EFFECTIVE * found.particles as f64)
                .map(|one| one.shifted(for_resampling.random()));
            if let Some(resampling) = &resampling {
                families.descend(resampling, &blocks);
                std::mem::swap(&mut blocks, &mut earlier);
                log_mean = 0.0;
            }
            let followed = match descent {
                Descent::Follow(lineages) => &lineages[stretch][..],
                _ => &[],
            };
            let jobs = Mutex::new(blocks.iter_mut().zip(&mut streams).enumerate());
            let work = |worker: &mut Worker| -> Result<()> {
                let next = || jobs.lock().ok()?.next();
                while let Some((number, (block, stream))) = next() {
                    if let Some(resampling) = &resampling {
                        resampling.fill(block, number, &earlier);
                    }
                    let is_new = stretch == 0 || resampling.is_some();
                    self.advance(worker, (number, block, stream), (&days, is_new), followed)?;
                }
                Ok(())
            };
            let all_work = || match &mut workers[..] {
                [only] => work(only),
                several => several.par_iter_mut().try_for_each(work),
            };
            let (next_days, done) = self.both(|| schedule.next_stretch(), all_work);
            done?;
            self.control.add_rows(days.len());
            if let Descent::Parents(all) = &mut descent {
                let each = blocks.iter().filter(|_| resampling.is_some());
                all.push(each.flat_map(|block| &block.parents).copied().collect());
            }
            self.collect_trajectories(&mut blocks, followed.len(), &mut found)?;
            let now = Resampling::new(&blocks);
            if !last_day.reports.is_empty() {
                let day = last_day.number as f64;
                found
                    .days
                    .push([day, now.log_mean - log_mean, now.effective]);
            }
            if now.log_mean == f64::NEG_INFINITY {
                return Ok((found, blocks));
            }
            (log_mean, weights, days) = (now.log_mean, Some(now), next_days?);
        }
        let last = Resampling::new(&blocks);
        found.variance = families.variance(&last, &blocks);
        Ok((found, blocks))
    }

    /// Takes a block through some days. New particles need random streams of their own.
    fn advance(
        &self,
        worker: &mut Worker,
        (number, block, stream): (usize, &mut Block, &mut OwnStream),
        (days, is_new): (&[Day], bool),
        followed: &[usize],
    ) -> Result<()> {
        if is_new {
            (block.runs.iter_mut()).for_each(|run| run.reseed(stream.random(), 0));
        }
        let followed = followed
            .iter()
            .enumerate()
            .filter(|one| one.1 / self.length == number);
        for day in days {
            self.control.check()?;
            worker.go_through(self, block, stream, day)?;
            for (trajectory, particle) in followed.clone() {
                let cells = block.cells[..self.cells.in_a_trajectory].iter();
                let row = cells.map(|column| column[particle % self.length]).collect();
                block.recorded.push((trajectory, day.number, row));
            }
            day.restarting
                .iter()
                .for_each(|&cell| block.cells[cell].fill(0.0));
        }
        block.add_up_weights(self.options.instructions);
        Ok(())
    }

    fn collect_trajectories(
        &self,
        blocks: &mut [Block],
        count: usize,
        found: &mut Filtered,
    ) -> Result<()> {
        let (days, width) = (self.input.days + 1, self.cells.in_a_trajectory);
        if found.trajectories.is_empty() {
            found.trajectories = zeroed(count.saturating_mul(days * width))?;
        }
        for (trajectory, day, row) in blocks.iter_mut().flat_map(|block| block.recorded.drain(..)) {
            found.trajectories[(trajectory * days + day) * width..][..width].copy_from_slice(&row);
        }
        Ok(())
    }
}
