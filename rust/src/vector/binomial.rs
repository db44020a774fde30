//! Exact binomial and Poisson draws for a column.
//!
//! Lanes with a small mean count up through the distribution function together. The others try
//! rejection where they lie, and those that fail are packed into full vectors for each further try.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, i32x16};
use rand::{Rng, RngExt};
use rand_distr::Poisson;

use super::functions::chance_within;
use super::screening::{Batch, Singles, Vectors};
use super::screening::{HEIGHT_BITS, INVERSION_BITS, LARGE_MEAN, PLACE_BITS};
use super::{Column, DOUBLES, Instructions, LANES, LONGEST, Operand, Queue, Sampler, Vector};
use super::{fill_with_words, in_use, load, store, uniform_from};
use crate::math::binomial::{Hazard, binomial, inverse, tried};
use crate::math::random::OwnStream;

/// A Poisson count is a binomial one, to the last bit, among so many.
const COUNTLESS: f64 = (1_u128 << 100) as f64;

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
    /// By lane, as a `Batch` has them.
    whole: Vectors,
    rest: Vectors,
    chance: Vectors,
    offset: Vectors,
    batch: Batch,
    /// The vectors that have small means, and those that have large ones.
    small: Queue,
    large: Queue,
    pending: Queue,
    rejected: Queue,
    /// Each lane that was too close to call, with its word.
    unsure: Vec<(usize, u32)>,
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

/// The chance of the rarer outcome, negative if that is a miss.
#[inline(always)]
fn rarer<S: Simd>(value: Vector<S>, is_hazard: bool) -> Vector<S> {
    let value = value
        .simd_gt(0.0)
        .select(value, Vector::splat(value.simd, 0.0));
    let hit = if is_hazard {
        chance_within(value)
    } else {
        value.min(1.0)
    };
    hit.simd_gt(0.5).select(-(-hit + 1.0), hit)
}

/// A uniform number that begins with these bits.
fn completed(stream: &mut OwnStream, bits: u32, count: u32) -> f64 {
    let whole = u64::from(bits) << (64 - count) | stream.next_u64() >> count;
    uniform_from(whole)
}

impl Scratch {
    pub fn new(length: usize) -> Self {
        Self {
            rarer: Column::new(length, 0.0),
            whole: Vectors::default(),
            rest: Vectors::default(),
            chance: Vectors::default(),
            offset: Vectors::default(),
            batch: Batch::default(),
            small: Queue::new(length),
            large: Queue::new(length),
            pending: Queue::new(length),
            rejected: Queue::new(length),
            unsure: Vec::new(),
        }
    }

    #[inline(always)]
    fn draw<S: Simd>(
        &mut self,
        simd: S,
        stream: &mut OwnStream,
        trials: Operand,
        chance: Chance,
        out: &mut [f64],
    ) {
        let has_misses = self.find_rarer(simd, chance);
        self.prepare(simd, trials, out);
        self.rejected.length = 0;
        self.draw_in_place::<S, false>(simd, stream);
        self.draw_in_place::<S, true>(simd, stream);
        loop {
            self.settle_unsure(stream, trials, out);
            if self.rejected.length == 0 {
                break;
            }
            std::mem::swap(&mut self.pending, &mut self.rejected);
            self.try_pending(simd, stream);
        }
        for (counts, &offsets) in out.chunks_exact_mut(LANES).zip(&self.offset) {
            let (low, high) = simd.widen_f32x16(Singles::load_array(simd, offsets));
            store(load(simd, counts, 0) + low, counts, 0);
            store(load(simd, counts, DOUBLES) + high, counts, DOUBLES);
        }
        for first in (0..out.len() * usize::from(has_misses)).step_by(DOUBLES) {
            let (count, are_misses) = (
                load(simd, out, first),
                load(simd, &self.rarer, first).is_sign_negative(),
            );
            store(
                are_misses.select(trials.load(simd, first) - count, count),
                out,
                first,
            );
        }
    }

