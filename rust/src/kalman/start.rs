//! Filling the hidden states of an epidemic that is already under way.

use super::state::KalmanState;
use crate::engines::counts::Equations;
use crate::engines::reachable::ActiveTransitions;
use crate::error::{Result, require};
use crate::model::{CurrentRates, Model};
use crate::observation::Start;
use crate::observation::cells::LAG_STAGES;

/// Days of steady growth or decline: first for the infected to settle into their proportions, and
/// then for later states, such as hospital, to fill.
const DAYS: [usize; 2] = [90, 35];
/// A state that lasts longer than this many days is not the doing of the last few weeks.
const LONGEST_STAY: f64 = 45.0;
const FASTEST: f64 = 1000.0;
/// The infected are kept at this many in all, so that the susceptible hardly notice them.
const FEW: f64 = 1e-3;
/// The relative deviation of a filled start: each infected state's, each later one's, each group's.
pub const RELATIVE_SDS: [f64; 3] = [0.1, 0.5, 0.5];
/// The deviation of a drift's log when cases return.
pub const SD_OF_A_RETURN: f64 = 0.4;
const FEWEST: f64 = 1e-200;

impl KalmanState<'_> {
    pub fn begin(&mut self, model: &Model, current: &CurrentRates, start: &Start) -> Result<()> {
        (self.cells).empty(model, &mut self.mean, &passing_states(model, &self.disease));
        self.has_begun = true;
        self.fill(model, current, start, start.levels.len() > 1)
    }

    /// Cases come from outside, and contacts are no longer what they were when the last ones ended.
    pub fn begin_again(
        &mut self,
        model: &Model,
        current: &CurrentRates,
        start: &Start,
    ) -> Result<()> {
        for (cell, drift) in (self.cells.first_drift..).zip(&self.input.drifts) {
            if drift.count > 0 {
                self.add(cell, cell, -1.0);
                self.mean[cell] = drift.start;
                self.add_noise(SD_OF_A_RETURN.powi(2), &[(cell, 1.0)]);
            }
        }
        self.fill(model, current, start, true)
    }

    /// Tops the states up to the levels, each loose unless the fit has a number of its own for it.
    fn fill(
        &mut self,
        model: &Model,
        current: &CurrentRates,
        start: &Start,
        is_loose: bool,
    ) -> Result<()> {
        let (passing, width) = (passing_states(model, &self.disease), self.cells.width);
        let fastest = self.highest_rate_on(model, current, start.day);
        let current = &self.drifted(current, None);
        self.weigh(model, current);
        let parts = (&mut self.equations, &self.disease);
        let rows = (start.day as f64, &self.mean[..self.cells.first_drift]);
        let mut trajectory = steady_trajectory((model, current), parts, rows, fastest)?;
        self.scale_to_levels(model, &mut trajectory, start, &passing);

        let process_noise = self.input.process_noise.unwrap_or(0.0);
        for (group, row) in trajectory.chunks(width).enumerate() {
            let susceptible = group * width + model.disease.susceptible;
            let mut together = Vec::new();
            for &state in &passing {
                let cell = group * width + state;
                let people = (row[state] - self.mean[cell]).max(0.0);
                self.mean[cell] += people;
                let taken = f64::from(self.cells.is_of_people(cell));
                self.mean[susceptible] -= taken * people;
                let relative_sd =
                    RELATIVE_SDS[usize::from(!model.disease.infected.contains(&state))];
                let variance = process_noise * people + (relative_sd * people).powi(2);
                self.add_noise(variance, &[(cell, 1.0), (susceptible, -taken)]);
                together.extend([(cell, people), (susceptible, -taken * people)]);
            }
            if is_loose {
                self.add_noise(RELATIVE_SDS[2] * RELATIVE_SDS[2], &together);
            }
        }
        for index in 0..self.cells.counters.len() {
            let counter = &self.cells.counters[index];
            let daily: f64 = counter.sources.iter().map(|&cell| trajectory[cell]).sum();
            let waiting = daily * self.input.series[counter.series].lag / LAG_STAGES as f64;
            let stages: Vec<_> = (counter.first..counter.sum).map(|c| (c, waiting)).collect();
            stages
                .iter()
                .for_each(|&(c, _)| self.mean[c] = self.mean[c].max(waiting));
            self.add_noise(RELATIVE_SDS[0] * RELATIVE_SDS[0], &stages);
        }
        Ok(())
    }

    /// A group with no level of its own is scaled like the others together.
    fn scale_to_levels(
        &self,
        model: &Model,
        trajectory: &mut [f64],
        start: &Start,
        passing: &[usize],
    ) {
        let columns = &self.input.series[0].columns;
        let counted = |group| -> f64 {
            let cells = self.cells.of(group, columns);
            cells.map(|cell| trajectory[cell]).sum::<f64>() + f64::MIN_POSITIVE
        };
        let levels = start.levels.iter();
        let (wanted, found) = levels.fold((0.0, 0.0), |(a, b), l| (a + l.1, b + counted(l.0)));
        let mut scales = vec![wanted / found; self.cells.groups];
        for &(group, level) in &start.levels {
            group.inspect(|&own| scales[own] = level / counted(group));
        }
        let rows = self.mean.chunks(self.cells.width);
        for ((row, scale), own) in trajectory
            .chunks_mut(self.cells.width)
            .zip(scales)
            .zip(rows)
        {
            let states = passing.iter().filter(|&&s| self.cells.is_of_people(s));
            let people: f64 = states.map(|&state| row[state]).sum();
            let most = 0.9 * own[model.disease.susceptible] / people.max(FEWEST);
            row.iter_mut().for_each(|value| *value *= scale.min(most));
        }
    }
}

