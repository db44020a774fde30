//! Exact gamma draws for a column, by Marsaglia and Tsang's method (ACM TOMS 26, 2000).

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use rand::RngExt;
use rand_distr::{Gamma, StandardNormal};

use super::binomial::Scratch;
use super::functions::{exp_of_negative, ln};
use super::{Instructions, LANES, Sampler, Vector, fill_uniform, in_use, load, store};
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
                dispatch!(level, simd => self.scratch.gamma(simd, stream, variance, out));
            }
        }
    }
}

impl Scratch {
    /// All lanes have one distribution, so the draws that are kept simply fill the column in turn.
    #[inline(always)]
    fn gamma<S: Simd>(&mut self, simd: S, stream: &mut OwnStream, variance: f64, out: &mut [f64]) {
        let is_skewed = variance > 1.0;
        let d = 1.0 / variance + f64::from(u8::from(is_skewed)) - 1.0 / 3.0;
        let (c, one) = (1.0 / (9.0 * d).sqrt(), Vector::splat(simd, 1.0));
        let ([values, uniforms], kept) = (&mut self.uniforms, &mut self.pending);
        let mut filled = 0;
        while filled < out.len() {
            let wanted = out.len() - filled;
            values[..wanted].fill_with(|| stream.sample(StandardNormal));
            fill_uniform(stream, &mut uniforms[..wanted]);
            kept.length = 0;
            for first in (0..wanted).step_by(LANES) {
                let normal = load(simd, values, first);
                let root = normal * c + 1.0;
                let (is_positive, cube) = (root.simd_gt(0.0), root * root * root);
                let log_cube = ln(is_positive.select(cube, one));
                let bound = normal * normal * 0.5 + (one - cube + log_cube) * d;
                let margin = ln(load(simd, uniforms, first)) - bound;
                // A shape under 1 needs another uniform number. A kept draw's margin is its log.
                let factor = match is_skewed {
                    true => exp_of_negative(margin * variance),
                    false => one,
                };
                store(cube * factor * (d * variance), values, first);
                let is_kept = (is_positive & margin.simd_lt(0.0)).to_bitmask();
                kept.push(first, is_kept & in_use(first, wanted));
            }
            for (slot, &lane) in out[filled..].iter_mut().zip(&kept.lanes[..kept.length]) {
                *slot = values[usize::from(lane)];
            }
            filled += kept.length;
        }
    }
}
