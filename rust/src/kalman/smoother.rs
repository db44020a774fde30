//! Trajectories of the epidemic given every report, by Durbin and Koopman's simulation smoother.
//!
//! It needs no inverse and no square root of a covariance, which conserved totals make singular.
//! For each draw it simulates noise and reports, smooths the difference between the real
//! innovations and the simulated ones, and adds that to the simulation.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::covariance::{Mix, Spare, Step, add_times};
use super::state::KalmanState;
use crate::engines::Control;
use crate::error::{Result, require};
use crate::math::random::{Stream, StreamId};
use crate::memory::zeroed;
use crate::model::validate::MAX_CELLS;

/// By trajectory, day and cell: the groups' rows, and then the logs of the drifts.
pub struct Trajectories {
    pub values: Vec<f64>,
    pub shape: [usize; 3],
}

/// A number for each cell and trajectory.
struct Sheet {
    values: Vec<f64>,
    trajectories: usize,
    spare: Spare,
}

impl Sheet {
    fn row(&mut self, cell: usize) -> &mut [f64] {
        &mut self.values[cell * self.trajectories..][..self.trajectories]
    }

    fn spread(&mut self, cells: impl Iterator<Item = (usize, f64)>, amounts: &[f64]) {
        cells.for_each(|(cell, weight)| add_times(self.row(cell), weight, amounts));
    }

    fn gather(&mut self, cells: impl Iterator<Item = (usize, f64)>, sums: &mut [f64]) {
        cells.for_each(|(cell, weight)| add_times(sums, weight, self.row(cell)));
    }

    fn add(&mut self, from: usize, to: usize, by: f64) {
        for trajectory in 0..self.trajectories {
            self.values[to * self.trajectories + trajectory] +=
                by * self.values[from * self.trajectories + trajectory];
        }
    }
}

fn times(cells: &Mix, factor: f64) -> impl Iterator<Item = (usize, f64)> {
    (cells.iter()).map(move |&(cell, weight)| (cell, weight * factor))
}

fn less(gains: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    gains.iter().map(|gain| -gain).enumerate()
}

pub fn smooth(
    kalman: &KalmanState,
    (seed, number, draws): (u64, u32, usize),
    control: &Control,
) -> Result<Trajectories> {
    let (cells, trajectories) = (&kalman.cells, draws.saturating_add(1));
    let shape = [trajectories, kalman.input.days + 1, cells.in_a_trajectory];
    let size = shape.into_iter().fold(1, usize::saturating_mul);
    require(size <= MAX_CELLS, "too many draws to hold at once")?;
    let mut values = zeroed(size)?;
    for trajectory in values.chunks_mut(kalman.means.len()) {
        trajectory.copy_from_slice(&kalman.means);
    }
    let Some(steps) = (kalman.covariance.as_ref()).and_then(|covariance| covariance.steps.as_ref())
    else {
        return Ok(Trajectories { values, shape });
    };
    let sheet = || Sheet {
        values: vec![0.0; cells.size * trajectories],
        trajectories,
        spare: Spare::default(),
    };
    let id = StreamId {
        seed,
        run: number,
        attempt: 0,
    };
    // For each step and trajectory: a noise term's standard normal number, or what is left of a
    // surprise.
    let mut numbers = zeroed(steps.len() * trajectories)?;
    make_up(steps, &mut numbers, sheet(), &mut id.smoothing());
    control.check()?;
    explain(steps, &mut numbers, sheet());
    control.check()?;

    let (mut differences, mut day) = (sheet(), 0);
    for (step, numbers) in steps.iter().zip(numbers.chunks(trajectories)) {
        match step {
            Step::Report(update) => {
                differences.spread(less(&update.gains), &vec![update.surprise; trajectories]);
            }
            Step::Day => {
                let rows = values.chunks_mut(kalman.means.len());
                let rows = rows.map(|trajectory| &mut trajectory[day * shape[2]..][..shape[2]]);
                correct_day(kalman, rows, &differences);
                day += 1;
            }
            _ => go_on(step, numbers, &mut differences),
        }
    }
    Ok(Trajectories { values, shape })
}

/// The likeliest trajectory moves as the filter's mean does, and the others lie evenly around it.
fn correct_day<'a>(
    kalman: &KalmanState,
    mut rows: impl Iterator<Item = &'a mut [f64]>,
    differences: &Sheet,
) {
    let (cells, mut changes) = (&kalman.cells, Vec::new());
    let of = |trajectory: usize| {
        differences.values[trajectory..]
            .iter()
            .step_by(differences.trajectories)
    };
    let offset = super::update::few_reports(kalman.input) / kalman.input.series[0].share;
    let centre = rows.next().expect("there is a likeliest trajectory");
    changes.extend(of(0));
    let rescaling = cells.correct(centre, &changes, |_| offset);
    for (trajectory, row) in (1..).zip(rows) {
        changes.clear();
        if offset.is_finite() {
            row.copy_from_slice(centre);
            changes.extend(
                of(trajectory)
                    .zip(of(0))
                    .map(|(own, likeliest)| own - likeliest),
            );
            rescaling.apply(&mut changes, 1, false);
        } else {
            changes.extend(of(trajectory));
        }
        cells.correct(row, &changes, |_| f64::INFINITY);
    }
}

fn go_on(step: &Step, normals: &[f64], sheet: &mut Sheet) {
    match step {
        Step::Flow(slopes) => slopes.apply(
            &mut sheet.values,
            sheet.trajectories,
            false,
            &mut sheet.spare,
        ),
        &Step::Add { from, to, by } => sheet.add(from, to, by),
        Step::Noise(deviation, cells) => sheet.spread(times(cells, *deviation), normals),
        Step::Rescale(by) => by.apply(&mut sheet.values, sheet.trajectories, false),
        Step::Report(_) | Step::Day => {}
    }
}

/// Filters made-up reports. The first trajectory has no noise in it, so it comes out as the mean.
fn make_up(steps: &[Step], numbers: &mut [f64], mut errors: Sheet, stream: &mut Stream) {
    for (step, numbers) in steps.iter().zip(numbers.chunks_mut(errors.trajectories)) {
        if matches!(step, Step::Noise(..) | Step::Report(_)) {
            numbers[1..].fill_with(|| stream.sample(StandardNormal));
        }
        if let Step::Report(update) = step {
            numbers.iter_mut().for_each(|n| *n *= update.noise.sqrt());
            errors.gather(times(&update.seen, 1.0), numbers);
            errors.spread(less(&update.gains), numbers);
            numbers.iter_mut().for_each(|n| *n = update.surprise - *n);
        }
        go_on(step, numbers, &mut errors);
    }
}

/// Goes back in time, and moves each noise term by what the later innovations say of it.
fn explain(steps: &[Step], numbers: &mut [f64], mut pulls: Sheet) {
    let trajectories = pulls.trajectories;
    for (step, numbers) in steps.iter().zip(numbers.chunks_mut(trajectories)).rev() {
        match step {
            Step::Flow(slopes) => {
                slopes.apply(&mut pulls.values, trajectories, true, &mut pulls.spare)
            }
            &Step::Add { from, to, by } => pulls.add(to, from, by),
            Step::Noise(deviation, cells) => pulls.gather(times(cells, *deviation), numbers),
            Step::Report(update) => {
                numbers.iter_mut().for_each(|n| *n /= update.variance);
                pulls.gather(less(&update.gains), numbers);
                pulls.spread(times(&update.seen, 1.0), numbers);
            }
            Step::Rescale(by) => by.apply(&mut pulls.values, trajectories, true),
            Step::Day => {}
        }
    }
}
