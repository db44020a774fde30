//! The incidence behind a series of counts, as a Kalman filter follows it.
//!
//! Its log is a level with a slope that wanders, plus an effect for each weekday. A report is
//! Poisson about the sum over its days, times noise whose size is learnt from the series.

use statrs::function::gamma::ln_gamma;

const LEVEL: usize = 0;
const SLOPE: usize = 1;
const WEEKDAYS: usize = 2;
const SIZE: usize = WEEKDAYS + 7;

/// Deviations of a day's change in the level and in a weekday's effect.
const LEVEL_STEP: f64 = 0.02;
const WEEKDAY_STEP: f64 = 0.01;
/// Fast growth seldom lasts, so the slope also changes by this share of itself.
const RESTLESSNESS: f64 = 0.08;
/// What is left of the slope after a day.
const SLOPE_KEPT: f64 = 0.985;
/// With one case a day, chance in transmission adds about this variance to the level.
const DEMOGRAPHIC_VARIANCE: f64 = 0.02;
/// Errors are Student's t with these degrees of freedom.
const DEGREES: f64 = 8.0;
/// The weight that the estimate of the noise keeps from one report to the next.
const NOISE_MEMORY: f64 = 0.975;
/// In deviations. A count nearer than this to the trend needs no other explanation.
pub const ODD: f64 = 2.3;
const LONGEST_DIP: usize = 28;
/// Counts that keep falling faster than this a day are incomplete, as cases cannot.
const STEEPEST_FALL: f64 = -0.25;
const LOWEST_LEVEL: f64 = -5.0;
const WIDEST_LEVEL: f64 = 9.0;

type Vector = [f64; SIZE];

#[derive(Clone)]
pub struct Trend {
    mean: Vector,
    covariance: [Vector; SIZE],
    /// The variance of a report's log, beyond Poisson's.
    noise: f64,
    /// How many reports' worth of evidence that rests on.
    noise_weight: f64,
    /// The level before a sudden fall, and the days since.
    before_fall: Option<(f64, usize)>,
}

/// What the trend expects of one report.
pub struct Prediction {
    pub count: f64,
    /// Of its log: with the state, and in all.
    covariance: Vector,
    variance: f64,
}

/// A count held against a prediction.
pub struct Comparison {
    pub log_likelihood: f64,
    /// The miss in deviations, with its sign.
    pub surprise: f64,
    /// The log of the likeliest mean over the predicted one, and that mean.
    shift: f64,
    mean: f64,
}

impl Default for Trend {
    fn default() -> Self {
        let mut covariance = [[0.0; SIZE]; SIZE];
        for (at, row) in covariance.iter_mut().enumerate() {
            row[at] = match at {
                LEVEL => WIDEST_LEVEL,
                SLOPE => 0.05 * 0.05,
                _ => 0.3 * 0.3,
            };
        }
        let mut mean = [0.0; SIZE];
        mean[LEVEL] = 3.0;
        Self {
            mean,
            covariance,
            noise: 0.03,
            noise_weight: 2.0,
            before_fall: None,
        }
    }
}

impl Trend {
    /// The cases a week at the present level.
    pub fn weekly_cases(&self) -> f64 {
        7.0 * self.mean[LEVEL].exp()
    }

    /// `bending` is the deviation of a day's change in the slope.
    pub fn advance(&mut self, days: usize, bending: f64) {
        self.before_fall = (self.before_fall.map(|(level, since)| (level, since + days)))
            .filter(|&(_, since)| since <= LONGEST_DIP);
        let demographic = DEMOGRAPHIC_VARIANCE / (self.mean[LEVEL].exp() + 0.5);
        let (mean, covariance) = (&mut self.mean, &mut self.covariance);
        for _ in 0..days {
            mean[LEVEL] += mean[SLOPE];
            mean[SLOPE] *= SLOPE_KEPT;
            let slopes = covariance[SLOPE];
            for (with_level, with_slope) in covariance[LEVEL].iter_mut().zip(slopes) {
                *with_level += with_slope;
            }
            covariance[SLOPE] = slopes.map(|value| value * SLOPE_KEPT);
            for row in covariance.iter_mut() {
                row[LEVEL] += row[SLOPE];
                row[SLOPE] *= SLOPE_KEPT;
            }
            covariance[LEVEL][LEVEL] += LEVEL_STEP.powi(2) + demographic;
            covariance[SLOPE][SLOPE] += bending.powi(2) + (RESTLESSNESS * mean[SLOPE]).powi(2);
        }
        for (at, row) in covariance.iter_mut().enumerate().skip(WEEKDAYS) {
            row[at] += WEEKDAY_STEP.powi(2);
        }
        mean[SLOPE] = mean[SLOPE].max(STEEPEST_FALL);
        if mean[LEVEL] < LOWEST_LEVEL {
            (mean[LEVEL], mean[SLOPE]) = (LOWEST_LEVEL, 0.0);
        }
        if covariance[LEVEL][LEVEL] > WIDEST_LEVEL {
            let by = (WIDEST_LEVEL / covariance[LEVEL][LEVEL]).sqrt();
            covariance[LEVEL].iter_mut().for_each(|value| *value *= by);
            covariance.iter_mut().for_each(|row| row[LEVEL] *= by);
        }
    }

