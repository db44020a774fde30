//! Counting a day's events, and the update by each report.

use super::covariance::Update;
use super::state::KalmanState;
use super::update::few_reports;
use crate::error::Result;
use crate::math::operations::Dual;
use crate::model::CurrentRates;
use crate::observation::cells::passing_share;
use crate::observation::{Distribution, Expected, ReportChances, Setting};

/// A report pulls no harder than one this many deviations off, so a backlog cannot derail the fit.
const FURTHEST_PULL: f64 = 4.0;
const SMALLEST_MEAN: f64 = 1e-6;
const MOST_OVERDISPERSION: f64 = 1e4;
const MOST_TRIES: usize = 60;

impl KalmanState<'_> {
    pub fn count(&mut self, index: usize) {
        let counter = &self.cells.counters[index];
        let (first, sum, series) = (counter.first, counter.sum, counter.series);
        for source in 0..counter.sources.len() {
            self.add(self.cells.counters[index].sources[source], first, 1.0);
        }
        let passing = passing_share(self.input.series[series].lag);
        for stage in first..sum {
            let variance = self.mean[stage] * passing * (1.0 - passing);
            self.add(stage, stage + 1, passing);
            self.add(stage, stage, -passing);
            let process_noise = self.input.process_noise.unwrap_or(0.0);
            self.add_noise(process_noise * variance, &[(stage, -1.0), (stage + 1, 1.0)]);
        }
    }

    /// The next report. One from before day 0 finds nothing counted.
    pub fn take_in(&mut self, current: &CurrentRates, day: usize) -> Result<()> {
        let (input, number) = (self.input, self.predicted.len());
        let report = &input.reports[number];
        let (series, index) = (&input.series[report.series], self.cells.counter_for(report));
        let counter = &mut self.cells.counters[index];
        counter.openings.pop_front();
        let drift = series.drift.map(|drift| self.cells.first_drift + drift);
        let share = series.share * report.weight / drift.map_or(1.0, |cell| self.mean[cell].exp());
        let share = if report.day - input.shift < day as i64 {
            0.0
        } else {
            share
        };
        let people = (self.mean[counter.sum] + input.arrivals.get(number).unwrap_or(&0.0)).max(0.0);
        let setting = Setting {
            group: report.group,
            day,
            parameters: current.parameters(),
        };
        let reports = series.mean_for(
            setting,
            Dual {
                value: people,
                slope: 1.0,
            },
        );
        let slope = if reports.slope.is_finite() {
            share * reports.slope
        } else {
            0.0
        };
        let mean = share * reports.value + SMALLEST_MEAN;
        let Expected {
            variance,
            overdispersion,
            ..
        } = series.expected(report, setting, [people, mean])?;
        // Rounding adds this much, and the update needs some.
        let noise = variance.max(mean.min(1.0) / 12.0);
        let predicted = |variance| {
            [
                mean,
                variance,
                log_chance(series.distribution, report.count, mean, variance),
            ]
        };
        let Some(covariance) = &mut self.covariance else {
            self.predicted.push(predicted(noise));
            return Ok(());
        };
        let seen: Vec<_> = [(counter.sum, slope)]
            .into_iter()
            .chain(drift.map(|cell| (cell, -mean)))
            .collect();
        let (links, unknown) = covariance.with(&seen);
        self.predicted.push(predicted(unknown + noise));
        let few = few_reports(input);
        let (surprise, noise) = if few.is_finite() {
            in_proportion(report.count, [mean, unknown], overdispersion, few)
        } else {
            (report.count - mean, noise)
        };
        let distance = surprise.abs() / (unknown + noise + 0.25).sqrt() / FURTHEST_PULL;
        let variance = (unknown + noise) * distance.max(1.0);
        let gains: Vec<_> = links.iter().map(|link| link / variance).collect();
        let changes: Vec<_> = gains.iter().map(|gain| gain * surprise).collect();
        // So many of a cell go with a few reports. With nothing unknown, nothing changes anyway.
        let offset = |cell: usize| few * (links[cell] / unknown).abs();
        let rescaling = self.cells.correct(&mut self.mean, &changes, offset);
        covariance.learn(Update {
            seen,
            gains,
            surprise,
            variance,
            noise: variance - unknown,
        });
        covariance.rescale(rescaling);
        Ok(())
    }
}

/// Of a report whose variance includes the model's own. It is negative binomial where it can be.
fn log_chance(given: Distribution, reported: f64, mean: f64, variance: f64) -> f64 {
    let distribution = match given {
        Distribution::Binomial if variance < mean => Distribution::Normal,
        Distribution::Binomial => Distribution::NegativeBinomial,
        _ => given,
    };
    let expected = Expected {
        mean,
        variance,
        overdispersion: ((variance - mean) / (mean * mean)).clamp(0.0, MOST_OVERDISPERSION),
    };
    ReportChances::new(reported).log(distribution, mean, expected)
}

/// The surprise and the noise with which a linear update finds the likeliest level, if the log of
/// the level plus `few` is normal, and the count is negative binomial around the level.
fn in_proportion(
    count: f64,
    [mean, unknown]: [f64; 2],
    overdispersion: f64,
    few: f64,
) -> (f64, f64) {
    let size = mean + few;
    let shift = |level: f64| size * ((level - mean) / size).ln_1p();
    // The count's variance, over the level plus `few`.
    let noise = |level: f64| mean / size + overdispersion * level * level / (level + few);
    let excess = |level: f64| size * shift(level) * noise(level) - unknown * (count - level);
    let likeliest = root(excess, [mean, count]);
    let back = size / (likeliest + few);
    (
        shift(likeliest) + back * (count - likeliest),
        size * back * noise(likeliest),
    )
}

/// Of a function that changes its sign between the ends, by Anderson and Björck's false position.
fn root(function: impl Fn(f64) -> f64, ends: [f64; 2]) -> f64 {
    let [mut other, mut last] = ends.map(|end| (end, function(end)));
    for _ in 0..MOST_TRIES {
        if last.1 * other.1 >= 0.0 {
            break;
        }
        let step = last.1 * (last.0 - other.0) / (last.1 - other.1);
        let next = (last.0 - step, function(last.0 - step));
        if next.1 * last.1 < 0.0 {
            other = last;
        } else {
            let shrinking = 1.0 - next.1 / last.1;
            other.1 *= if shrinking > 0.0 { shrinking } else { 0.5 };
        }
        last = next;
        if step.abs() < 1e-13 * last.0.abs() {
            return last.0;
        }
    }
    if last.1.abs() <= other.1.abs() {
        last.0
    } else {
        other.0
    }
}
