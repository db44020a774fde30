//! A filter's input: the reports, their observation model, and what may drift.

use super::{Distribution, Formula};
use crate::error::{Result, require};
use crate::model::Model;
use crate::model::validate::is_rate;

const MOST_DAYS: usize = 1 << 20;
/// The covariance has the square of this many numbers.
const MOST_CELLS: usize = 2048;

#[derive(Clone)]
pub struct FilterInput<'a> {
    /// The last day to go through.
    pub days: usize,
    /// In order of their last days. Those of one series and group do not overlap.
    pub reports: &'a [Report],
    /// The reports' days are this much later than the model's.
    pub shift: i64,
    /// For each report, people who count besides the series' columns. It may be empty.
    pub arrivals: &'a [f64],
    pub series: Vec<Series>,
    pub drifts: Vec<Drift>,
    /// For the Kalman filter, it multiplies the variance of the flows. With none, the ODE runs
    /// alone and no report moves it.
    pub process_noise: Option<f64>,
    /// With none, the model's own starting cases are taken as they are.
    pub start: Option<Start>,
    /// After each long silence. Otherwise only absurd contacts could explain the next wave.
    pub returns: Vec<Start>,
}

pub struct Report {
    pub series: usize,
    /// None for all together.
    pub group: Option<usize>,
    /// It covers the `span` days up to and including `day`.
    pub day: i64,
    pub span: i64,
    pub count: f64,
    /// The share of its usual size that its weekdays and its lateness lead one to expect.
    pub weight: f64,
    /// The squared relative error of that.
    pub relative_variance: f64,
}

#[derive(Clone, Default)]
pub struct Series {
    /// States or flows, which are added up at the end of each day.
    pub columns: Vec<usize>,
    /// The reports for each person.
    pub share: f64,
    /// The mean days from the event to the date that it is counted on.
    pub lag: f64,
    /// A day's count has the variance mean + overdispersion × mean².
    pub overdispersion: f64,
    /// The same for a whole report, however many days it covers.
    pub inverse_dispersion: f64,
    pub distribution: Distribution,
    /// In place of the count, and of the variance above.
    pub mean: Formula,
    pub variance: Formula,
    /// The drift that divides the share.
    pub drift: Option<usize>,
}

#[derive(Clone)]
pub struct Drift {
    /// The parameters that it multiplies, if any.
    pub first: usize,
    pub count: usize,
    /// The group that those act on; None for all.
    pub group: Option<usize>,
    /// Its log at first, and the deviation of a day's change in that.
    pub start: f64,
    pub step: f64,
}

/// An epidemic that is under way on `day`.
#[derive(Clone)]
pub struct Start {
    pub day: usize,
    /// The people a day of the first series: in some groups, or in all together.
    pub levels: Vec<(Option<usize>, f64)>,
}

impl FilterInput<'_> {
    pub(crate) fn validate(&self, model: &Model) -> Result<()> {
        let is_group = |group: Option<usize>| group.is_none_or(|group| group < model.groups());
        let is_day = |day: i64| day.unsigned_abs() as usize <= MOST_DAYS;
        let report = |r: &Report| {
            r.series < self.series.len()
                && is_group(r.group)
                && r.span > 0
                && is_day(r.day)
                && is_day(r.span)
                && [r.count, r.weight, r.relative_variance].iter().all(is_rate)
        };
        let series = |s: &Series| {
            s.columns.iter().all(|&column| column < model.columns.width)
                && [s.share, s.lag, s.overdispersion, s.inverse_dispersion]
                    .iter()
                    .all(is_rate)
                && [&s.mean, &s.variance]
                    .iter()
                    .all(|one| one.fits(model.values.parameters.len()))
                && s.drift.is_none_or(|drift| drift < self.drifts.len())
        };
        let drift = |d: &Drift| {
            d.first.saturating_add(d.count) <= model.values.parameters.len()
                && is_group(d.group)
                && d.start.is_finite()
                && is_rate(&d.step)
        };
        let mut levels = self
            .start
            .iter()
            .chain(&self.returns)
            .flat_map(|start| &start.levels);
        require(
            self.days <= MOST_DAYS
                && is_day(self.shift)
                && self.reports.iter().all(report)
                && self.reports.is_sorted_by_key(|report| report.day)
                && [0, self.reports.len()].contains(&self.arrivals.len())
                && !self.series.is_empty()
                && self.series.iter().all(series)
                && self.drifts.iter().all(drift)
                && self.process_noise.iter().all(is_rate)
                && levels.all(|(group, level)| is_group(*group) && is_rate(level)),
            "the reports do not fit the model",
        )?;
        require(
            self.process_noise.is_none() || model.groups() * model.columns.width <= MOST_CELLS,
            "the model is too large for the filter",
        )
    }
}
