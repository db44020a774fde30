//! Exact binomial and Poisson draws for a column, by the two methods of `math/binomial.rs`.
//!
//! Lanes with a small mean count up through the distribution function together. The others are
//! packed into full vectors for rejection, and packed again for its test and for each further try,
//! so that few lanes wait for their neighbours.

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use rand::RngExt;
use rand_distr::Poisson;

use super::functions::{exp_m1, exp_of_negative, ln, ln_1p};
use super::{Column, Instructions, LANES, Operand, Queue, Sampler, Vector};
use super::{fill_uniform, gather, in_use, load, store};
use crate::math::binomial::{Hazard, binomial, is_under};
use crate::math::random::OwnStream;

/// From this mean up, a draw is by rejection.
const LARGE_MEAN: f64 = 30.0;
/// Under that mean, the chance of a higher count is below 1e-30.
const MOST_COUNTED: usize = 128;
/// A Poisson count is a binomial one, to the last bit, among so many.
const COUNTLESS: f64 = (1_u128 << 100) as f64;
/// Under this, three terms of Stirling's series would not do.
const FEWEST_FOR_STIRLING: f64 = 12.0;
/// A hazard above this leaves no one.
const CERTAIN: f64 = 700.0;

/// 1, 1/2, 1/3, …
const RECIPROCALS: [f64; MOST_COUNTED] = {
    let (mut table, mut n) = ([0.0; MOST_COUNTED], 0);
    while n < MOST_COUNTED {
        table[n] = 1.0 / (n + 1) as f64;
        n += 1;
    }
    table
};

