//! Keeping the ODE to a trajectory, by nudging its drifts.

use super::state::KalmanState;
use crate::model::Model;
use crate::observation::Drift;
use crate::observation::cells::WIDEST_DRIFT;

/// How much a drift's log is nudged for each unit by which the log of the infected has strayed.
const STEERING: f64 = 2.0;
const FEWEST_INFECTED: f64 = 1e-3;

impl KalmanState<'_> {
    /// Sets the drifts for the coming day, to keep to a trajectory's rows.
    pub fn steer(
        &mut self,
        model: &Model,
        today: &[f64],
        tomorrow: &[f64],
        gains: &[f64],
    ) -> &[f64] {
        let drifts = &self.input.drifts;
        let turning = drifts.iter().filter(|drift| drift.count > 0);
        for ((cell, drift), gain) in (self.cells.first_drift..).zip(drifts).zip(gains) {
            let infected = |row: &[f64]| -> f64 {
                let cells = self.cells.of(drift.group, &model.disease.infected);
                FEWEST_INFECTED + cells.map(|cell| row[cell]).sum::<f64>()
            };
            let strayed = (infected(today) / infected(&self.mean))
                .ln()
                .clamp(-2.0, 2.0);
            let overlaps = |other: &&Drift| {
                other.group.is_none() || drift.group.is_none() || other.group == drift.group
            };
            let sharing = turning.clone().filter(overlaps).count().max(1) as f64;
            let nudge = if drift.count > 0 {
                gain * STEERING / sharing
            } else {
                0.0
            };
            self.mean[cell] = (tomorrow[cell] + nudge * strayed).min(WIDEST_DRIFT);
        }
        &self.mean[self.cells.first_drift..self.cells.in_a_trajectory]
    }
}
