//! The filter's state (mean and covariance), as an engine that the scheduler can drive.

use std::sync::Arc;

use super::Predictions;
use super::covariance::{Covariance, Mix, Step};
use crate::engines::counts::{Census, Equations, Ode, Stepper, exits_by_state, total_rate};
use crate::engines::reachable::ActiveTransitions;
use crate::engines::{Engine, Interval, Moment, Tally};
use crate::error::{Error, Result, require};
use crate::math::random::Stream;
use crate::model::{CurrentRates, Model, Placement, Population, Rates};
use crate::observation::FilterInput;
use crate::observation::cells::Cells;

pub struct KalmanState<'a> {
    pub input: &'a FilterInput<'a>,
    pub cells: Cells,
    pub ode: Ode,
    /// By cell. Its rows are copied from the ODE's when they are needed.
    pub mean: Vec<f64>,
    pub covariance: Option<Covariance>,
    /// Over every state and column, which the ODE's own need not be.
    pub equations: Equations,
    pub disease: ActiveTransitions,
    rates: Option<Arc<Rates>>,
    pub fastest_exit: f64,
    pub has_begun: bool,
    pub predicted: Predictions,
    /// By day, the cells of a trajectory, if they are kept.
    pub means: Vec<f64>,
    keeps_means: bool,
}

impl<'a> KalmanState<'a> {
    pub fn new(model: &Model, input: &'a FilterInput, to_smooth: bool) -> Result<Self> {
        let Population::Counts(groups) = &model.population else {
            return Err(Error::Input("a hierarchy cannot be filtered".into()));
        };
        input.validate(model)?;
        let cells = Cells::new(model, input);
        let mut kalman = Self {
            input,
            ode: Ode::new(Census::new(model, groups)?),
            mean: vec![0.0; cells.size],
            covariance: (input.process_noise).map(|_| Covariance::new(cells.size, to_smooth)),
            cells,
            equations: Equations::default(),
            disease: ActiveTransitions::default(),
            rates: None,
            fastest_exit: 0.0,
            has_begun: input.start.is_none(),
            predicted: Vec::with_capacity(input.reports.len()),
            means: Vec::new(),
            keeps_means: to_smooth,
        };
        for (cell, drift) in (kalman.cells.first_drift..).zip(&input.drifts) {
            kalman.mean[cell] = drift.start;
        }
        if !kalman.has_begun {
            kalman.read_rows();
            (kalman.cells).empty(model, &mut kalman.mean, &model.disease.infected);
            kalman.write_rows();
        }
        Ok(kalman)
    }

    fn read_rows(&mut self) {
        let (tally, width) = (&self.ode.census().tally, self.cells.width);
        for (row, own) in (tally.cells.chunks(tally.stride)).zip(self.mean.chunks_mut(width)) {
            own.copy_from_slice(&row[..width]);
        }
    }

    fn write_rows(&mut self) {
        let tally = &mut self.ode.parts().0.tally;
        tally.put_rows(&self.mean[..self.cells.first_drift]);
    }

    pub fn add(&mut self, from: usize, to: usize, by: f64) {
        self.mean[to] += by * self.mean[from];
        if let Some(covariance) = self.covariance.as_mut().filter(|_| self.has_begun) {
            covariance.add(from, to, by);
        }
    }

    pub fn add_noise(&mut self, variance: f64, cells: &Mix) {
        if let Some(covariance) = self.covariance.as_mut().filter(|_| self.has_begun) {
            covariance.add_noise(variance, cells);
        }
    }

