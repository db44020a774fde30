//! Taking an engine through a model's schedule: its regimes, actions, campaigns and triggers.

use crate::engine::{Control, Engine, Moment, Stretch};
use crate::error::Result;
use crate::model::{Action, Model, Regime};
use crate::picking::import;
use crate::triggers::Triggers;
use crate::vaccine::Vaccination;

pub struct Calendar {
    time: f64,
    pub regime: Regime,
    /// When anything may next change, and the first dated action not yet done.
    next_change: f64,
    next_action: usize,
    vaccination: Vaccination,
    pub triggers: Triggers,
}

/// An engine, with what it needs to go on.
pub struct Course<'a> {
    engine: &'a mut dyn Engine,
    model: &'a Model,
    control: &'a Control,
    /// False on days that have already happened.
    pub simulates: bool,
}

impl<'a> Course<'a> {
    pub fn new(engine: &'a mut dyn Engine, model: &'a Model, control: &'a Control) -> Self {
        Self {
            engine,
            model,
            control,
            simulates: true,
        }
    }
}

impl Calendar {
    pub fn new(model: &Model) -> Result<Self> {
        let triggers = Triggers::new(model.triggers.len());
        Ok(Self {
            time: 0.0,
            regime: model.regime(0.0, &triggers.holds)?,
            next_change: 0.0,
            next_action: 0,
            vaccination: Vaccination::new(model),
            triggers,
        })
    }

    /// Goes on to `day`, and does what is dated then.
    pub fn reach(&mut self, course: &mut Course, day: usize) -> Result<()> {
        let model = course.model;
        course.control.check()?;
        while self.next_change <= day as f64 {
            let (time, left) = (self.next_change, &model.actions[self.next_action..]);
            let due = &left[..left.partition_point(|action| action.0 <= time)];
            self.next_action += due.len();
            self.change(course, time, due.iter().map(|(_, action)| action))?;
        }
        self.advance(course, day as f64)
    }

    /// Starts and lifts what the day's counts call for.
    pub fn check_triggers(&mut self, course: &mut Course, day: usize) -> Result<()> {
        let (model, known) = (course.model, self.triggers.spells.len());
        if self.triggers.check(model, course.engine.tally(), day) {
            let started = self.triggers.spells[known..].to_vec();
            let actions = (started.iter()).flat_map(|spell| &model.triggers[spell.trigger].actions);
            self.change(course, day as f64, actions)?;
        }
        Ok(())
    }

    fn advance(&mut self, course: &mut Course, end: f64) -> Result<()> {
        if end > self.time && course.simulates {
            course.engine.advance(Stretch {
                model: course.model,
                regime: &self.regime,
                start: self.time,
                end,
                control: course.control,
            })?;
        }
        self.time = self.time.max(end);
        Ok(())
    }

    /// The engine is stopped only for what matters, so that nothing else can alter its draws.
    fn change<'a>(
        &mut self,
        course: &mut Course,
        time: f64,
        mut actions: impl Iterator<Item = &'a Action> + Clone,
    ) -> Result<()> {
        let regime = course.model.regime(time, &self.triggers.holds)?;
        self.next_change = course.model.next_change(time, &regime);
        let matters = |action| !self.is_over(action);
        if time == 0.0 || actions.clone().any(matters) || regime != self.regime {
            self.advance(course, time)?;
            actions.try_for_each(|action| self.act(course, action))?;
            course.engine.adopt(course.model, &regime)?;
        }
        self.regime = regime;
        Ok(())
    }

    fn is_over(&self, action: &Action) -> bool {
        matches!(action, &Action::Vaccinate(index) if self.vaccination.has_ended(index))
    }

    fn act(&mut self, course: &mut Course, action: &Action) -> Result<()> {
        let (model, control, engine) = (course.model, course.control, &mut *course.engine);
        let moment = Moment {
            model,
            time: self.time,
            control,
        };
        match action {
            _ if self.is_over(action) => {}
            Action::Import(cases) => import(engine, moment, cases)?,
            Action::Arrive(people) => engine.arrive(moment, people),
            Action::Activate(share) => engine.activate(moment, *share)?,
            &Action::Vaccinate(index) => self.vaccination.go_on(index, engine, moment)?,
            &Action::NewRound(index) => self.vaccination.new_round(index, engine, moment)?,
        }
        Ok(())
    }
}