/// The chance for each trial. What is negative or no number counts as zero.
#[derive(Clone, Copy)]
pub enum Chance<'a> {
    /// These values times a factor, and at most one.
    Share(Operand<'a>, f64),
    /// That something happens at these rates within so many days.
    Hazard(Operand<'a>, f64),
}

pub(super) struct Scratch {
    /// The chance of the rarer outcome, which is what is drawn. It is negative for misses.
    rarer: Column,
    pub uniforms: [Column; 2],
    /// For counting up: the chance of none, and the odds of a trial.
    none: Column,
    odds: Column,
    /// For rejection, by place in the queue: the count that is tried, and its height.
    tried: Column,
    heights: Column,
    pub pending: Queue,
    pub rejected: Queue,
    doubtful: Queue,
}

impl Scratch {
    pub fn new(length: usize) -> Self {
        let column = || Column::new(length, 0.0);
        Self {
            rarer: column(),
            uniforms: [column(), column()],
            none: column(),
            odds: column(),
            tried: column(),
            heights: column(),
            pending: Queue::new(length),
            rejected: Queue::new(length),
            doubtful: Queue::new(length),
        }
    }
}

impl Sampler {
    pub fn binomial(
        &mut self,
        stream: &mut OwnStream,
        trials: Operand,
        chance: Chance,
        out: &mut [f64],
    ) {
        match self.instructions {
            Instructions::Scalar => one_at_a_time(stream, trials, chance, out),
            Instructions::Vector(level) => {
                dispatch!(level, simd => self.scratch.draw(simd, stream, trials, chance, out));
            }
        }
    }

    /// The means are the rates times the days.
    pub fn poisson(&mut self, stream: &mut OwnStream, rates: Operand, days: f64, out: &mut [f64]) {
        if let (Instructions::Scalar, Operand::Same(rate)) = (self.instructions, rates) {
            let law = Poisson::new(rate * days);
            return out.fill_with(|| law.map_or(0.0, |law| stream.sample(law)));
        }
        let chance = Chance::Share(rates, days / COUNTLESS);
        self.binomial(stream, Operand::Same(COUNTLESS), chance, out);
    }
}

fn one_at_a_time(stream: &mut OwnStream, trials: Operand, chance: Chance, out: &mut [f64]) {
    let (Chance::Share(values, factor) | Chance::Hazard(values, factor)) = chance;
    let first = Hazard::new(values.at(0).max(0.0) * factor);
    for (lane, count) in out.iter_mut().enumerate() {
        let (trials, value) = (trials.at(lane), values.at(lane).max(0.0) * factor);
        *count = match chance {
            _ if trials == 0.0 || value == 0.0 => 0.0,
            Chance::Share(..) => binomial(stream, trials, value),
            Chance::Hazard(Operand::Same(_), _) => first.befalls(trials, stream),
            Chance::Hazard(..) => Hazard::new(value).befalls(trials, stream),
        };
    }
}

/// The chance of the rarer outcome, negative if that is a miss, and the log of the other's.
#[inline(always)]
fn outcomes<S: Simd>(simd: S, chance: Chance, first: usize) -> (Vector<S>, Vector<S>) {
    let (Chance::Share(values, factor) | Chance::Hazard(values, factor)) = chance;
    let value = values.load(simd, first) * factor;
    let value = value.simd_gt(0.0).select(value, Vector::splat(simd, 0.0));
    let (hit, log_miss) = match chance {
        Chance::Share(..) => (value.min(1.0), None),
        Chance::Hazard(..) => (-exp_m1(-value.min(CERTAIN)), Some(-value)),
    };
    let is_likely = hit.simd_gt(0.5);
    let rarer = is_likely.select(-(-hit + 1.0), hit.abs());
    match log_miss {
        Some(log) if !is_likely.any_true() => (rarer, log),
        _ => (rarer, ln_1p(-rarer.abs())),
    }
}

impl Scratch {
    #[inline(always)]
    fn draw<S: Simd>(
        &mut self,
        simd: S,
        stream: &mut OwnStream,
        trials: Operand,
        chance: Chance,
        out: &mut [f64],
    ) {
        let (Chance::Share(values, _) | Chance::Hazard(values, _)) = chance;
        let same = matches!(values, Operand::Same(_));
        let (mut rarer, mut log_other) = outcomes(simd, chance, 0);
        let (mut has_small, mut has_misses) = (false, false);
        let zero = Vector::splat(simd, 0.0);
        self.pending.length = 0;
        for first in (0..out.len()).step_by(LANES) {
            if !same {
                (rarer, log_other) = outcomes(simd, chance, first);
            }
            let (count, chance) = (trials.load(simd, first), rarer.abs());
            let is_large = (count * chance).simd_ge(LARGE_MEAN);
            store(rarer, &mut self.rarer, first);
            has_misses |= rarer.is_sign_negative().any_true();
            self.pending.push(first, is_large.to_bitmask());
            // A lane that is not counted up is given a chance of 1 for none.
            let log_none = is_large.select(zero, count * log_other);
            if log_none.simd_lt(0.0).any_true() {
                has_small = true;
                store(exp_of_negative(log_none), &mut self.none, first);
                store(chance / (-chance + 1.0), &mut self.odds, first);
            } else {
                store(zero + 1.0, &mut self.none, first);
            }
        }
        if has_small {
            self.count_up(simd, stream, trials, out);
        } else {
            out.fill(0.0);
        }
        while self.pending.length > 0 {
            self.try_pending(simd, stream, trials, out);
            self.test_doubtful(simd, trials);
            std::mem::swap(&mut self.pending, &mut self.rejected);
        }
        for first in (0..out.len()).step_by(LANES).filter(|_| has_misses) {
            let (drawn, are_misses) = (
                load(simd, out, first),
                load(simd, &self.rarer, first).is_sign_negative(),
            );
            let hits = are_misses.select(trials.load(simd, first) - drawn, drawn);
            store(hits, out, first);
        }
    }

    /// Takes the chance of each count in turn from a uniform number, until nothing is left of it.
    #[inline(always)]
    fn count_up<S: Simd>(
        &mut self,
        simd: S,
        stream: &mut OwnStream,
        trials: Operand,
        out: &mut [f64],
    ) {
        fill_uniform(stream, &mut self.uniforms[0]);
        for first in (0..out.len()).step_by(LANES) {
            let (trials, odds) = (trials.load(simd, first), load(simd, &self.odds, first));
            let mut mass = load(simd, &self.none, first);
            let mut left = load(simd, &self.uniforms[0], first) - mass;
            let (scale, mut count) = ((trials + 1.0) * odds, fearless_simd::i64x8::splat(simd, 0));
            for some in RECIPROCALS.as_chunks::<4>().0 {
                if !left.simd_gt(0.0).any_true() {
                    break;
                }
                for &reciprocal in some {
                    count -= left.simd_gt(0.0).to_vector();
                    mass *= scale * reciprocal - odds;
                    left -= mass;
                }
            }
            const WHOLE: f64 = (1_u64 << 52) as f64;
            let count: Vector<S> = (count + WHOLE.to_bits() as i64).bitcast();
            store((count - WHOLE).min(trials), out, first);
        }
    }

    #[inline(always)]
    fn parameters<S: Simd>(
        simd: S,
        (trials, rarer): (Operand, &[f64]),
        lanes: &[u16],
    ) -> (Vector<S>, Vector<S>) {
        let count = match trials {
            Operand::Same(count) => Vector::splat(simd, count),
            Operand::Each(counts) => gather(simd, counts, lanes),
        };
        (count, gather(simd, rarer, lanes).abs())
    }

    /// One try of Hörmann's BTRS for each pending lane. Those outside its central box are doubtful.
    #[inline(always)]
    fn try_pending<S: Simd>(
        &mut self,
        simd: S,
        stream: &mut OwnStream,
        trials: Operand,
        out: &mut [f64],
    ) {
        let (length, lanes) = (self.pending.length, self.pending.padded());
        (self.uniforms.iter_mut()).for_each(|one| fill_uniform(stream, &mut one[..length]));
        self.doubtful.length = 0;
        for first in (0..length).step_by(LANES) {
            let (count, chance) = Self::parameters(simd, (trials, &self.rarer), &lanes[first..]);
            let deviation = (count * chance * (-chance + 1.0)).sqrt();
            let b = deviation * 2.53 + 1.15;
            let (a, c) = (b * 0.0248 - 0.0873 + chance * 0.01, count * chance + 0.5);
            let u = load(simd, &self.uniforms[0], first) - 0.5;
            let (v, edge) = (load(simd, &self.uniforms[1], first), -u.abs() + 0.5);
            let placed = (((a + a) / edge + b) * u + c).floor();
            let is_sure = edge.simd_ge(0.07) & (v * b).simd_le(b * 0.92 - 4.2);
            let square = edge * edge;
            let height = v * (b * 2.83 + 5.1) * deviation * square / (b * (a + b * square));
            store(placed, &mut self.tried, first);
            store(height, &mut self.heights, first);
            let doubtful = (!is_sure).to_bitmask() & in_use(first, length);
            self.doubtful.push(first, doubtful);
        }
        for (&lane, &count) in lanes[..length].iter().zip(self.tried.iter()) {
            out[usize::from(lane)] = count;
        }
    }

    /// Holds each doubtful height against its count's chance, as `is_under` does.
    #[inline(always)]
    fn test_doubtful<S: Simd>(&mut self, simd: S, trials: Operand) {
        let (length, places) = (self.doubtful.length, self.doubtful.padded());
        self.rejected.length = 0;
        for first in (0..length).step_by(LANES) {
            let places = &places[first..first + LANES];
            let lanes: [u16; LANES] =
                std::array::from_fn(|n| self.pending.lanes[usize::from(places[n])]);
            let (count, chance) = Self::parameters(simd, (trials, &self.rarer), &lanes);
            let (hits, height) = (
                gather(simd, &self.tried, places),
                gather(simd, &self.heights, places),
            );
            let (mode, odds) = (((count + 1.0) * chance).floor(), chance / (-chance + 1.0));
            let (after_mode, after_hits) = (count - mode + 1.0, count - hits + 1.0);
            let bound = (mode + 0.5) * ln((mode + 1.0) / (odds * after_mode))
                + (count + 1.0) * ln_1p((hits - mode) / after_hits)
                + (hits + 0.5) * ln(after_hits * odds / (hits + 1.0))
                + (stirling_errors(mode + 1.0, after_mode)
                    - stirling_errors(hits + 1.0, after_hits));
            let is_possible = hits.simd_ge(0.0) & hits.simd_le(count);
            let mut kept = (is_possible & ln(height).simd_le(bound)).to_bitmask();
            let is_extreme = hits.min(count - hits).simd_lt(FEWEST_FOR_STIRLING);
            let mut extreme = (is_possible & is_extreme).to_bitmask();
            while extreme != 0 {
                let n = extreme.trailing_zeros() as usize;
                let is_kept = is_under(height[n], hits[n], count[n], chance[n]);
                kept = kept & !(1 << n) | u64::from(is_kept) << n;
                extreme &= extreme - 1;
            }
            self.rejected.push(first, !kept & in_use(first, length));
        }
        for entry in &mut self.rejected.lanes[..self.rejected.length] {
            *entry = self.pending.lanes[usize::from(places[usize::from(*entry)])];
        }
    }
}

/// What Stirling's formula leaves out of ln Γ, for two numbers together.
#[inline(always)]
fn stirling_errors<S: Simd>(first: Vector<S>, second: Vector<S>) -> Vector<S> {
    let inverse = (first * second).recip();
    let mut sum = Vector::splat(first.simd, 0.0);
    for x in [second * inverse, first * inverse] {
        let square = x * x;
        sum += x * (square * (square * (1.0 / 1260.0) - 1.0 / 360.0) + 1.0 / 12.0);
    }
    sum
}
