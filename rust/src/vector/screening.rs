//! Binomial draws in single precision, from only the leading bits of their uniform numbers.
//!
//! Each step here bounds its own error, and says which lanes are too close to call. Those, about
//! one in a thousand, get the rest of their bits and are settled in double precision by
//! `math/binomial.rs`. So the draws are exactly that file's, at twice the lanes to an instruction.
//!
//! The formulas are cut into stages, each a loop over all the vectors. In one long loop, the
//! processor would wait for each result, where in a short one it overlaps several rounds.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u32x16};

use super::{LANES, LONGEST};

pub type Singles<S> = f32x16<S>;
pub type Vectors = [[f32; LANES]; LONGEST / LANES];

/// From this mean up, a draw is by rejection. The bounds below are worked out for it.
pub const LARGE_MEAN: f64 = 25.0;
/// A word is the first bits of one uniform number for inversion; or of two for rejection.
pub const INVERSION_BITS: u32 = 23;
pub const PLACE_BITS: u32 = 20;
pub const HEIGHT_BITS: u32 = 32 - PLACE_BITS;

/// The distribution function is within half of this, with the bits that are not yet drawn.
const INVERSION_MARGIN: f32 = 6e-5;
/// Under the large mean, the chance of a higher count is far below that margin.
const MOST_COUNTED: usize = 72;
/// A smaller mean or chance is taken for this, or it would lead to subnormal numbers, which are slow.
const NEGLIGIBLE: f32 = 1e-7;
/// Beyond so many deviations, or this near to an end, only the lowest heights could be kept.
const FAR: f32 = 8.0;
const NEAR_AN_END: f32 = 0.02;
/// For the log of a height over its bound, besides the parts that grow in the tails.
const REJECTION_MARGIN: f32 = 2e-3;

/// 1, 1/2, 1/3, …
const RECIPROCALS: [f32; MOST_COUNTED] = {
    let (mut table, mut n) = ([0.0; MOST_COUNTED], 0);
    while n < MOST_COUNTED {
        table[n] = 1.0 / (n + 1) as f32;
        n += 1;
    }
    table
};

/// Draws to be made, which have all small means or all large ones.
#[derive(Default)]
#[repr(C, align(64))]
pub struct Batch {
    between_stages: [Vectors; 7],
    /// The whole part of a large mean, and the rest of any mean. One number would lose the rest.
    pub whole: Vectors,
    pub rest: Vectors,
    /// At most a half.
    pub chance: Vectors,
    pub words: [[u32; LANES]; LONGEST / LANES],
    /// The counts, less the whole part; and by vector, masks of the lanes that have none yet.
    pub offset: Vectors,
    pub rejected: [u16; LONGEST / LANES],
    pub unsure: [u16; LONGEST / LANES],
    /// How many of the vectors are in use.
    pub count: usize,
}

/// For each vector: loads some arrays under their own names, and stores the results in others.
macro_rules! stage {
    ($simd:ident, $n:ident in $count:ident, $($from:ident),* => $($to:ident),* = $results:expr) => {
        for $n in 0..$count {
            let results = {
                $(let $from = Singles::load_array($simd, $from[$n]);)*
                $results
            };
            let mut each = results.into_iter();
            $($to[$n] = *each.next().expect("a stage gives each array a result");)*
        }
    };
}

/// The middle of the stretch of (0, 1) that begins with `count` bits of a word, after `skipped`.
#[inline(always)]
fn uniform<S: Simd>(simd: S, words: [u32; LANES], skipped: u32, count: u32) -> Singles<S> {
    let bits = u32x16::load_array(simd, words) << skipped >> (32 - count) << (23 - count);
    (bits | 1_f32.to_bits()).bitcast::<Singles<S>>() - (1.0 - 0.5 / (1 << count) as f32)
}

