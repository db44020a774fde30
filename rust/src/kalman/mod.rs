//! An extended Kalman filter on the linear noise approximation, and its smoother.
//!
//! The ODE carries the mean. Each flow adds its own size to the variance of the cells that it
//! joins, which is the process noise, and each drifting value is a random walk on the log scale.
//! A report then updates every cell by its covariance with what was counted.

mod covariance;
mod linearising;
mod reporting;
mod smoother;
mod start;
mod state;
mod steering;
mod update;

use crate::engines::Control;
use crate::error::Result;
use crate::model::Model;
use crate::observation::{FilterInput, Start};
use crate::run::scheduler::{Context, Scheduler};
pub use smoother::Trajectories;
pub(crate) use start::{RELATIVE_SDS, SD_OF_A_RETURN};
use state::KalmanState;

/// For each report, its mean, variance and log chance, as predicted from the earlier ones.
pub type Predictions = Vec<[f64; 3]>;

pub fn predict(model: &Model, input: &FilterInput, control: &Control) -> Result<Predictions> {
    let mut kalman = KalmanState::new(model, input, false)?;
    go_through(&mut kalman, model, control, |_, _| {})?;
    Ok(kalman.predicted)
}

/// The likeliest trajectory of the epidemic given all the reports, and then `draws` random ones.
pub fn smooth(
    model: &Model,
    input: &FilterInput,
    (seed, number, draws): (u64, u32, usize),
    control: &Control,
) -> Result<Trajectories> {
    let mut kalman = KalmanState::new(model, input, true)?;
    go_through(&mut kalman, model, control, |_, _| {})?;
    smoother::smooth(&kalman, (seed, number, draws), control)
}

/// By day and drift: the logs at which the ODE, with no process noise, keeps to one trajectory.
///
/// A trajectory has noise in it, so its own drifts would lead the ODE ever further off. Each day
/// they are therefore nudged by how far the infected have strayed. `trajectory` is by day and cell.
/// `gains` say for each drift how far, and which way, it must move to raise the spread.
pub fn retrace(
    model: &Model,
    input: &FilterInput,
    (trajectory, gains): (&[f64], &[f64]),
    control: &Control,
) -> Result<Vec<f64>> {
    let mut kalman = KalmanState::new(model, input, false)?;
    let (rows, mut logs) = (kalman.cells.rows_of(trajectory, input.days)?, Vec::new());
    go_through(&mut kalman, model, control, |kalman, day| {
        let tomorrow = rows[(day + 1).min(input.days)];
        logs.extend_from_slice(kalman.steer(model, rows[day], tomorrow, gains));
    })?;
    Ok(logs)
}

/// An epidemic that is under way, as the filter would begin it.
pub(crate) struct Filled {
    /// The states that cases pass through, and the mean of every cell.
    pub passing: Vec<usize>,
    pub mean: Vec<f64>,
}

pub(crate) fn filled(
    model: &Model,
    input: &FilterInput,
    start: &Start,
    control: &Control,
) -> Result<Filled> {
    let alone = FilterInput {
        days: start.day,
        process_noise: None,
        start: Some(start.clone()),
        returns: Vec::new(),
        ..input.clone()
    };
    let mut kalman = KalmanState::new(model, &alone, false)?;
    go_through(&mut kalman, model, control, |_, _| {})?;
    Ok(Filled {
        passing: start::passing_states(model, &kalman.disease),
        mean: kalman.mean,
    })
}

fn go_through(
    kalman: &mut KalmanState,
    model: &Model,
    control: &Control,
    mut after_day: impl FnMut(&mut KalmanState, usize),
) -> Result<()> {
    let mut scheduler = Scheduler::new(model)?;
    for day in 0..=kalman.input.days {
        scheduler.reach(&mut Context::new(kalman, model, control), day)?;
        kalman.end_day(model, &scheduler.current, day)?;
        scheduler.check_triggers(&mut Context::new(kalman, model, control), day)?;
        kalman.begin_day(model, day);
        after_day(kalman, day);
    }
    Ok(())
}
