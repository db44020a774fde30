//! The chance of a report, given its mean and variance.

use std::f64::consts::{SQRT_2, TAU};

use serde::Deserialize;
use statrs::function::erf::erfc;
use statrs::function::gamma::ln_gamma;

use super::Expected;

/// With less overdispersion than this, rounding would swamp the difference from a Poisson count.
const LEAST_OVERDISPERSION: f64 = 1e-8;
/// So many deviations out, `erfc` nears underflow, and the tail's leading term takes its place.
const FAR: f64 = 35.0;

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Distribution {
    /// It is Poisson where the variance is no more than the mean.
    #[default]
    #[serde(alias = "poisson")]
    NegativeBinomial,
    /// Each of those counted is reported or not.
    Binomial,
    /// Rounded to a whole number, and up to zero.
    Normal,
}

/// For one report. It keeps the parts that are the same from one particle to the next.
pub struct ReportChances {
    reported: f64,
    log_factorial: f64,
    /// The last overdispersion, and the terms that depend on it alone.
    kept: (f64, f64),
}

impl ReportChances {
    pub fn new(reported: f64) -> Self {
        Self {
            reported,
            log_factorial: if reported > 0.0 {
                ln_gamma(reported + 1.0)
            } else {
                0.0
            },
            kept: (f64::NAN, 0.0),
        }
    }

    /// `count` is what the model has counted, which only a binomial report needs.
    pub fn log(&mut self, distribution: Distribution, count: f64, expected: Expected) -> f64 {
        match distribution {
            Distribution::NegativeBinomial => self.negative_binomial(expected),
            Distribution::Binomial => self.binomial(count, expected.mean),
            Distribution::Normal => self.rounded_normal(expected),
        }
    }

    fn negative_binomial(&mut self, expected: Expected) -> f64 {
        let (reported, mean, overdispersion) =
            (self.reported, expected.mean, expected.overdispersion);
        if mean == 0.0 || overdispersion < LEAST_OVERDISPERSION {
            return times_log(reported, mean) - mean - self.log_factorial;
        }
        let size = 1.0 / overdispersion;
        if overdispersion != self.kept.0 && reported > 0.0 {
            let ways = ln_gamma(reported + size) - ln_gamma(size) - self.log_factorial;
            self.kept = (overdispersion, ways);
        }
        self.kept.1 - size * (mean / size).ln_1p() + times_log(reported, mean / (size + mean))
    }

    fn binomial(&self, count: f64, mean: f64) -> f64 {
        let (reported, missed) = (self.reported, count - self.reported);
        if missed < 0.0 || mean == 0.0 {
            return times_log(reported, 0.0);
        }
        let share = (mean / count).min(1.0);
        ln_gamma(count + 1.0) - ln_gamma(missed + 1.0) - self.log_factorial
            + times_log(reported, share)
            + times_log(missed, 1.0 - share)
    }

    fn rounded_normal(&self, Expected { mean, variance, .. }: Expected) -> f64 {
        let score = |by: f64| (self.reported + by - mean) / variance.sqrt();
        let lower = if self.reported > 0.0 {
            score(-0.5)
        } else {
            f64::NEG_INFINITY
        };
        // Mirrored into the upper tail, where the difference keeps its digits.
        let (near, far) = match self.reported > mean {
            true => (lower, score(0.5)),
            false => (-score(0.5), -lower),
        };
        if near > FAR {
            return -near * near / 2.0 - (near * TAU.sqrt()).ln();
        }
        // With no variance, a mean that lies on an edge has no score.
        ((erfc(near / SQRT_2) - erfc(far / SQRT_2)) / 2.0)
            .max(0.0)
            .ln()
    }
}

fn times_log(times: f64, of: f64) -> f64 {
    if times == 0.0 { 0.0 } else { times * of.ln() }
}