impl Batch {
    /// Takes each count's chance in turn from a uniform number, until nothing is left of it.
    #[inline(always)]
    pub fn count_up<S: Simd>(&mut self, simd: S) {
        let (count, rest, chance) = (self.count.min(LONGEST / LANES), &self.rest, &self.chance);
        let [scale, odds, leading, ratio, exponent, none, _] = &mut self.between_stages;
        stage!(simd, n in count, rest, chance => scale, odds, leading, ratio = {
            let (mean, chance) = (rest.max(NEGLIGIBLE), chance.max(NEGLIGIBLE));
            let (inverse, half) = ((-chance + 1.0).recip(), (-chance + 2.0).recip());
            [(mean + chance) * inverse, chance * inverse, -mean * half, chance * half]
        });
        // The log of the chance of none, by the series of the inverse hyperbolic tangent.
        stage!(simd, n in count, leading, ratio => exponent = {
            let x = ratio * ratio + 1e-9;
            let square = x * x;
            let high = (x * (2.0 / 11.0) + 2.0 / 9.0) + square * (2.0 / 12.0);
            let middle = (x * (2.0 / 7.0) + 2.0 / 5.0) + square * high;
            [leading * ((x * (2.0 / 3.0) + 2.0) + square * middle)]
        });
        stage!(simd, n in count, exponent => none = [exp(exponent)]);
        for n in 0..count {
            let [scale, odds] = [
                Singles::load_array(simd, scale[n]),
                Singles::load_array(simd, odds[n]),
            ];
            let (mut mass, mut counts) =
                (Singles::load_array(simd, none[n]), i32x16::splat(simd, 0));
            let mut left =
                uniform(simd, self.words[n], 0, INVERSION_BITS) + INVERSION_MARGIN / 2.0 - mass;
            // As unsigned words, negative numbers are above all positive ones.
            let mut least_left: u32x16<S> = left.bitcast();
            for some in RECIPROCALS.as_chunks::<4>().0 {
                let goes_on = left.simd_gt(INVERSION_MARGIN);
                if !goes_on.any_true() {
                    break;
                }
                mass = (mass.bitcast::<i32x16<S>>() & goes_on.to_vector()).bitcast();
                for &reciprocal in some {
                    counts -= left.simd_gt(0.0).to_vector();
                    mass *= scale * reciprocal - odds;
                    left -= mass;
                    least_left = least_left.min(left.bitcast::<u32x16<S>>());
                }
            }
            self.offset[n] = *counts.to_float::<Singles<S>>();
            self.unsure[n] = least_left.simd_le(INVERSION_MARGIN.to_bits()).to_bitmask() as u16;
        }
    }

