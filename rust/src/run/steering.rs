//! Finding the contact rate, day by day, with which a draw of a fit has some given infections.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::recorder::Recorder;
use super::scheduler::Context;
use super::state::RunState;
use crate::engines::Control;
use crate::error::{Result, require};
use crate::math::random::StreamId;
use crate::model::Model;

/// The first days are tried out beforehand. Later ones go by the trend of the days before.
const DAYS_TRIED: usize = 2;
/// The most by which that trend is believed to change the infections in a day.
const STEEPEST: f64 = 1.25;

pub struct Steered {
    /// On the contact rate, for each day after the fitted past.
    pub factors: Vec<f64>,
    /// As a run's, up to the last of those days.
    pub table: Vec<f64>,
}

/// Runs the ODE on from the fitted past, with `infections` on each day, or as near to them as
/// factors within `bounds` allow. The model's last drift is the one that is steered.
pub fn steer(
    model: &Model,
    infections: &[f64],
    bounds: RangeInclusive<f64>,
    control: &Control,
) -> Result<Steered> {
    let past = model.values.past.as_deref();
    let known = past.filter(|past| !past.drifts.is_empty());
    let last_day = known.map_or(usize::MAX, |past| past.last_day);
    require(
        !model.is_stochastic()
            && last_day.saturating_add(infections.len()) <= model.days
            && 0.0 < *bounds.start()
            && !bounds.is_empty(),
        "only the ODE of a fit's draw can be steered, and only within its days",
    )?;
    let mut model = model.with_values(model.values.clone())?;
    let (mut state, mut recorder) = (
        RunState::new(&model, StreamId::default(), control)?,
        Recorder::new(&model)?,
    );
    while state.rows <= last_day {
        state.next_day(&model, control)?;
        recorder.record(&model, &mut state);
    }
    let (mut factors, mut factor, mut at_one) = (Vec::new(), 1.0, [0.0; 2]);
    for (day, wanted) in infections.iter().enumerate() {
        let expected = match day < DAYS_TRIED {
            true => next_day(&mut model, &mut state.clone(), factor, control)?,
            false => at_one[1] * f64::clamp(at_one[1] / at_one[0], 1.0 / STEEPEST, STEEPEST),
        };
        factor = (wanted / expected).max(*bounds.start()).min(*bounds.end());
        at_one = [
            at_one[1],
            next_day(&mut model, &mut state, factor, control)?,
        ];
        factors.push(factor);
        recorder.record(&model, &mut state);
    }
    Ok(Steered {
        factors,
        table: recorder.table,
    })
}

/// Goes through a day at this factor, and returns the infections for each unit of it.
fn next_day(
    model: &mut Model,
    state: &mut RunState,
    factor: f64,
    control: &Control,
) -> Result<f64> {
    if let Some(past) = model.values.past.as_mut().map(Arc::make_mut) {
        past.set_last_drift(state.rows - 1, factor);
    }
    let mut context = Context::new(&mut *state.engine, model, control);
    state.scheduler.refresh(&mut context)?;
    state.next_day(model, control)?;
    let infections = state.engine.tally().total(model.columns.infections);
    Ok(infections.max(f64::MIN_POSITIVE) / factor)
}