/// The states that cases pass through.
pub fn passing_states(model: &Model, disease: &ActiveTransitions) -> Vec<usize> {
    let is_brief = |state: usize| {
        let mut classes = disease.classes.iter();
        !model.disease.pools.contains(&state)
            && classes.any(|class| {
                let exits = class.exits.iter().filter(|exit| exit.1[0] == state);
                exits.map(|exit| exit.0).sum::<f64>() * LONGEST_STAY > 1.0
            })
    };
    (0..model.disease.states)
        .filter(|&s| model.disease.infected.contains(&s) || (is_brief(s) && !disease.is_open[s]))
        .collect()
}

/// By group and column, in proportion only: the people in the passing states, and the daily flows.
/// `fastest` is the highest rate a day.
fn steady_trajectory(
    (model, current): (&Model, &CurrentRates),
    (equations, disease): (&mut Equations, &ActiveTransitions),
    (time, rows): (f64, &[f64]),
    fastest: f64,
) -> Result<Vec<f64>> {
    require(fastest <= FASTEST, "a stage is too short to be filled")?;
    let (width, infected) = (model.columns.width, &model.disease.infected);
    let passing = passing_states(model, disease);
    // Only the strains that the scenario starts with, and its first.
    let entered = disease.classes[0].routes[0].iter().map(|route| route.1);
    let seeds = entered.chain(model.values.initial.iter().map(|placement| placement.state));
    let mut cells = rows.to_vec();
    for row in cells.chunks_mut(width) {
        passing.iter().for_each(|&state| row[state] = 0.0);
    }
    for state in seeds.filter(|state| infected.contains(state)) {
        for row in cells.chunks_mut(width) {
            row[state] = FEW * row[model.disease.susceptible].max(1.0) / 1e12;
        }
    }
    let (steps, mut slopes) = ((2.0 * fastest).ceil().max(1.0), vec![0.0; rows.len()]);
    let outside = equations.set_external_force(model, current, 0.0);
    for (days, moving) in DAYS.into_iter().zip([infected, &passing]) {
        for _ in 0..days * steps as usize {
            let each = cells
                .chunks(width)
                .flat_map(|row| infected.iter().map(|&s| row[s]));
            let scale = FEW / each.sum::<f64>().max(f64::MIN_POSITIVE);
            equations.slopes(model, current, (time, &cells), &mut slopes);
            for (row, slope) in cells.chunks_mut(width).zip(slopes.chunks(width)) {
                for &state in moving {
                    row[state] = scale * (row[state] + slope[state] / steps).max(0.0);
                }
            }
        }
    }
    equations.slopes(model, current, (time, &cells), &mut slopes);
    equations.set_external_force(model, current, outside);
    for (row, slope) in cells.chunks_mut(width).zip(slopes.chunks(width)) {
        for (column, value) in row.iter_mut().enumerate() {
            if column >= model.columns.first_flow {
                *value = slope[column];
            } else if !passing.contains(&column) {
                *value = 0.0;
            }
        }
    }
    Ok(cells)
}
