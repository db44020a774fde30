//! Exact means and quantiles over runs, without keeping the runs.
//!
//! Each cell keeps how often it has seen each value. Values are mostly small counts, so memory
//! levels off, and the result does not depend on how the runs were split into batches.

use crate::error::{Result, require};

/// (value, times seen), in order of value.
type Histogram = Vec<(f64, u32)>;

#[derive(Default)]
pub struct Summary {
    cells: Vec<Histogram>,
}

impl Summary {
    /// Adds runs of `cells` values each. NaN stands for a value that a run does not have.
    pub fn add(&mut self, runs: &[f64], cells: usize) -> Result<()> {
        if self.cells.is_empty() && runs.len() >= cells {
            self.cells.resize(cells, Histogram::new());
        }
        require(
            cells > 0 && cells == self.cells.len() && runs.len().is_multiple_of(cells),
            "the runs differ in shape",
        )?;
        let (mut values, mut merged) = (Vec::new(), Histogram::new());
        for (cell, histogram) in self.cells.iter_mut().enumerate() {
            values.clear();
            values.extend(runs[cell..].iter().step_by(cells).filter(|v| !v.is_nan()));
            values.sort_unstable_by(f64::total_cmp);
            merge(histogram, &values, &mut merged);
            histogram.clear();
            histogram.reserve_exact(merged.len());
            histogram.extend(&merged);
        }
        Ok(())
    }

    /// For each cell: the mean, the sample standard deviation, then each quantile.
    pub fn statistics(&self, levels: &[f64]) -> Vec<f64> {
        let mut out = Vec::with_capacity(self.cells.len() * (2 + levels.len()));
        for histogram in &self.cells {
            let sum = |f: &dyn Fn(f64) -> f64| -> f64 {
                histogram.iter().map(|&(v, n)| f(v) * f64::from(n)).sum()
            };
            let runs = sum(&|_| 1.0);
            let mean = sum(&|value| value) / runs;
            let squares = sum(&|value| (value - mean).powi(2));
            let variance = if runs > 1.0 {
                squares / (runs - 1.0)
            } else {
                f64::NAN
            };
            out.extend([mean, variance.sqrt()]);
            out.extend(levels.iter().map(|q| quantile(histogram, q * (runs - 1.0))));
        }
        out
    }
}

fn merge(histogram: &Histogram, sorted: &[f64], merged: &mut Histogram) {
    merged.clear();
    let mut old = histogram.iter().copied().peekable();
    for equals in sorted.chunk_by(|a, b| a == b) {
        let value = equals[0];
        merged.extend(std::iter::from_fn(|| old.next_if(|seen| seen.0 < value)));
        let before = old.next_if(|seen| seen.0 == value).map_or(0, |seen| seen.1);
        merged.push((value, before.saturating_add(equals.len() as u32)));
    }
    merged.extend(old);
}

/// Interpolates linearly between the two order statistics around `rank`.
fn quantile(histogram: &Histogram, rank: f64) -> f64 {
    let at = |rank: f64| {
        let mut passed = 0.0;
        let reached = histogram.iter().find(|&&(_, times)| {
            passed += f64::from(times);
            passed > rank
        });
        reached.map_or(f64::NAN, |seen| seen.0)
    };
    let (low, high) = (at(rank.floor()), at(rank.ceil()));
    low + (high - low) * rank.fract()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_textbook_figures_however_the_runs_are_split() {
        let values = [4.0, 2.0, f64::NAN, 9.0, 4.0, 1.0];
        for batch in 1..=values.len() {
            let mut summary = Summary::default();
            for runs in values.chunks(batch) {
                summary.add(runs, 1).unwrap();
            }
            let expected = [4.0, 9.5_f64.sqrt(), 1.0, 4.0, 6.5, 9.0];
            assert_eq!(summary.statistics(&[0.0, 0.5, 0.875, 1.0]), expected);
        }
    }
}
