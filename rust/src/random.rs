//! One PCG stream for each (seed, run), so a run never depends on its neighbours in a batch.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Hypergeometric};
use rand_pcg::{Pcg64Dxsm, Pcg64Mcg};

pub type Stream = Pcg64Dxsm;
/// A short one that is quick to open, for one person at one time.
pub type OwnStream = Pcg64Mcg;

/// The same numbers always give the same stream, and any others one that is unrelated.
#[inline(always)]
pub fn own_stream(key: u64, person: usize, occasion: u64) -> OwnStream {
    let high = scramble(key ^ person as u64);
    OwnStream::new(u128::from(high) << 64 | u128::from(scramble(high ^ occasion)))
}

#[derive(Clone, Copy)]
pub struct StreamId {
    pub seed: u64,
    pub run: u32,
    /// Rises each time an early extinction is discarded.
    pub attempt: u16,
}

impl StreamId {
    pub fn epidemic(self) -> Stream {
        self.open(0)
    }

    /// Households have their own stream, so that no epidemic event can move them.
    pub fn layout(self) -> Stream {
        self.open(1)
    }

    pub fn line_list(self) -> Stream {
        self.open(2)
    }

    pub fn smoothing(self) -> Stream {
        self.open(3)
    }

    pub fn services(self) -> Stream {
        self.open(4)
    }

    /// For `own_stream`, one for each purpose.
    pub fn keys<const N: usize>(self) -> [u64; N] {
        let mut stream = self.open(5);
        std::array::from_fn(|_| stream.next_u64())
    }

    fn open(self, purpose: u64) -> Stream {
        let label = u64::from(self.run) << 24 | u64::from(self.attempt) << 8 | purpose;
        // Distinct increments make the sequences distinct. PCG streams with similar states are
        // still correlated, so the state is hashed from the same numbers.
        let increment = u128::from(self.seed) << 63 | u128::from(label);
        let high = scramble(scramble(self.seed) ^ label);
        let low = scramble(high ^ self.seed);
        Stream::new(u128::from(high) << 64 | u128::from(low), increment)
    }
}

/// The SplitMix64 finaliser, a bijection.
#[inline(always)]
fn scramble(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// A whole number under `limit`, without the rejection branch: the bias is below `limit` / 2⁶⁴.
#[inline(always)]
pub fn below(stream: &mut impl Rng, limit: usize) -> usize {
    ((u128::from(stream.next_u64()) * limit as u128) >> 64) as usize
}

#[inline(always)]
pub fn binomial(stream: &mut Stream, trials: f64, chance: f64) -> f64 {
    if trials == 0.0 || chance >= 1.0 {
        return trials;
    }
    if trials * chance < 10.0 && chance <= 0.5 {
        return small_binomial(stream, trials, chance);
    }
    Binomial::new(trials as u64, chance).map_or(0.0, |law| stream.sample(law) as f64)
}

/// By inversion, as in rand_distr, but most zeros are known before any power is taken.
#[inline(always)]
fn small_binomial(stream: &mut Stream, trials: f64, chance: f64) -> f64 {
    let mut left: f64 = stream.random();
    if left < 1.0 - trials * chance {
        return 0.0;
    }
    let odds = chance / (1.0 - chance);
    let (mut count, mut mass) = (0.0, (trials * (-chance).ln_1p()).exp());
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

/// How many of the `marked` among `all` are in a random pick of `picked`.
pub fn hypergeometric(stream: &mut Stream, all: f64, marked: f64, picked: f64) -> f64 {
    if 2.0 * marked > all {
        return picked - hypergeometric(stream, all, all - marked, picked);
    }
    if 2.0 * picked > all {
        return marked - hypergeometric(stream, all, marked, all - picked);
    }
    let (few, many) = (marked.min(picked), marked.max(picked));
    // With a small mean, rand_distr's set-up takes time in proportion to `all`.
    if few * many > 20.0 * all
        && let Ok(law) = Hypergeometric::new(all as u64, marked as u64, picked as u64)
    {
        return stream.sample(law) as f64;
    }
    (0..few as u64).fold(0.0, |hits, drawn| {
        hits + f64::from(u8::from(
            stream.random::<f64>() * (all - drawn as f64) < many - hits,
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;

    #[test]
    fn small_binomials_have_the_binomial_chances() {
        const DRAWS: f64 = 200_000.0;
        let mut stream = Stream::new(1, 1);
        for (trials, chance) in [(1, 0.3_f64), (4, 0.5), (30, 0.01), (100_000, 9e-5)] {
            let mut seen = [0.0; 100];
            for _ in 0..DRAWS as usize {
                seen[binomial(&mut stream, trials.into(), chance) as usize] += 1.0;
            }
            for (count, times) in (0..20).zip(seen) {
                let ways: f64 = (0..count)
                    .map(|i| f64::from(trials - i) / f64::from(i + 1))
                    .product();
                let expected = ways * chance.powi(count) * (1.0 - chance).powi(trials - count);
                let error = (DRAWS * expected * (1.0 - expected)).sqrt();
                // Counts that are expected only a few times are not normal.
                if expected == 0.0 || DRAWS * expected > 20.0 {
                    assert!((times - DRAWS * expected).abs() <= 4.0 * error);
                }
            }
        }
    }

    #[test]
    fn no_two_streams_start_alike() {
        let mut seen = HashSet::new();
        for seed in [0, 1, 2, 3, 1 << 32, u64::MAX] {
            for run in [0, 1, 2, 3, u32::MAX] {
                for attempt in 0..4 {
                    let id = StreamId { seed, run, attempt };
                    assert!(seen.insert(id.epidemic().next_u64()));
                    assert!(seen.insert(id.layout().next_u64()));
                }
            }
        }
    }
}