    /// Returns whether any lane draws misses.
    #[inline(always)]
    fn find_rarer<S: Simd>(&mut self, simd: S, chance: Chance) -> bool {
        let (Chance::Share(values, factor) | Chance::Hazard(values, factor)) = chance;
        let (is_hazard, mut signs) = (
            matches!(chance, Chance::Hazard(..)),
            Vector::splat(simd, 0.0).to_bits(),
        );
        match values {
            Operand::Same(value) => {
                let found = rarer(Vector::splat(simd, value * factor), is_hazard);
                signs = found.to_bits();
                (self.rarer.chunks_exact_mut(DOUBLES)).for_each(|own| found.store_slice(own));
            }
            Operand::Each(values) => {
                for (own, values) in self
                    .rarer
                    .chunks_exact_mut(DOUBLES)
                    .zip(values.chunks_exact(DOUBLES))
                {
                    let found = rarer(Vector::from_slice(simd, values) * factor, is_hazard);
                    signs |= found.to_bits();
                    found.store_slice(own);
                }
            }
        }
        Vector::from_bits(signs).is_sign_negative().any_true()
    }

    /// Puts the whole part of each large mean in `out`, and sorts the vectors by their means.
    #[inline(always)]
    fn prepare<S: Simd>(&mut self, simd: S, trials: Operand, out: &mut [f64]) {
        let (zero, mut small, mut large) = (Vector::splat(simd, 0.0), 0, 0);
        let each = self
            .rarer
            .chunks_exact(LANES)
            .zip(out.chunks_exact_mut(LANES));
        for (n, (rarer, out)) in (0..LONGEST / LANES).zip(each) {
            let (low, high) = (load(simd, rarer, 0).abs(), load(simd, rarer, DOUBLES).abs());
            self.chance[n] = *simd.narrow_f64x8(low, high);
            let low = low * trials.load(simd, n * LANES);
            let high = high * trials.load(simd, n * LANES + DOUBLES);
            let low_whole = low.simd_ge(LARGE_MEAN).select(low.floor(), zero);
            let high_whole = high.simd_ge(LARGE_MEAN).select(high.floor(), zero);
            store(low_whole, out, 0);
            store(high_whole, out, DOUBLES);
            let whole = simd.narrow_f64x8(low_whole, high_whole);
            let rest = simd.narrow_f64x8(low - low_whole, high - high_whole);
            (self.whole[n], self.rest[n], self.offset[n]) = (*whole, *rest, [0.0; LANES]);
            large |= u64::from(whole.simd_gt(0.0).any_true()) << n;
            small |= u64::from((whole.simd_eq(0.0) & rest.simd_gt(0.0)).any_true()) << n;
        }
        for (queue, mask) in [(&mut self.small, small), (&mut self.large, large)] {
            queue.length = 0;
            (0..LONGEST / LANES)
                .step_by(8)
                .for_each(|first| queue.push(first, mask >> first));
        }
    }

    #[inline(always)]
    fn fill_words(batch: &mut Batch, stream: &mut OwnStream, count: usize) {
        let words = &mut batch.words.as_flattened_mut()[..count.next_multiple_of(4)];
        fill_with_words(stream, bytemuck::cast_slice_mut(words), |word| word);
        batch.count = count.div_ceil(LANES);
    }

    /// Notes the lanes of the batch's vector that are too close to call. `lane_at` places each.
    #[inline(always)]
    fn put_off(
        unsure: &mut Vec<(usize, u32)>,
        words: &[u32; LANES],
        mut mask: u64,
        lane_at: impl Fn(usize) -> usize,
    ) {
        while mask != 0 {
            let place = mask.trailing_zeros() as usize;
            unsure.push((lane_at(place), words[place]));
            mask &= mask - 1;
        }
    }

