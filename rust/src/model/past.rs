//! One draw of a fit: the days that have already happened, and how its parameters wander.
//!
//! A run goes through those days without simulating them. It still does their actions and checks
//! their triggers, so campaigns and restrictions carry on from where the past left them.
//! A policy that was added after the fit changes none of those days' rows.

use super::Model;
use super::validate::{MAX_COUNT, is_rate};
use crate::error::{Result, require};

#[derive(Clone)]
pub struct Past {
    /// The run and its table begin on this day. Nothing before it may bear on what follows, as a
    /// campaign or a trigger would.
    pub first_day: usize,
    /// The last day of the data.
    pub last_day: usize,
    /// How many of the scenario's interventions the fit had. Those after them are a new policy.
    pub interventions: usize,
    /// From `first_day`, by day, group and column, with the hidden states in their places. Empty
    /// if the run repeats the fitted days by its seed, as one that ABC accepted does.
    pub cells: Vec<f64>,
    pub drifts: Vec<DriftPath>,
}

/// Factors on the parameters from `first` on, for each day from the first. The last one holds
/// thereafter.
#[derive(Clone)]
pub struct DriftPath {
    pub first: usize,
    pub count: usize,
    pub factors: Vec<f64>,
    /// Otherwise it comes before any intervention, so that one which sets a value overrides it.
    pub follows_interventions: bool,
}

impl Past {
    pub(crate) fn row(&self, model: &Model, day: usize) -> Option<&[f64]> {
        let size = model.groups() * model.columns.width;
        let day = day.checked_sub(self.first_day)?;
        self.cells.get(day * size..(day + 1) * size)
    }

    /// Gives the last drift this factor from `day` on.
    pub(crate) fn set_last_drift(&mut self, day: usize, factor: f64) {
        if let Some(drift) = self.drifts.last_mut() {
            let held = drift.factors[drift.factors.len() - 1];
            drift.factors.resize(day - self.first_day, held);
            drift.factors.push(factor);
        }
    }

    pub(super) fn apply_drifts(&self, time: f64, parameters: &mut [f64], after: bool) {
        let day = (time as usize).saturating_sub(self.first_day);
        for drift in (self.drifts.iter()).filter(|drift| drift.follows_interventions == after) {
            let factor = drift.factors[day.min(drift.factors.len() - 1)];
            for parameter in &mut parameters[drift.first..][..drift.count] {
                *parameter *= factor;
            }
        }
    }

    pub(super) fn validate(&self, model: &Model) -> Result<()> {
        let is_count = |&people: &f64| {
            (0.0..=MAX_COUNT).contains(&people) && (people.fract() == 0.0 || !model.is_stochastic())
        };
        let fits = |drift: &DriftPath| {
            drift.first.saturating_add(drift.count) <= model.values.parameters.len()
                && !drift.factors.is_empty()
                && drift.factors.iter().all(is_rate)
        };
        require(
            (model.compiled.mixings.is_some() || self.cells.is_empty() && self.drifts.is_empty())
                && (self.cells.len()).is_multiple_of(model.groups() * model.columns.width)
                && self.first_day <= self.last_day.min(model.days)
                && (self.first_day == 0 || !self.cells.is_empty())
                && self.cells.iter().all(is_count)
                && self.drifts.iter().all(fits),
            "the fitted past does not fit the model",
        )
    }
}
