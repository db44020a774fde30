//! Exact gamma draws for a column, by Marsaglia and Tsang's method (ACM TOMS 26, 2000).

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use rand::RngExt;
use rand_distr::{Gamma, StandardNormal};

use super::functions::{exp_of_negative, ln};
use super::{
    Column, DOUBLES, Instructions, Queue, Sampler, Vector, fill_with_words, in_use, load, store,
    uniform_from,
};
use crate::math::random::OwnStream;

/// With less variance than this, every draw is 1.
const LEAST_VARIANCE: f64 = 1e-20;

impl Sampler {
    /// Draws of mean 1 and this variance.
    pub fn gamma(&mut self, stream: &mut OwnStream, variance: f64, out: &mut [f64]) {
        match (self.instructions, Gamma::new(1.0 / variance, variance)) {
            _ if variance < LEAST_VARIANCE => out.fill(1.0),
            (_, Err(_)) => out.fill(f64::NAN),
            (Instructions::Scalar, Ok(law)) => out.fill_with(|| stream.sample(law)),
            (Instructions::Vector(level), _) => {
                dispatch!(level, simd => self.for_gamma.gamma(simd, stream, variance, out));
            }
        }
    }
}

pub(super) struct Scratch {
    values: Column,
    uniforms: Column,
    margins: Column,
    kept: Queue,
}

impl Scratch {
    pub fn new(length: usize) -> Self {
        Self {
            values: Column::new(length, 0.0),
            uniforms: Column::new(length, 0.5),
            margins: Column::new(length, 0.0),
            kept: Queue::new(length),
        }
    }

    /// All lanes have one distribution, so the draws that are kept simply fill the column in turn.
    #[inline(always)]
    fn gamma<S: Simd>(&mut self, simd: S, stream: &mut OwnStream, variance: f64, out: &mut [f64]) {
        let is_skewed = variance > 1.0;
        let d = 1.0 / variance + f64::from(u8::from(is_skewed)) - 1.0 / 3.0;
        let (c, one) = (1.0 / (9.0 * d).sqrt(), Vector::splat(simd, 1.0));
        let (values, uniforms, kept) =
            (&mut self.values[..], &mut self.uniforms[..], &mut self.kept);
        let (margins, mut filled) = (&mut self.margins[..], 0);
        while filled < out.len() {
            let wanted = out.len() - filled;
            let mut own = stream.clone();
            values[..wanted].fill_with(|| own.sample(StandardNormal));
            fill_with_words(
                &mut own,
                &mut uniforms[..wanted.next_multiple_of(2)],
                uniform_from,
            );
            (*stream, kept.length) = (own, 0);
            // In short loops, whose rounds the processor can overlap.
            let firsts = (0..wanted).step_by(DOUBLES);
            for first in firsts.clone() {
                store(ln(load(simd, uniforms, first)), margins, first);
            }
            for first in firsts.clone() {
                let normal = load(simd, values, first);
                let root = (normal * c + 1.0).max(1e-90);
                let cube = root * root * root;
                let bound = normal * normal * 0.5 + (one - cube + ln(cube)) * d;
                store(load(simd, margins, first) - bound, margins, first);
                store(cube * (d * variance), values, first);
            }
            for first in firsts {
                let margin = load(simd, margins, first);
                // A shape under 1 needs another uniform number. A kept draw's margin is its log.
                if is_skewed {
                    store(
                        load(simd, values, first) * exp_of_negative(margin * variance),
                        values,
                        first,
                    );
                }
                let is_kept = margin.simd_lt(0.0).to_bitmask();
                kept.push(first, is_kept & in_use(first, wanted, DOUBLES));
            }
            for (slot, &lane) in out[filled..].iter_mut().zip(&kept.lanes[..kept.length]) {
                *slot = values[usize::from(lane)];
            }
            filled += kept.length;
        }
    }
}
