//! Where each number that a filter follows is kept: the groups' rows, the drifts, the counters.

use std::collections::VecDeque;

use super::{Drift, FilterInput, Report};
use crate::error::{Result, require};
use crate::model::Model;

/// A lag is this many geometric waits in a row, which is close to a gamma time.
pub const LAG_STAGES: usize = 3;

pub struct Cells {
    pub groups: usize,
    pub width: usize,
    pub states: usize,
    pub pools: Vec<usize>,
    /// The drifts follow the rows, and end where a trajectory does.
    pub first_drift: usize,
    pub in_a_trajectory: usize,
    /// For each drift, the furthest that its log may be from zero.
    pub widest: Vec<f64>,
    pub counters: Vec<Counter>,
    pub size: usize,
}

/// What one series has counted in one group, or in all.
pub struct Counter {
    pub series: usize,
    pub group: Option<usize>,
    /// The cells that feed it.
    pub sources: Vec<usize>,
    /// Those on their way are in the cells from `first` up to `sum`.
    pub first: usize,
    pub sum: usize,
    /// The first day of each report to come.
    pub openings: VecDeque<i64>,
}

impl Cells {
    pub fn new(model: &Model, input: &FilterInput) -> Self {
        let (groups, width) = (model.groups(), model.columns.width);
        let in_a_trajectory = groups * width + input.drifts.len();
        let widest = |drift: &Drift| match drift.count {
            0 => WIDEST_FACTOR,
            _ => WIDEST_DRIFT,
        };
        let mut cells = Self {
            groups,
            width,
            states: model.disease.states,
            pools: model.disease.pools.clone(),
            first_drift: groups * width,
            in_a_trajectory,
            widest: input.drifts.iter().map(widest).collect(),
            counters: Vec::new(),
            size: in_a_trajectory,
        };
        for report in input.reports {
            let known = cells.counter_of(report.series, report.group);
            let index = known.unwrap_or_else(|| cells.add(input, report.series, report.group));
            let opening = report.day - input.shift - report.span + 1;
            cells.counters[index].openings.push_back(opening);
        }
        cells
    }

    fn add(&mut self, input: &FilterInput, series: usize, group: Option<usize>) -> usize {
        let own = &input.series[series];
        let sum = self.size + if own.lag > 0.0 { LAG_STAGES } else { 0 };
        self.counters.push(Counter {
            series,
            group,
            sources: self.of(group, &own.columns).collect(),
            first: self.size,
            sum,
            openings: VecDeque::new(),
        });
        self.size = sum + 1;
        self.counters.len() - 1
    }

    pub fn is_of_people(&self, cell: usize) -> bool {
        cell % self.width < self.states && !self.pools.contains(&(cell % self.width))
    }

    pub fn counter_for(&self, report: &Report) -> usize {
        let found = self.counter_of(report.series, report.group);
        found.expect("each report has a counter")
    }

    /// Makes the people in some states susceptible again.
    pub fn empty(&self, model: &Model, values: &mut [f64], states: &[usize]) {
        for row in values[..self.first_drift].chunks_mut(self.width) {
            for &state in states {
                let count = std::mem::take(&mut row[state]);
                if !self.pools.contains(&state) {
                    row[model.disease.susceptible] += count;
                }
            }
        }
    }

    fn counter_of(&self, series: usize, group: Option<usize>) -> Option<usize> {
        (self.counters.iter()).position(|one| (one.series, one.group) == (series, group))
    }

    /// Some columns' cells, in a group or in all.
    pub fn of(&self, group: Option<usize>, columns: &[usize]) -> impl Iterator<Item = usize> {
        let groups = group.map_or(0..self.groups, |group| group..group + 1);
        groups.flat_map(move |group| columns.iter().map(move |c| group * self.width + c))
    }

    pub fn rows_of<'a>(&self, trajectory: &'a [f64], days: usize) -> Result<Vec<&'a [f64]>> {
        let fits = trajectory.len() == (days + 1) * self.in_a_trajectory;
        require(fits, "the trajectory does not fit the model")?;
        Ok(trajectory.chunks(self.in_a_trajectory).collect())
    }
}

/// Of a parameter's log: a factor of 55 either way, lest the ODE turn stiff.
pub const WIDEST_DRIFT: f64 = 4.0;
/// Of the log of a series' factor, which does not enter the ODE.
const WIDEST_FACTOR: f64 = 20.0;

/// Of those in a stage of a lag, the share that goes on each day.
pub fn passing_share(lag: f64) -> f64 {
    LAG_STAGES as f64 / (LAG_STAGES as f64 + lag)
}
