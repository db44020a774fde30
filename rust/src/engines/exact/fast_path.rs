//! The branch-free fast path, for a plain disease whose people are all in one branch of the tree.
//!
//! The processor cannot predict which kind of candidate comes next, or whether it is accepted. So
//! the fast path treats every one alike, and adds zero or one to the counts in place of an `if`.
//! All other bookkeeping waits until it stops.

use rand::Rng;

pub use super::fixed_point::FixedPoint;
pub use super::sampler::pick;
use super::sampler::{Bucket, Channel, Event};
use crate::math::random::{OwnStream, Stream};

/// What the fast path needs of the sampler's first branch.
pub struct SamplerView<'a> {
    /// Another number whenever the channels change.
    pub revision: u64,
    pub lookup: &'a [u32],
    pub channels: &'a [Channel],
    pub buckets: &'a mut [Bucket],
    /// At zero a retuning is due. An engine sets it so when a bucket passes its upper bound.
    pub empty_positions_left: &'a mut usize,
}

/// A stream that takes fewer instructions for each draw than the run's own.
pub fn fast_stream(stream: &mut Stream) -> OwnStream {
    OwnStream::new(u128::from(stream.next_u64()) << 64 | u128::from(stream.next_u64()))
}

/// How far the fast path has come.
pub struct FastPathProgress {
    /// The number of the last candidate drawn. One past them all stands for the burst's end.
    pub step: u32,
    /// That candidate, if it must still be carried out in the usual way.
    pub left_over: Option<Event>,
}
