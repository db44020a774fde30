//! The state of a run at the end of a day. It is a value: it can be copied, reseeded and advanced.

use std::ops::Range;

use crate::engines::counts;
use crate::engines::hierarchy::Gillespie;
use crate::engines::town::Town;
use crate::engines::{Control, Engine, Simulator, Tally};
use crate::error::Result;
use crate::math::random::StreamId;
use crate::model::{CurrentRates, Model, Population};
use crate::run::scheduler::{Context, Scheduler};

#[derive(Clone)]
pub struct RunState {
    pub(super) engine: Box<dyn Simulator>,
    pub(super) scheduler: Scheduler,
    /// Of the streams that it draws from now.
    pub(super) id: StreamId,
    /// How many days it has finished, with day 0.
    pub(super) rows: usize,
}

impl RunState {
    /// The state before its first day.
    pub fn new(model: &Model, id: StreamId, control: &Control) -> Result<Self> {
        let engine: Box<dyn Simulator> = match &model.population {
            Population::Hierarchy(shape) => Box::new(Gillespie::new(model, shape, id, control)?),
            Population::Town(cells) => Box::new(Town::new(model, cells, id, control)?),
            Population::Counts(groups) => counts::engine(model, groups, id)?,
        };
        Ok(Self {
            engine,
            scheduler: Scheduler::new(model)?,
            id,
            rows: model.first_day(),
        })
    }

    /// Goes through one more day. The tally then holds that day's row.
    pub fn next_day(&mut self, model: &Model, control: &Control) -> Result<()> {
        let (engine, day): (&mut dyn Engine, _) = (&mut *self.engine, self.rows);
        if day > 0 {
            engine.tally().clear_flows(model);
        }
        let known = model.past_on(day).and_then(|past| past.row(model, day));
        let restore = |engine: &mut dyn Engine, scheduler: &Scheduler| {
            known.map_or(Ok(()), |rows| {
                engine.tally().put_rows(rows);
                engine.adopt(model, &scheduler.current)
            })
        };
        let mut context = Context::new(engine, model, control);
        context.simulates = known.is_none();
        self.scheduler.reach(&mut context, day)?;
        restore(engine, &self.scheduler)?;
        // A fitted row already holds what the fit's own triggers did on its day.
        if (self.scheduler).check_triggers(&mut Context::new(engine, model, control), day)? {
            restore(engine, &self.scheduler)?;
        }
        self.rows += 1;
        Ok(())
    }

    /// Multiplies some parameters by these factors from now on, in place of any earlier ones.
    pub fn drift(
        &mut self,
        model: &Model,
        control: &Control,
        factors: impl Iterator<Item = (Range<usize>, f64)>,
    ) -> Result<()> {
        self.scheduler.drifts.clear();
        self.scheduler.drifts.extend(factors);
        if self.scheduler.drifts.is_empty() || self.rows == 0 {
            return Ok(());
        }
        (self.scheduler).refresh(&mut Context::new(&mut *self.engine, model, control))
    }

    pub fn engine(&mut self) -> &mut dyn Engine {
        &mut *self.engine
    }

    pub fn tally(&mut self) -> &mut Tally {
        self.engine.tally()
    }

    pub fn rates(&self) -> &CurrentRates {
        &self.scheduler.current
    }

    /// Replaces every count, by group and column.
    pub fn put_rows(&mut self, model: &Model, rows: &[f64]) -> Result<()> {
        self.engine.tally().put_rows(rows);
        self.engine.adopt(model, &self.scheduler.current)
    }

    /// Keeps all that has happened, and draws all that has not from other streams.
    pub fn reseed(&mut self, seed: u64, attempt: u16) {
        self.id = self.id.branch(seed, self.rows, attempt);
        self.engine.reseed(self.id);
    }

    /// Whether infection, once present, lasts through the days that the model asks it to.
    /// It goes through those days, and calls `after_day` after each.
    pub(super) fn takes_hold(
        &mut self,
        model: &Model,
        control: &Control,
        mut after_day: impl FnMut(&mut Self),
    ) -> Result<bool> {
        let last_day = model.discard_extinct_before.map(|day| day.min(model.days));
        let Some(last_day) = last_day.filter(|&day| self.rows <= day) else {
            return Ok(true);
        };
        let mut present = self.rows > 0 && self.has_infection(model);
        while self.rows <= last_day {
            self.next_day(model, control)?;
            after_day(self);
            let now = self.has_infection(model);
            if present && !now {
                return Ok(false);
            }
            present = now;
        }
        Ok(present)
    }

    fn has_infection(&mut self, model: &Model) -> bool {
        let tally = self.engine.tally();
        (model.disease.infected.iter()).any(|&state| tally.total(state) > 0.0)
    }
}
