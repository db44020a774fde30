//! Arithmetic and random draws on columns of numbers, in the processor's vector instructions.
//!
//! Every kernel takes a fixed count of numbers at a time, however many the processor's registers hold, and
//! uses only operations that IEEE 754 fixes to the last bit. So results do not depend on the
//! instructions that are chosen. That rules out fused multiply-adds, which some sets lack.

mod binomial;
mod functions;
mod gamma;
pub mod operations;
mod screening;

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{Level, f64x8};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::math::random::OwnStream;
pub use binomial::Chance;

/// The length of every column is a multiple of this.
pub const LANES: usize = 16;
/// Of a column that is drawn. With more, a model's columns would not fit the nearest caches.
pub const LONGEST: usize = 256;
/// The numbers in a vector of double precision.
const DOUBLES: usize = 8;

type Vector<S> = f64x8<S>;

#[derive(Clone, Copy, Debug)]
pub enum Instructions {
    Vector(Level),
    /// Draws are made one at a time, as a run makes them. This is for comparison, and a seed gives
    /// other results.
    Scalar,
}

impl Instructions {
    pub fn widest() -> Self {
        Self::Vector(Level::new())
    }

    /// Every set that this processor has, by name, the widest first.
    pub fn available() -> Vec<(&'static str, Self)> {
        let level = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let levels = [
            ("avx512", level.as_avx512().map(Level::Avx512)),
            ("avx2", level.as_avx2().map(Level::Avx2)),
            ("sse4.2", level.as_sse4_2().map(Level::Sse4_2)),
            ("sse2", level.as_sse2().map(Level::Sse2)),
        ];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let levels = [("native", Some(level))];
        let present = (levels.into_iter()).filter_map(|(name, l)| Some((name, Self::Vector(l?))));
        present.chain([("scalar", Self::Scalar)]).collect()
    }

    pub fn level(self) -> Level {
        match self {
            Self::Vector(level) => level,
            Self::Scalar => Level::baseline(),
        }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Aligned([f64; LANES]);

/// A number for each particle of a block.
#[derive(Clone, Default)]
pub struct Column(Vec<Aligned>);

impl Column {
    pub fn new(length: usize, value: f64) -> Self {
        Self(vec![Aligned([value; LANES]); length.div_ceil(LANES)])
    }
}

impl Deref for Column {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

#[derive(Clone, Copy)]
pub enum Operand<'a> {
    /// For every particle.
    Same(f64),
    Each(&'a [f64]),
}

impl Operand<'_> {
    #[inline(always)]
    pub fn at(self, lane: usize) -> f64 {
        match self {
            Self::Same(value) => value,
            Self::Each(values) => values[lane],
        }
    }

    #[inline(always)]
    fn load<S: Simd>(self, simd: S, first: usize) -> Vector<S> {
        match self {
            Self::Same(value) => Vector::splat(simd, value),
            Self::Each(values) => load(simd, values, first),
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], first: usize) -> Vector<S> {
    Vector::from_slice(simd, &values[first..first + DOUBLES])
}

#[inline(always)]
fn store<S: Simd>(vector: Vector<S>, values: &mut [f64], first: usize) {
    vector.store_slice(&mut values[first..first + DOUBLES]);
}

/// Fills columns with random draws. It holds only scratch space: the stream is the caller's.
pub struct Sampler {
    instructions: Instructions,
    scratch: Box<binomial::Scratch>,
    for_gamma: gamma::Scratch,
}

impl Sampler {
    /// For columns of this length.
    pub fn new(instructions: Instructions, length: usize) -> Self {
        Self {
            instructions,
            scratch: Box::new(binomial::Scratch::new(length)),
            for_gamma: gamma::Scratch::new(length),
        }
    }

    /// Adds a normal step of this deviation to each.
    pub fn walk(stream: &mut OwnStream, values: &mut [f64], deviation: f64) {
        for value in values {
            *value += deviation * stream.sample::<f64, _>(StandardNormal);
        }
    }
}

/// Fills an even number of places. PCG must wait for each product, so a second stream, started at
/// random from the first, takes turns with it.
#[inline(always)]
fn fill_with_words<T>(stream: &mut OwnStream, places: &mut [T], from_word: impl Fn(u64) -> T) {
    let mut one = stream.clone();
    let mut other = OwnStream::new(u128::from(one.next_u64()) << 64 | u128::from(one.next_u64()));
    for pair in places.as_chunks_mut::<2>().0 {
        *pair = [from_word(one.next_u64()), from_word(other.next_u64())];
    }
    *stream = one;
}

/// Uniform on (0, 1), with 52 random bits.
#[inline(always)]
fn uniform_from(word: u64) -> f64 {
    f64::from_bits(word >> 12 | 1_f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

/// The lanes of a column that have work left, to be packed into full vectors.
struct Queue {
    lanes: Vec<u16>,
    length: usize,
}

/// For each mask of eight bits, the positions of those that are set.
static SET_BITS: [[u16; 8]; 256] = {
    let (mut table, mut mask) = ([[0; 8]; 256], 0);
    while mask < 256 {
        let (mut left, mut count) = (mask as u32, 0);
        while left != 0 {
            table[mask][count] = left.trailing_zeros() as u16;
            (left, count) = (left & (left - 1), count + 1);
        }
        mask += 1;
    }
    table
};

impl Queue {
    fn new(capacity: usize) -> Self {
        Self {
            lanes: vec![0; capacity + LANES],
            length: 0,
        }
    }

    /// Adds `first` plus the position of each bit that is set, of the lowest eight.
    #[inline(always)]
    fn push(&mut self, first: usize, mask: u64) {
        let slots = &mut self.lanes[self.length..][..8];
        for (slot, bit) in slots.iter_mut().zip(SET_BITS[mask as u8 as usize]) {
            *slot = first as u16 + bit;
        }
        self.length += (mask as u8).count_ones() as usize;
    }

    /// The same for all the lanes of a vector of single precision.
    #[inline(always)]
    fn push_vector(&mut self, first: usize, mask: u64) {
        (0..LANES)
            .step_by(8)
            .for_each(|bit| self.push(first + bit, mask >> bit));
    }
}

/// The mask of a vector's lanes, from `first` on, that are among the first `length`.
#[inline(always)]
fn in_use(first: usize, length: usize, lanes: usize) -> u64 {
    (1 << (length - first).min(lanes)) - 1
}

#[cfg(test)]
mod tests;
