//! One run: a state that is taken through the model's schedule, and a recorder of its days.

pub mod ensemble;
mod recorder;
pub mod scheduler;
mod state;
pub mod steering;
pub mod triggers;
mod vaccine;

use std::sync::Arc;

use crate::engines::{Case, Control};
use crate::error::{Error, Result};
use crate::math::random::StreamId;
use crate::model::Model;
use crate::run::triggers::Spell;
use recorder::Recorder;
pub(crate) use state::RunState;

const MAX_ATTEMPTS: u16 = 1000;

/// A clone goes on exactly as the original does.
#[derive(Clone)]
pub struct Run {
    model: Arc<Model>,
    state: RunState,
    recorder: Recorder,
}

/// Returns what the first attempt that is not discarded gives.
fn first_kept<T>(model: &Model, mut attempt: impl FnMut(u16) -> Result<Option<T>>) -> Result<T> {
    let most = model.values.most_attempts.unwrap_or(MAX_ATTEMPTS);
    let kept = (0..most).find_map(|number| attempt(number).transpose());
    kept.unwrap_or_else(|| {
        Err(Error::Input(format!(
            "discard_extinct_before: {most} runs in a row died out by day {}, so there \
             is next to nothing to keep. Remove the option, or start with more cases",
            model.discard_extinct_before.unwrap_or(0)
        )))
    })
}

impl Run {
    /// Sets run `run` of `seed` up, passing over the attempts that the model discards. It is then
    /// as far on as it took to tell.
    pub fn start(model: &Arc<Model>, seed: u64, run: u32, control: &Control) -> Result<Self> {
        let run = first_kept(model, |attempt| {
            let mut run = Self::attempt(model, seed, run, attempt, control)?;
            let record = |state: &mut RunState| run.recorder.record(model, state);
            let is_kept = run.state.takes_hold(model, control, record)?;
            Ok(is_kept.then_some(run))
        })?;
        control.add_rows(run.rows());
        Ok(run)
    }

    /// Sets one attempt up, whether or not the model would discard it.
    pub fn attempt(
        model: &Arc<Model>,
        seed: u64,
        run: u32,
        attempt: u16,
        control: &Control,
    ) -> Result<Self> {
        Ok(Self {
            model: Arc::clone(model),
            state: RunState::new(model, StreamId { seed, run, attempt }, control)?,
            recorder: Recorder::new(model)?,
        })
    }

    /// Keeps the past, and draws the future from other streams.
    pub fn reseed(&mut self, seed: u64, attempt: u16) {
        self.state.reseed(seed, attempt);
    }

    /// Whether it has yet to pass the day by which the model discards runs that die out.
    pub fn may_be_discarded(&self) -> bool {
        (self.model.discard_extinct_before).is_some_and(|day| self.rows() <= day)
    }

    /// The first attempt for `reseed` whose future the model would not discard.
    pub fn surviving_attempt(&self, seed: u64, control: &Control) -> Result<u16> {
        first_kept(&self.model, |attempt| {
            let mut state = self.state.clone();
            state.reseed(seed, attempt);
            let is_kept = state.takes_hold(&self.model, control, |_| ())?;
            Ok(is_kept.then_some(attempt))
        })
    }

    /// Runs on until the row for `day`, or the last row, is recorded.
    pub fn advance_to(&mut self, day: usize, control: &Control) -> Result<()> {
        // Progress is shared between threads, so it is posted in lumps.
        const ROWS_PER_POST: usize = 16;
        let mut posted = self.rows();
        while self.rows() <= day.min(self.model.days) {
            self.state.next_day(&self.model, control)?;
            self.recorder.record(&self.model, &mut self.state);
            if self.rows() - posted == ROWS_PER_POST {
                control.add_rows(ROWS_PER_POST);
                posted = self.rows();
            }
        }
        control.add_rows(self.rows() - posted);
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.state.rows
    }

    /// Indexed by column, day, group. Rows not yet reached are zero.
    pub fn table(&self) -> &[f64] {
        &self.recorder.table
    }

    pub fn spells(&self) -> &[Spell] {
        &self.state.scheduler.triggers.spells
    }

    /// The attempts that were passed over.
    pub fn discarded(&self) -> u16 {
        self.state.id.attempt
    }

    pub fn events(&mut self) -> u64 {
        self.state.engine.tally().events
    }

    pub fn fast_path_share(&mut self) -> f64 {
        let tally = self.state.engine.tally();
        tally.fast_path_events as f64 / tally.events as f64
    }

    pub fn take_cases(&mut self) -> Vec<Case> {
        self.state.engine.take_cases()
    }

    pub fn is_consistent(&self) -> bool {
        self.rows() == 0 || self.state.engine.is_consistent()
    }
}