    /// One try of Hörmann's BTRS, in his letters.
    #[inline(always)]
    pub fn try_rejection<S: Simd>(&mut self, simd: S) {
        let (count, words, offset) = (
            self.count.min(LONGEST / LANES),
            &self.words,
            &mut self.offset,
        );
        let (whole, rest, chance) = (&self.whole, &self.rest, &self.chance);
        let [
            deviation,
            precision,
            slope,
            on_an_edge,
            height,
            first,
            second,
        ] = &mut self.between_stages;
        stage!(simd, n in count, whole, rest, chance => deviation, precision = {
            let variance = (whole.max(LARGE_MEAN as f32) + rest) * (-chance + 1.0);
            [variance.sqrt(), variance.recip()]
        });
        stage!(simd, n in count, deviation, rest, chance => offset, slope, on_an_edge = {
            let b = deviation * 2.53 + 1.15;
            let u = uniform(simd, words[n], 0, PLACE_BITS) - 0.5;
            let inverse_edge = (-u.abs() + 0.5).recip();
            let bend = (b * 0.0248 + (chance * 0.01 - 0.0873)) * inverse_edge;
            let (placed, slope) = ((bend + bend + b) * u + (rest + 0.5), bend * inverse_edge + b);
            let reach = slope * (2.0 / (1 << PLACE_BITS) as f32);
            [placed.floor(), slope, (placed - placed.floor() - 0.5).abs() + (reach - 0.5)]
        });
        // The count and its complement, each over its mean, are 1 plus `more` and `fewer`.
        stage!(simd, n in count, deviation, precision, slope, offset, rest, chance => height, first, second = {
            let (b, scaled) = (deviation * 2.53 + 1.15, (offset - rest) * precision);
            let (more, fewer) = (scaled - scaled * chance, -scaled * chance.max(NEGLIGIBLE));
            let v = uniform(simd, words[n], PLACE_BITS, HEIGHT_BITS);
            let height = v * (b * 2.83 + 5.1) * deviation / (b * slope);
            [height * height * ((more + 1.0) * (fewer + 1.0)), more / (more + 2.0), fewer / (fewer + 2.0)]
        });
        let (excess, margin) = (deviation, slope);
        stage!(simd, n in count, first, second, offset, rest => excess, margin = {
            let (one, other) = (deviance(offset - rest, first), deviance(rest - offset, second));
            [one[0] + other[0], one[1] + other[1] + REJECTION_MARGIN]
        });
        let gap = first;
        stage!(simd, n in count, height, excess, precision, rest, chance => gap = {
            let to_mode = (rest + chance).floor() - rest;
            let at_mode = to_mode * (to_mode + (-chance - chance + 1.0)) * precision;
            [(ln(height) - at_mode) * 0.5 + excess]
        });
        for n in 0..count {
            let at = |values: &Vectors| Singles::load_array(simd, values[n]);
            let (gap, margin, on_an_edge, chance) =
                (at(gap), at(margin), at(on_an_edge), at(chance));
            let distance = at(offset) - at(rest);
            let v = uniform(simd, words[n], PLACE_BITS, HEIGHT_BITS);
            // The height's own bits leave its log open by a share that grows as it falls.
            let is_close = ((gap.abs() - margin) * v).simd_lt(0.75 / (1 << HEIGHT_BITS) as f32);
            let scaled = distance * at(precision);
            let is_within = (scaled * chance)
                .max(scaled * chance - scaled)
                .simd_lt(1.0 - NEAR_AN_END);
            let is_near = (distance * scaled).simd_lt(FAR * FAR) & is_within;
            let is_lowest = v.simd_lt(1.0 / (1 << HEIGHT_BITS) as f32);
            let is_unsure = is_lowest | is_near & (is_close | on_an_edge.simd_gt(0.0));
            self.unsure[n] = is_unsure.to_bitmask() as u16;
            self.rejected[n] = !(is_unsure | is_near & gap.simd_lt(0.0)).to_bitmask() as u16;
        }
    }
}

/// For exponents from −80 to 0, within 3e-7 of it.
#[inline(always)]
fn exp<S: Simd>(x: Singles<S>) -> Singles<S> {
    const ROUNDER: f32 = (3 << 22) as f32;
    let shifted = x * LOG2_E + ROUNDER;
    let rest = x - (shifted - ROUNDER) * LN_2;
    let square = rest * rest;
    let high = (rest * (1.0 / 120.0) + 1.0 / 24.0) + square * (1.0 / 720.0);
    let series = (rest + 1.0) + square * ((rest * (1.0 / 6.0) + 0.5) + square * high);
    ((shifted.bitcast::<u32x16<S>>() << 23) + series.bitcast::<u32x16<S>>()).bitcast()
}

/// For positive normal numbers, within 1e-4.
#[inline(always)]
fn ln<S: Simd>(x: Singles<S>) -> Singles<S> {
    let bits = x.bitcast::<i32x16<S>>() - FRAC_1_SQRT_2.to_bits() as i32;
    let fraction: Singles<S> = ((bits & 0x7f_ffff) + FRAC_1_SQRT_2.to_bits() as i32).bitcast();
    let ratio = (fraction - 1.0) / (fraction + 1.0);
    (bits >> 23).to_float::<Singles<S>>() * LN_2 + ratio * (ratio * ratio * (2.0 / 3.0) + 2.0)
}

/// x ln(x / μ) − (x − μ), from x − μ and that over x + μ, by Loader's series. With it comes a bound
/// on the terms that are left out, here and in Stirling's formula.
#[inline(always)]
fn deviance<S: Simd>(distance: Singles<S>, s: Singles<S>) -> [Singles<S>; 2] {
    let (leading, x) = (distance * s, s * s + NEGLIGIBLE);
    let square = x * x;
    let series = (x * (1.0 / 5.0) + 1.0 / 3.0) + square * (x * (1.0 / 9.0) + 1.0 / 7.0);
    let error = x * 0.1 + (leading * 0.2 + 1.0) * (square * square);
    [leading + leading * (s + x) * series, error]
}
