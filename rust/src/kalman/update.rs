//! Moving the cells by a correction that was worked out as if they were linear.
//!
//! Where contacts drift, a count can be predicted several times too high or too low, and every cell
//! is then wrong by a factor. So a cell moves in the log of itself plus an offset: in proportion
//! where it is large, and by the amount where it is small. Its errors grow or shrink with it.

use super::covariance::Rescaling;
use crate::observation::FilterInput;
use crate::observation::cells::Cells;

/// The offset, in reports. Among so few, noise is additive.
const FEW_REPORTS: f64 = 10.0;
/// No cell grows by more than the exponential of this at once.
const STEEPEST: f64 = 5.0;

/// The reports above which errors are by a factor. Only drifting contacts make them so.
pub fn few_reports(input: &FilterInput) -> f64 {
    if input.drifts.iter().any(|drift| drift.count > 0) {
        FEW_REPORTS
    } else {
        f64::INFINITY
    }
}

impl Cells {
    /// Adds `changes` to the first cells of `mean`. No count turns negative, and the largest state
    /// of each group makes up for that. An infinite offset leaves a change as it is.
    pub fn correct(
        &self,
        mean: &mut [f64],
        changes: &[f64],
        offset: impl Fn(usize) -> f64,
    ) -> Rescaling {
        let mut rescaling = Rescaling::default();
        let (rows, others) = mean.split_at_mut(self.first_drift);
        for (first, row) in (0..).step_by(self.width).zip(rows.chunks_mut(self.width)) {
            // Pools are no part of the people's total, so they are set aside.
            let pools: Vec<_> = (self.pools.iter().map(|&p| std::mem::take(&mut row[p]))).collect();
            let before: f64 = row[..self.states].iter().sum();
            let largest = largest_of(&row[..self.states]);
            let mut excess = 0.0;
            for (column, value) in row.iter_mut().enumerate() {
                let (cell, is_state) = (first + column, column < self.states);
                if self.pools.contains(&column) {
                    continue;
                }
                let own = if column == largest {
                    f64::INFINITY
                } else {
                    offset(cell)
                };
                let (moved, factor) = moved(*value, changes[cell], own);
                rescaling.note(cell, factor, is_state.then_some(first + largest));
                if is_state {
                    excess += moved - *value - changes[cell];
                }
                *value = if is_state {
                    moved
                } else {
                    moved.min(*value + before)
                };
            }
            make_up_for(&mut row[..self.states], excess, before);
            for (&pool, count) in self.pools.iter().zip(pools) {
                let (moved, factor) = moved(count, changes[first + pool], offset(first + pool));
                rescaling.note(first + pool, factor, None);
                row[pool] = moved;
            }
        }
        for (cell, value) in (self.first_drift..).zip(others) {
            *value = if cell < self.in_a_trajectory {
                let widest = self.widest[cell - self.first_drift];
                (*value + changes[cell]).clamp(-widest, widest)
            } else {
                let (moved, factor) = moved(*value, changes[cell], offset(cell));
                rescaling.note(cell, factor, None);
                moved
            };
        }
        rescaling
    }
}

fn largest_of(states: &[f64]) -> usize {
    (0..states.len()).fold(0, |a, b| if states[b] > states[a] { b } else { a })
}

fn make_up_for(states: &mut [f64], excess: f64, before: f64) {
    let linear = states.iter().sum::<f64>() - excess;
    let largest = largest_of(states);
    states[largest] = moved(states[largest], -excess, f64::INFINITY).0;
    // Only a change far beyond what is linear leaves more people than there are.
    let most = linear.max(before / 2.0).min(2.0 * before);
    let scale = (most / states.iter().sum::<f64>()).min(1.0);
    states.iter_mut().for_each(|n| *n *= scale);
}

/// The new value, and the factor on its errors. It bends away from zero within its last fifth,
/// smoothly for the optimiser's sake.
fn moved(value: f64, change: f64, offset: f64) -> (f64, f64) {
    let size = value + offset;
    let (sum, factor) = if size.is_finite() && size > 0.0 {
        let growth = (change / size).min(STEEPEST).exp_m1();
        (value + size * growth, 1.0 + growth)
    } else {
        (value + change, 1.0)
    };
    let bend = (value / 5.0).min(offset);
    if sum >= bend {
        (sum, factor)
    } else {
        (bend * bend / (2.0 * bend - sum), factor)
    }
}
