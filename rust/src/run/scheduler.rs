//! Taking an engine through a model's schedule: changes of rates, actions, doses and triggers.

use std::ops::Range;

use crate::engines::picking::act_on_counts;
use crate::engines::{Control, Engine, Interval, Moment};
use crate::error::Result;
use crate::model::{Action, CurrentRates, Model};
use crate::run::triggers::Triggers;
use crate::run::vaccine::Vaccination;

#[derive(Clone)]
pub struct Scheduler {
    time: f64,
    pub current: CurrentRates,
    /// When anything may next change, and the first dated action not yet done.
    next_change: f64,
    next_action: usize,
    /// A new policy's actions that fell due within the fitted days. They are done as the first day
    /// after those begins, so that they neither change a fitted row nor are overwritten by one.
    postponed: Vec<Action>,
    vaccination: Vaccination,
    pub triggers: Triggers,
    /// A particle's own factors on some parameters, after any intervention's.
    pub drifts: Vec<(Range<usize>, f64)>,
}

/// An engine, with what it needs to go on.
pub struct Context<'a> {
    engine: &'a mut dyn Engine,
    model: &'a Model,
    control: &'a Control,
    /// False on days that have already happened.
    pub simulates: bool,
}

impl<'a> Context<'a> {
    pub fn new(engine: &'a mut dyn Engine, model: &'a Model, control: &'a Control) -> Self {
        Self {
            engine,
            model,
            control,
            simulates: true,
        }
    }
}

impl Scheduler {
    pub fn new(model: &Model) -> Result<Self> {
        let triggers = Triggers::new(model.triggers.len());
        let time = model.first_day() as f64;
        Ok(Self {
            time,
            current: model.rates_at(time, &triggers.holds)?,
            next_change: time,
            next_action: model.actions.partition_point(|dated| dated.time < time),
            postponed: Vec::new(),
            vaccination: Vaccination::new(model),
            triggers,
            drifts: Vec::new(),
        })
    }

    /// Goes on to `day`, and does what is dated then.
    pub fn reach(&mut self, context: &mut Context, day: usize) -> Result<()> {
        let model = context.model;
        context.control.check()?;
        if !self.postponed.is_empty() && model.past_on(day).is_none() {
            let due = std::mem::take(&mut self.postponed);
            self.change(context, self.time, &due)?;
        }
        while self.next_change <= day as f64 {
            let (time, left) = (self.next_change, &model.actions[self.next_action..]);
            let due = &left[..left.partition_point(|dated| dated.time <= time)];
            self.next_action += due.len();
            let due = due.iter().map(|dated| (dated.intervention, &dated.action));
            let due = self.postpone_policy(model, day, due);
            self.change(context, time, &due)?;
        }
        self.advance(context, day as f64)
    }

    /// Takes up any change that has been made to the model's present rates.
    pub fn refresh(&mut self, context: &mut Context) -> Result<()> {
        self.change(context, self.time, &[])
    }

    /// Starts and lifts what the day's counts call for. Returns whether that moved anyone.
    pub fn check_triggers(&mut self, context: &mut Context, day: usize) -> Result<bool> {
        let (model, known) = (context.model, self.triggers.spells.len());
        if !self.triggers.check(model, context.engine.tally(), day) {
            return Ok(false);
        }
        let started = self.triggers.spells[known..].to_vec();
        let due = (started.iter().map(|spell| &model.triggers[spell.trigger]))
            .flat_map(|trigger| (trigger.actions.iter()).map(|a| (trigger.intervention, a)));
        let due = self.postpone_policy(model, day, due);
        self.change(context, day as f64, &due)?;
        Ok(!due.is_empty())
    }

    /// Sets aside a new policy's actions if `day` is a fitted one, and returns the others.
    fn postpone_policy<'a>(
        &mut self,
        model: &Model,
        day: usize,
        due: impl Iterator<Item = (usize, &'a Action)>,
    ) -> Vec<Action> {
        let first_new = (model.past_on(day)).map_or(usize::MAX, |past| past.interventions);
        let mut now = Vec::new();
        for (intervention, action) in due {
            let list = match intervention < first_new {
                true => &mut now,
                false => &mut self.postponed,
            };
            list.push(action.clone());
        }
        now
    }

    fn advance(&mut self, context: &mut Context, end: f64) -> Result<()> {
        if end > self.time && context.simulates {
            context.engine.advance(Interval {
                model: context.model,
                current: &self.current,
                start: self.time,
                end,
                control: context.control,
            })?;
        }
        self.time = self.time.max(end);
        Ok(())
    }

    /// The engine is stopped only for what matters, so that nothing else can alter its draws.
    fn change(&mut self, context: &mut Context, time: f64, actions: &[Action]) -> Result<()> {
        let mut current = context.model.rates_at(time, &self.triggers.holds)?;
        if !self.drifts.is_empty() {
            current = current.turned(self.drifts.iter().cloned());
        }
        self.next_change = context.model.next_change(time, &current);
        let matters = |action| !self.is_over(action);
        if time == 0.0 || actions.iter().any(matters) || current != self.current {
            self.advance(context, time)?;
            (actions.iter()).try_for_each(|action| self.act(context, action))?;
            context.engine.adopt(context.model, &current)?;
        }
        self.current = current;
        Ok(())
    }

    fn is_over(&self, action: &Action) -> bool {
        matches!(action, &Action::Vaccinate(index) if self.vaccination.has_ended(index))
    }

    fn act(&mut self, context: &mut Context, action: &Action) -> Result<()> {
        let (model, control, engine) = (context.model, context.control, &mut *context.engine);
        let moment = Moment {
            model,
            time: self.time,
            control,
        };
        match *action {
            _ if self.is_over(action) => {}
            Action::Vaccinate(index) => self.vaccination.go_on(index, engine, moment)?,
            Action::NewRound(index) => self.vaccination.new_round(index, engine, moment)?,
            _ => act_on_counts(engine, moment, action)?,
        }
        Ok(())
    }
}
