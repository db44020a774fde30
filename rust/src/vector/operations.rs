//! The operations of formulas, and a few sums, on whole columns.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::functions::{WIDEST_EXPONENT, exp, exp_of_negative, ln};
use super::{DOUBLES, Operand, Vector, load, store};
use crate::math::operations::{Operation, Value};

/// Gives what `Value::apply` gives for each lane, but for the last bits of logs and exponentials.
pub fn apply(level: Level, operation: Operation, operands: [Operand; 2], out: &mut [f64]) {
    dispatch!(level, simd => apply_with(simd, operation, operands, out));
}

#[inline(always)]
fn apply_with<S: Simd>(simd: S, operation: Operation, operands: [Operand; 2], out: &mut [f64]) {
    use Operation::*;
    let [left, right] = operands;
    let [zero, one, nan] = [0.0, 1.0, f64::NAN].map(|number| Vector::splat(simd, number));
    // A macro, since a closure would be compiled without the vector instructions.
    macro_rules! each {
        (|$a:ident, $b:ident| $result:expr) => {
            match (left, right) {
                (Operand::Each(lefts), Operand::Each(rights)) => {
                    let pairs = lefts
                        .chunks_exact(DOUBLES)
                        .zip(rights.chunks_exact(DOUBLES));
                    for (chunk, (a, b)) in out.chunks_exact_mut(DOUBLES).zip(pairs) {
                        let ($a, $b) = (Vector::from_slice(simd, a), Vector::from_slice(simd, b));
                        $result.store_slice(chunk);
                    }
                }
                (Operand::Same(a), Operand::Each(rights)) => {
                    for (chunk, b) in out
                        .chunks_exact_mut(DOUBLES)
                        .zip(rights.chunks_exact(DOUBLES))
                    {
                        let ($a, $b) = (Vector::splat(simd, a), Vector::from_slice(simd, b));
                        $result.store_slice(chunk);
                    }
                }
                (Operand::Each(lefts), Operand::Same(b)) => {
                    for (chunk, a) in out
                        .chunks_exact_mut(DOUBLES)
                        .zip(lefts.chunks_exact(DOUBLES))
                    {
                        let ($a, $b) = (Vector::from_slice(simd, a), Vector::splat(simd, b));
                        $result.store_slice(chunk);
                    }
                }
                (Operand::Same(a), Operand::Same(b)) => out.fill(a.apply(operation, b)),
            }
        };
    }
    macro_rules! compare {
        (|$a:ident, $b:ident| $result:expr) => {
            each!(|$a, $b| ($a.is_nan() | $b.is_nan()).select(nan, $result))
        };
    }
    match operation {
        Add => each!(|a, b| a + b),
        Subtract => each!(|a, b| a - b),
        Multiply => each!(|a, b| a * b),
        Divide => each!(|a, b| a / b),
        ForEach => each!(|a, b| b.simd_eq(0.0).select(zero, a * b)),
        Remainder => each!(|a, b| a - b * (a / b).floor()),
        Min => compare!(|a, b| a.simd_lt(b).select(a, b)),
        Max => compare!(|a, b| a.simd_lt(b).select(b, a)),
        Less => compare!(|a, b| a.simd_lt(b).select(one, zero)),
        AtMost => compare!(|a, b| a.simd_le(b).select(one, zero)),
        Equal => compare!(|a, b| a.simd_eq(b).select(one, zero)),
        Sqrt => each!(|a, _b| a.sqrt()),
        Floor => each!(|a, _b| a.floor()),
        Abs => each!(|a, _b| a.abs()),
        Exp => each!(|a, b| mended(exp(a), a, operation, [a, b])),
        Log => each!(|a, b| mended(ln(a), ordinary(a).select(zero, nan), operation, [a, b])),
        Power => each!(|a, b| {
            let exponent = ordinary(a).select(b * ln(a), nan);
            // Counts are often zero, which must not take the slow way.
            let vanishes = a.simd_eq(0.0) & b.simd_gt(0.0);
            let (result, exponent) = (exp(exponent), vanishes.select(zero, exponent));
            mended(vanishes.select(zero, result), exponent, operation, [a, b])
        }),
        Sin | Cos => each!(|a, b| mended(nan, nan, operation, [a, b])),
    }
}

#[inline(always)]
fn ordinary<S: Simd>(x: Vector<S>) -> fearless_simd::mask64x8<S> {
    x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX)
}

/// Works out, one at a time, the lanes whose exponent is too wide or is no number.
#[inline(always)]
fn mended<S: Simd>(
    mut result: Vector<S>,
    exponent: Vector<S>,
    operation: Operation,
    [left, right]: [Vector<S>; 2],
) -> Vector<S> {
    let mut unusual = (!exponent.abs().simd_le(WIDEST_EXPONENT)).to_bitmask();
    while unusual != 0 {
        let lane = unusual.trailing_zeros() as usize;
        result[lane] = left[lane].apply(operation, right[lane]);
        unusual &= unusual - 1;
    }
    result
}

/// Adds `weight` times each term to its sum.
pub fn add_times(level: Level, sums: &mut [f64], weight: f64, terms: Operand) {
    dispatch!(level, simd => match terms {
        Operand::Same(term) => sums.iter_mut().for_each(|sum| *sum += term * weight),
        Operand::Each(terms) => {
            let weight = Vector::splat(simd, weight);
            for (sums, terms) in sums.chunks_exact_mut(DOUBLES).zip(terms.chunks_exact(DOUBLES)) {
                store(load(simd, sums, 0) + load(simd, terms, 0) * weight, sums, 0);
            }
        }
    });
}

/// The highest value, or NaN if any is below `least` or is no number.
pub fn highest(level: Level, values: &[f64], least: f64) -> f64 {
    dispatch!(level, simd => {
        let mut highest = Vector::splat(simd, least);
        let mut is_valid = highest.simd_ge(least);
        for chunk in values.chunks_exact(DOUBLES) {
            let values = Vector::from_slice(simd, chunk);
            (highest, is_valid) = (highest.max(values), is_valid & values.simd_ge(least));
        }
        if is_valid.all_true() { highest.reduce_max() } else { f64::NAN }
    })
}

/// The exponential of each log, less the highest of them.
pub fn relative_weights(level: Level, logs: &[f64], highest: f64, out: &mut [f64]) {
    dispatch!(level, simd => {
        for first in (0..out.len()).step_by(DOUBLES) {
            store(exp_of_negative(load(simd, logs, first) - highest), out, first);
        }
    });
}