    /// Takes in the reports that end today.
    pub fn end_day(&mut self, model: &Model, current: &CurrentRates, day: usize) -> Result<()> {
        let input = self.input;
        self.read_rows();
        let start = input.start.as_ref().filter(|start| start.day == day);
        if let Some(start) = start {
            self.begin(model, current, start)?;
        }
        for index in 0..self.cells.counters.len() {
            let counter = &self.cells.counters[index];
            // A lag that has just been filled has had its day.
            if start.is_none() || counter.first == counter.sum {
                self.count(index);
            }
        }
        while let Some(report) = input.reports.get(self.predicted.len()) {
            if report.day - input.shift > day as i64 {
                break;
            }
            self.take_in(current, day)?;
        }
        for start in input.returns.iter().filter(|start| start.day == day) {
            self.begin_again(model, current, start)?;
        }
        require(
            self.mean.iter().all(|value| value.is_finite()),
            "the filter lost track of the counts",
        )?;
        self.write_rows();
        Ok(())
    }

    /// Records the day, and clears what restarts.
    pub fn begin_day(&mut self, model: &Model, day: usize) {
        self.read_rows();
        if self.keeps_means {
            self.means.extend(&self.mean[..self.cells.in_a_trajectory]);
        }
        if let Some(covariance) = &mut self.covariance {
            covariance.keep(|| Step::Day);
        }
        for group in 0..self.cells.groups {
            for column in model.columns.first_flow..self.cells.width {
                let cell = group * self.cells.width + column;
                self.add(cell, cell, -1.0);
            }
        }
        for index in 0..self.cells.counters.len() {
            let counter = &self.cells.counters[index];
            if (counter.openings.front()).is_none_or(|&opening| opening > day as i64) {
                self.add(counter.sum, counter.sum, -1.0);
            }
        }
        for (cell, drift) in (self.cells.first_drift..).zip(&self.input.drifts) {
            self.add_noise(drift.step * drift.step, &[(cell, 1.0)]);
        }
        self.write_rows();
    }
}

impl Engine for KalmanState<'_> {
    fn people(&self, group: usize, state: usize) -> f64 {
        self.ode.people(group, state)
    }

    /// It takes the same share of the state, however many are truly in it.
    fn shift(&mut self, at: Moment, group: usize, columns: [usize; 3], people: f64) -> Result<()> {
        let share = (people / self.people(group, columns[0])).min(1.0);
        let [from, to, _] = columns.map(|column| group * self.cells.width + column);
        if people > 0.0 && from != to {
            if columns[1] < self.cells.width {
                self.add(from, to, share);
            }
            self.add(from, from, -share);
        }
        self.ode.shift(at, group, columns, people)
    }

    fn reachable(&self, model: &Model, group: usize) -> f64 {
        self.ode.reachable(model, group)
    }

    fn stream(&mut self) -> Option<&mut Stream> {
        None
    }

    fn arrive(&mut self, moment: Moment, people: &Placement) {
        self.ode.arrive(moment, people);
    }

    fn adopt(&mut self, model: &Model, current: &CurrentRates) -> Result<()> {
        if !(self.rates.as_ref()).is_some_and(|rates| Arc::ptr_eq(rates, &current.disease)) {
            self.rates = Some(Arc::clone(&current.disease));
            self.disease =
                ActiveTransitions::new(model, &current.disease, vec![true; self.cells.states]);
            let columns: Vec<_> = (0..self.cells.width).collect();
            self.equations = Equations::new(model, &self.disease, &columns);
            let exits = (self.disease.classes.iter()).flat_map(|c| exits_by_state(model, c));
            self.fastest_exit = exits.map(|exits| total_rate(&exits)).fold(0.0, f64::max);
        }
        Ok(())
    }

    fn advance(&mut self, interval: Interval) -> Result<()> {
        let current = &self.drifted(interval.current, None);
        self.read_rows();
        let mut middle = self.mean[..self.cells.first_drift].to_vec();
        Engine::adopt(&mut self.ode, interval.model, current)?;
        Engine::advance(
            &mut self.ode,
            Interval {
                current,
                ..interval
            },
        )?;
        if self.covariance.is_none() || !self.has_begun {
            return Ok(());
        }
        self.read_rows();
        for (middle, end) in middle.iter_mut().zip(&self.mean) {
            *middle = middle.midpoint(*end);
        }
        self.spread_over(interval, current, &mut middle)
    }

    fn tally(&mut self) -> &mut Tally {
        self.ode.tally()
    }
}