    /// The first draw for the lanes with large means, or for those with small ones.
    #[inline(always)]
    fn draw_in_place<S: Simd, const LARGE: bool>(&mut self, simd: S, stream: &mut OwnStream) {
        let (queue, batch) = (
            if LARGE { &self.large } else { &self.small },
            &mut self.batch,
        );
        let vectors = queue.lanes[..queue.length]
            .iter()
            .map(|&n| usize::from(n))
            .enumerate();
        for (own, n) in vectors.clone() {
            (batch.whole[own], batch.rest[own], batch.chance[own]) =
                (self.whole[n], self.rest[n], self.chance[n]);
        }
        Self::fill_words(batch, stream, queue.length * LANES);
        if LARGE {
            batch.try_rejection(simd)
        } else {
            batch.count_up(simd)
        }
        for (own, n) in vectors {
            let is_large = Singles::load_array(simd, self.whole[n]).simd_gt(0.0);
            let is_drawn = if LARGE { is_large } else { !is_large };
            // The lanes that are drawn still hold zero. A blend would become a slow masked store.
            let new = Singles::load_array(simd, batch.offset[own]).bitcast::<i32x16<S>>()
                & is_drawn.to_vector();
            self.offset[n] =
                *(Singles::load_array(simd, self.offset[n]) + new.bitcast::<Singles<S>>());
            if LARGE {
                self.rejected.push_vector(
                    n * LANES,
                    u64::from(batch.rejected[own]) & is_drawn.to_bitmask(),
                );
            }
            let unsure = u64::from(batch.unsure[own]) & is_drawn.to_bitmask();
            Self::put_off(&mut self.unsure, &batch.words[own], unsure, |place| {
                n * LANES + place
            });
        }
    }

    #[inline(always)]
    fn try_pending<S: Simd>(&mut self, simd: S, stream: &mut OwnStream) {
        let (lanes, batch) = (&self.pending.lanes[..self.pending.length], &mut self.batch);
        for (place, &lane) in (0..LONGEST).zip(lanes) {
            let lane = usize::from(lane) % LONGEST;
            batch.whole.as_flattened_mut()[place] = self.whole.as_flattened()[lane];
            batch.rest.as_flattened_mut()[place] = self.rest.as_flattened()[lane];
            batch.chance.as_flattened_mut()[place] = self.chance.as_flattened()[lane];
        }
        Self::fill_words(batch, stream, lanes.len());
        batch.try_rejection(simd);
        for (&lane, &offset) in lanes.iter().zip(batch.offset.as_flattened()) {
            self.offset.as_flattened_mut()[usize::from(lane) % LONGEST] = offset;
        }
        self.rejected.length = 0;
        for own in 0..batch.count {
            let (first, used) = (own * LANES, in_use(own * LANES, lanes.len(), LANES));
            self.rejected
                .push_vector(first, u64::from(batch.rejected[own]) & used);
            let (unsure, lane_at) = (u64::from(batch.unsure[own]) & used, |place: usize| {
                usize::from(lanes[first + place])
            });
            Self::put_off(&mut self.unsure, &batch.words[own], unsure, lane_at);
        }
        for place in &mut self.rejected.lanes[..self.rejected.length] {
            *place = lanes[usize::from(*place)];
        }
    }

    /// `wholes` has the whole part of each large mean, and zero for a small one.
    fn settle_unsure(&mut self, stream: &mut OwnStream, trials: Operand, wholes: &[f64]) {
        for (lane, word) in self.unsure.drain(..) {
            let (trials, chance) = (trials.at(lane), self.rarer[lane].abs());
            let count = if wholes[lane] == 0.0 {
                let share = completed(stream, word >> (32 - INVERSION_BITS), INVERSION_BITS);
                Some(inverse(share, trials, chance, || (-chance).ln_1p()))
            } else {
                let u = completed(stream, word >> HEIGHT_BITS, PLACE_BITS);
                let v = completed(stream, word % (1 << HEIGHT_BITS), HEIGHT_BITS);
                tried([u - 0.5, v], trials, chance)
            };
            match count {
                Some(count) => self.offset.as_flattened_mut()[lane] = (count - wholes[lane]) as f32,
                None => self.rejected.push(lane, 1),
            }
        }
    }
}
