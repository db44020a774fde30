//! One PCG stream for each (seed, run), so a run never depends on its neighbours in a batch.

use rand::{Rng, RngExt};
use rand_distr::Hypergeometric;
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

#[derive(Clone, Copy, Default)]
pub struct StreamId {
    pub seed: u64,
    pub run: u32,
    /// Rises each time an early extinction is discarded.
    pub attempt: u16,
}

impl StreamId {
    /// The streams for a run that is given `seed` after `rows` days. They are unrelated to those of
    /// any other run, day or seed, and to its own so far.
    pub fn branch(self, seed: u64, rows: usize, attempt: u16) -> Self {
        let parts = [self.attempt.into(), rows as u64, seed];
        let mix = |mixed, part| scramble(scramble(mixed) ^ part);
        Self {
            seed: parts.into_iter().fold(self.seed, mix),
            run: self.run,
            attempt,
        }
    }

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
    share_of(stream.next_u64(), limit)
}

/// The same, from a word that is already drawn.
#[inline(always)]
pub fn share_of(word: u64, limit: usize) -> usize {
    ((u128::from(word) * limit as u128) >> 64) as usize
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
