//! Weighing a block's particles by the chance that each gives a report.

use super::Filter;
use super::block::Block;
use super::schedule::Day;
use crate::error::Result;
use crate::observation::{ReportChances, Setting};
use crate::vector::Column;

const KEPT: usize = 1 << 11;

/// Many particles have counted the same, so the chances that have been worked out are kept.
pub struct Weighing {
    /// By the count and the report, wrapped around: those two, and the log of the chance.
    kept: Vec<(f64, usize, f64)>,
}

impl Default for Weighing {
    fn default() -> Self {
        Self {
            kept: vec![(f64::NAN, 0, 0.0); KEPT],
        }
    }
}

impl Weighing {
    /// `factors` has those of the drifts, and `number` is the report's.
    pub fn weigh(
        &mut self,
        filter: &Filter,
        block: &mut Block,
        factors: &[Column],
        (day, number): (&Day, usize),
    ) -> Result<()> {
        let (input, report) = (filter.input, &filter.input.reports[number]);
        let series = &input.series[report.series];
        let sums = &block.cells[filter.cells.counters[filter.cells.counter_for(report)].sum];
        let is_too_early = report.day - input.shift < day.number as i64;
        let share = if is_too_early {
            0.0
        } else {
            series.share * report.weight
        };
        let arrivals = input.arrivals.get(number).unwrap_or(&0.0);
        // A trigger may have given a run other parameters than its neighbours'.
        let is_by_count = series.drift.is_none() && filter.model.triggers.is_empty();
        let mut chances = ReportChances::new(report.count);
        for (lane, (weight, sum)) in block.log_weights.iter_mut().zip(sums.iter()).enumerate() {
            let count = sum + arrivals;
            let kept = &mut self.kept[(count as u32 as usize + 97 * number) % KEPT];
            if !(is_by_count && (kept.0, kept.1) == (count, number)) {
                let rates = block.runs.get(lane).map_or(&*day.rates, |run| run.rates());
                let setting = Setting {
                    group: report.group,
                    day: day.number,
                    parameters: rates.parameters(),
                };
                let factor = series.drift.map_or(1.0, |drift| factors[drift][lane]);
                let mean = series.mean_for(setting, count) * share / factor;
                let expected = series.expected(report, setting, [count, mean])?;
                *kept = (
                    count,
                    number,
                    chances.log(series.distribution, count, expected),
                );
            }
            *weight += kept.2;
        }
        Ok(())
    }
}
