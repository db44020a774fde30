//! Exponentials and logarithms of vectors, within a few units in the last place.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::prelude::*;
use fearless_simd::u64x8;

use super::Vector;

/// ln 2 in two parts, the first so short that its multiples are exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// Adding this leaves a small number's nearest whole one in the lowest bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// The exponential of this, either way, is still a normal number.
pub const WIDEST_EXPONENT: f64 = 708.0;

/// 1/2!, 1/3!, …
const EXP_SERIES: [f64; 12] = {
    let (mut terms, mut n) = ([0.5; 12], 1);
    while n < 12 {
        terms[n] = terms[n - 1] / (n + 2) as f64;
        n += 1;
    }
    terms
};

/// A polynomial of twelve terms by Estrin's scheme, whose parts the processor can overlap.
#[inline(always)]
fn polynomial<S: Simd>(x: Vector<S>, c: [f64; 12]) -> Vector<S> {
    let square = x * x;
    let fourth = square * square;
    let low = (x * c[1] + c[0]) + square * (x * c[3] + c[2]);
    let middle = (x * c[5] + c[4]) + square * (x * c[7] + c[6]);
    let high = (x * c[9] + c[8]) + square * (x * c[11] + c[10]);
    low + fourth * (middle + fourth * high)
}

/// A power of two, and the share by which the exponential exceeds it.
#[inline(always)]
fn exp_parts<S: Simd>(x: Vector<S>) -> (Vector<S>, Vector<S>) {
    let shifted = x * LOG2_E + ROUNDER;
    let whole = shifted - ROUNDER;
    let rest = (x - whole * LN_2[0]) - whole * LN_2[1];
    let power = (shifted.bitcast::<u64x8<S>>() << 52) + 1_f64.to_bits();
    let excess = rest + rest * rest * polynomial(rest, EXP_SERIES);
    (power.bitcast(), excess)
}

/// For exponents within ±`WIDEST_EXPONENT`.
#[inline(always)]
pub fn exp<S: Simd>(x: Vector<S>) -> Vector<S> {
    let (power, excess) = exp_parts(x);
    power * excess + power
}

/// The chance that something happens within a time, from its rate times that time.
#[inline(always)]
pub fn chance_within<S: Simd>(hazard: Vector<S>) -> Vector<S> {
    // Most rates of infection are so low that half the series will do.
    if hazard.simd_lt(1.0 / 64.0).all_true() {
        let (x, c) = (-hazard, EXP_SERIES);
        let square = x * x;
        let high = (x * c[3] + c[2]) + square * (x * c[5] + c[4]);
        return hazard - square * ((x * c[1] + c[0]) + square * high);
    }
    let (power, excess) = exp_parts(-hazard.min(WIDEST_EXPONENT));
    (-power + 1.0) - power * excess
}

/// The exponential of a number that is not positive, and 0 where that would underflow.
#[inline(always)]
pub fn exp_of_negative<S: Simd>(x: Vector<S>) -> Vector<S> {
    let zero = Vector::splat(x.simd, 0.0);
    x.simd_gt(-WIDEST_EXPONENT).select(exp(x), zero)
}

/// The exponent and the fraction of a positive number, with the fraction between √½ and √2.
#[inline(always)]
fn split<S: Simd>(x: Vector<S>) -> (Vector<S>, Vector<S>) {
    const OFFSET: u64 = 1_f64.to_bits() - FRAC_1_SQRT_2.to_bits();
    let bits = x.bitcast::<u64x8<S>>() + OFFSET;
    let exponent: Vector<S> = ((bits >> 52) + ROUNDER.to_bits()).bitcast();
    let fraction = (bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits();
    (exponent - (ROUNDER + 1023.0), fraction.bitcast())
}

/// For positive normal numbers, by the series of the inverse hyperbolic tangent.
#[inline(always)]
pub fn ln<S: Simd>(of: Vector<S>) -> Vector<S> {
    let (exponent, fraction) = split(of);
    let ratio = (fraction - 1.0) / (fraction + 1.0);
    let x = ratio * ratio;
    let square = x * x;
    let fourth = square * square;
    let low = (x * (2.0 / 5.0) + 2.0 / 3.0) + square * (x * (2.0 / 9.0) + 2.0 / 7.0);
    let middle = (x * (2.0 / 13.0) + 2.0 / 11.0) + square * (x * (2.0 / 17.0) + 2.0 / 15.0);
    let series = low + fourth * (middle + fourth * (2.0 / 19.0));
    exponent * std::f64::consts::LN_2 + ratio * (x * series + 2.0)
}
