//! Binomial draws whose trials and chance differ every time.
//!
//! rand_distr's set-up takes longer than its draw, and most of a stepping method's time. These
//! need next to none.

use rand::{Rng, RngExt};

/// From this mean up, a draw is by rejection.
const LARGE_MEAN: f64 = 10.0;

#[inline(always)]
pub fn binomial(stream: &mut impl Rng, trials: f64, chance: f64) -> f64 {
    draw(stream, trials, chance, || (-chance).ln_1p())
}

/// A rate times a time, with the chance that something happens at that rate within that time.
#[derive(Clone, Copy, Default)]
pub struct Hazard {
    total: f64,
    chance: f64,
}

impl Hazard {
    #[inline(always)]
    pub fn new(total: f64) -> Self {
        let chance = -(-total).exp_m1();
        Self { total, chance }
    }

    /// How many of these people it befalls.
    #[inline(always)]
    pub fn befalls(self, people: f64, stream: &mut impl Rng) -> f64 {
        draw(stream, people, self.chance, || -self.total)
    }
}

/// `log_miss` gives ln(1 − `chance`).
#[inline(always)]
fn draw(stream: &mut impl Rng, trials: f64, chance: f64, log_miss: impl Fn() -> f64) -> f64 {
    if trials == 0.0 || chance >= 1.0 {
        return trials;
    }
    if chance > 0.5 {
        trials - misses(stream, trials, chance)
    } else if trials * chance >= LARGE_MEAN {
        by_rejection(stream, trials, chance)
    } else {
        inverse(stream.random(), trials, chance, log_miss)
    }
}

#[inline(never)]
fn misses(stream: &mut impl Rng, trials: f64, chance: f64) -> f64 {
    binomial(stream, trials, 1.0 - chance)
}

/// The count at a share of the distribution. Most zeros are known before any power is taken.
#[inline(always)]
pub fn inverse(mut left: f64, trials: f64, chance: f64, log_miss: impl Fn() -> f64) -> f64 {
    if left < 1.0 - trials * chance {
        return 0.0;
    }
    let odds = chance / (1.0 - chance);
    let (mut count, mut mass) = (0.0, (trials * log_miss()).exp());
    // The mass reaches zero at `trials`, or by underflow, so rounding cannot run past the end.
    while left > mass {
        left -= mass;
        mass *= odds * (trials - count) / (count + 1.0);
        if mass == 0.0 {
            break;
        }
        count += 1.0;
    }
    count
}

#[inline(always)]
fn by_rejection(stream: &mut impl Rng, trials: f64, chance: f64) -> f64 {
    loop {
        if let Some(count) = tried(
            [stream.random::<f64>() - 0.5, stream.random()],
            trials,
            chance,
        ) {
            return count;
        }
    }
}

/// Hörmann's BTRS with the tests of his BTRD (J. Stat. Comput. Simul. 46, 1993), in his letters. A
/// point (u, v) is mapped to a count, and those in a central box need no test.
#[inline(always)]
pub fn tried([u, v]: [f64; 2], trials: f64, chance: f64) -> Option<f64> {
    let deviation = (trials * chance * (1.0 - chance)).sqrt();
    let b = 1.15 + 2.53 * deviation;
    let (a, c) = (-0.0873 + 0.0248 * b + 0.01 * chance, trials * chance + 0.5);
    let edge = 0.5 - u.abs();
    let placed = (2.0 * a / edge + b) * u + c;
    if (edge >= 0.07) & (v * b <= 0.92 * b - 4.2) {
        return Some(whole(placed));
    }
    let height = v * (2.83 * b + 5.1) * deviation * edge * edge / (b * (a + b * edge * edge));
    let is_possible = (0.0..trials + 1.0).contains(&placed);
    (is_possible && is_under(height, whole(placed), trials, chance)).then(|| whole(placed))
}

/// `floor` would be a call, on processors that the build must allow for.
#[inline(always)]
fn whole(positive: f64) -> f64 {
    positive as i64 as f64
}