    /// Lets the level jump, as when an outbreak starts or the definition of a case changes.
    pub fn jumped(&self) -> Self {
        let mut trend = self.clone();
        trend.covariance[LEVEL][LEVEL] += 2.0 * 2.0;
        trend.covariance[SLOPE][SLOPE] += 0.03 * 0.03;
        trend
    }

    /// Puts the level back to where it was before a recent sudden fall, if there was one.
    pub fn recovered(&self) -> Option<Self> {
        let (level, _) = self.before_fall?;
        let mut trend = Self {
            before_fall: None,
            ..self.clone()
        };
        (trend.mean[LEVEL], trend.mean[SLOPE]) = (level, 0.0);
        trend.covariance[LEVEL][LEVEL] += 0.25 * 0.25;
        Some(trend)
    }

    /// Predicts the report that ends on date `now` and covers a date for each of `shares`, which
    /// are how much of each is in. `error` is the deviation of their log.
    pub fn predict(&self, now: usize, step: usize, shares: &[f64], error: f64) -> Prediction {
        let (mut total, mut gradient) = (0.0, [0.0; SIZE]);
        for (back, share) in shares.iter().rev().enumerate() {
            let days_ago = (back * step) as f64;
            let mut log = -days_ago * self.mean[SLOPE];
            let weekday = (step == 1).then_some(WEEKDAYS + (now - back) % 7);
            log += weekday.map_or(0.0, |at| self.mean[at]);
            let part = share.max(1e-6) * log.clamp(-30.0, 30.0).exp();
            total += part;
            gradient[SLOPE] -= part * days_ago;
            if let Some(at) = weekday {
                gradient[at] += part;
            }
        }
        gradient = gradient.map(|value| value / total);
        gradient[LEVEL] = 1.0;
        let dot = |row: &Vector| row.iter().zip(gradient).map(|(a, b)| a * b).sum::<f64>();
        let covariance = self.covariance.each_ref().map(dot);
        Prediction {
            count: total * step as f64 * self.mean[LEVEL].min(200.0).exp(),
            variance: dot(&covariance) + self.noise + error * error,
            covariance,
        }
    }

    /// Predicts a count that is known only roughly, and tells nothing of the trend.
    pub fn about(&self, count: f64) -> Prediction {
        Prediction {
            count,
            covariance: [0.0; SIZE],
            variance: self.noise + 0.3 * 0.3,
        }
    }

    pub fn update(&mut self, predicted: &Prediction, seen: &Comparison) {
        let (with_state, variance) = (predicted.covariance, predicted.variance);
        let total_variance = variance + 1.0 / seen.mean;
        if seen.surprise < -ODD {
            self.before_fall.get_or_insert((self.mean[LEVEL], 0));
        }
        for at in 0..SIZE {
            self.mean[at] += with_state[at] * seen.shift / variance;
            for (value, other) in self.covariance[at].iter_mut().zip(with_state) {
                *value -= with_state[at] * other / total_variance;
            }
        }
        // As in a Student's t filter, a surprise leaves the trend less sure, and so quick to turn.
        let square = seen.surprise.powi(2);
        let wider = ((DEGREES + square) / (DEGREES + 1.0)).clamp(1.0, 4.0);
        self.covariance[LEVEL][LEVEL] *= wider;
        self.covariance[SLOPE][SLOPE] *= wider;
        self.learn_noise(
            square * (DEGREES + 1.0) / (DEGREES + square),
            total_variance,
        );
    }

    /// A series with many outliers is more likely just noisy, so each raises the noise a little.
    pub fn pass_over(&mut self, predicted: &Prediction) {
        self.learn_noise(3.0, predicted.variance + 1.0 / predicted.count);
    }

    /// Takes a step of Fisher's scoring, from a squared miss in deviations.
    fn learn_noise(&mut self, square: f64, total_variance: f64) {
        let share = self.noise / total_variance;
        self.noise_weight = (NOISE_MEMORY * self.noise_weight + share * share).max(2.0);
        let step = (share * (square - 1.0) / self.noise_weight).min(0.7);
        self.noise = (self.noise * step.exp()).clamp(2.5e-3, 2.0);
    }
}

impl Prediction {
    /// Uses Laplace's approximation, with the deviance put through the tails of Student's t.
    pub fn compare(&self, count: f64) -> Comparison {
        let (precision, weight) = (1.0 / self.variance, count + 0.5);
        let mut shift = (weight / self.count).ln() * weight / (weight + precision);
        let mut mean = self.count * shift.exp();
        for _ in 0..50 {
            let step = ((count - mean - shift * precision) / (mean + precision)).min(2.0);
            shift += step;
            mean = self.count * shift.exp();
            if step.abs() < 1e-3 {
                break;
            }
        }
        let log_count = count.max(f64::MIN_POSITIVE).ln();
        let poisson = count * (log_count - mean.ln()) - count + mean;
        let deviance = (2.0 * poisson + shift * shift * precision).max(0.0);
        let at_best = count * log_count - count - ln_gamma(count + 1.0);
        let log_likelihood = at_best
            - 0.5 * (self.variance * mean).ln_1p()
            - 0.5 * (DEGREES + 1.0) * (deviance / DEGREES).ln_1p();
        Comparison {
            log_likelihood,
            surprise: deviance.sqrt().copysign(shift),
            shift,
            mean,
        }
    }
}