/// Whether `height` is under the chance of `count`, as a share of the likeliest count's.
#[inline(never)]
fn is_under(height: f64, count: f64, trials: f64, chance: f64) -> bool {
    let (mode, variance) = (
        whole((trials + 1.0) * chance),
        trials * chance * (1.0 - chance),
    );
    let (distance, odds) = ((count - mode).abs(), chance / (1.0 - chance));
    if distance <= 15.0 {
        let (mut rising, mut falling, mut step) = (1.0, 1.0, count.min(mode));
        for _ in 0..distance as u8 {
            step += 1.0;
            rising *= (trials + 1.0 - step) * odds;
            falling *= step;
        }
        return match count > mode {
            true => height * falling <= rising,
            false => height * rising <= falling,
        };
    }
    let (log, normal) = (height.ln(), -distance * distance / (2.0 * variance));
    let bend = ((distance / 3.0 + 0.625) * distance + 1.0 / 6.0) / variance;
    if (log - normal).abs() > distance / variance * (bend + 0.5) {
        return log < normal;
    }
    let [after_mode, after_count] = [mode, count].map(|hits| trials - hits + 1.0);
    log <= (mode + 0.5) * ((mode + 1.0) / (odds * after_mode)).ln()
        + (trials + 1.0) * ((count - mode) / after_count).ln_1p()
        + (count + 0.5) * (after_count * odds / (count + 1.0)).ln()
        + (stirling_error(mode) + stirling_error(trials - mode))
        - (stirling_error(count) + stirling_error(trials - count))
}

/// What ln k! has over (k + ½) ln(k + 1) − (k + 1) + ½ ln 2π.
fn stirling_error(k: f64) -> f64 {
    if k < 30.0 {
        let factorial: f64 = (1..=k as u32).map(f64::from).product();
        let root = std::f64::consts::TAU.sqrt();
        return (factorial / root).ln() - (k + 0.5) * (k + 1.0).ln() + k + 1.0;
    }
    let square = (k + 1.0) * (k + 1.0);
    (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / 1260.0 / square) / square) / (k + 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;

    /// The log of each count's chance over the likeliest's, from ratios of neighbours alone.
    fn log_masses(trials: f64, chance: f64) -> Vec<(f64, f64)> {
        let mode = ((trials + 1.0) * chance).floor();
        let reach = (8.0 * (trials * chance * (1.0 - chance)).sqrt()).ceil() + 10.0;
        let (first, last) = ((mode - reach).max(0.0), (mode + reach).min(trials));
        let mut masses = vec![(first, 0.0)];
        while let Some(&(k, log)) = masses.last().filter(|mass| mass.0 < last) {
            let ratio = (trials - k) / (k + 1.0) * chance / (1.0 - chance);
            masses.push((k + 1.0, log + ratio.ln()));
        }
        let top = masses[(mode - first) as usize].1;
        masses.iter().map(|&(k, log)| (k, log - top)).collect()
    }

    const LARGE: [(f64, f64); 7] = [
        (20.0, 0.5),
        (101.0, 0.1),
        (60.0, 0.45),
        (1e5, 1.01e-4),
        (3000.0, 0.07),
        (1e6, 0.18),
        (1e12, 1e-9),
    ];

    #[test]
    fn the_test_for_rejection_turns_at_the_true_chance() {
        for (trials, chance) in LARGE {
            for (count, log) in log_masses(trials, chance) {
                let is_kept = |by: f64| is_under((log + by).exp(), count, trials, chance);
                assert!(is_kept(-1e-7) && !is_kept(1e-7), "{count} of {trials}");
            }
        }
    }

    #[test]
    fn draws_have_the_binomial_chances() {
        const DRAWS: f64 = 400_000.0;
        let others = [
            (1.0, 0.3),
            (4.0, 0.5),
            (30.0, 0.01),
            (1e5, 9e-5),
            (7.0, 0.9),
            (500.0, 0.8),
        ];
        let mut stream = Stream::new(1, 1);
        for (trials, chance) in LARGE.into_iter().chain(others) {
            let masses = log_masses(trials, chance);
            let mut seen = vec![0.0; masses.len()];
            for _ in 0..DRAWS as usize {
                let count = binomial(&mut stream, trials, chance);
                assert!(count >= masses[0].0 && count.fract() == 0.0);
                seen[(count - masses[0].0) as usize] += 1.0;
            }
            let total: f64 = masses.iter().map(|mass| mass.1.exp()).sum();
            // Pearson's statistic, over runs of counts that are expected often enough.
            let (mut bins, mut statistic, mut observed, mut expected) = (0.0, 0.0, 0.0, 0.0);
            for (mass, times) in masses.iter().zip(seen) {
                (observed, expected) = (observed + times, expected + DRAWS * mass.1.exp() / total);
                if expected > 1000.0 {
                    statistic += (observed - expected) * (observed - expected) / expected;
                    (bins, observed, expected) = (bins + 1.0, 0.0, 0.0);
                }
            }
            assert!(
                statistic < bins + 4.0 * f64::sqrt(2.0 * bins),
                "{trials}, {chance}"
            );
            assert!((observed - expected).abs() <= 4.0 * expected.sqrt() + 1.0);
        }
    }
}
