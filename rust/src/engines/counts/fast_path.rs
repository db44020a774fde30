//! The fast path for the events of one group, as `exact::fast_path` describes.
//!
//! A contact's positions are pairs of an infector and a susceptible, so one draw tells whether both
//! are there. A step's are pairs with a partner who always is. All that a candidate touches is
//! copied to small arrays, which a byte indexes with no check.

use crate::engines::exact::fast_path::{FixedPoint, SamplerView, pick};
use crate::engines::exact::propensities::Kind;
use crate::math::random::OwnStream;

const SLOTS: usize = 1 << u8::BITS;
/// The slot of a step's partner.
const ALWAYS_ONE: u8 = 0;

/// A channel, in terms of slots.
#[derive(Clone, Copy, Default)]
struct PackedChannel {
    pairs: FixedPoint,
    actor: u8,
    partner: u8,
    from: u8,
    to: u8,
    flow: u8,
}

#[derive(Clone)]
struct Arrays {
    packed_channels: [PackedChannel; SLOTS],
    counts: [u64; SLOTS],
    upper_bounds: [u64; SLOTS],
}

/// A column of the tally gets a slot when a channel first touches it.
#[derive(Clone, Default)]
struct Slots {
    by_column: Vec<u8>,
    /// In the slots after the first.
    columns: Vec<usize>,
}

impl Slots {
    #[inline(always)]
    fn of(&mut self, column: usize) -> u8 {
        match self.by_column.get(column) {
            Some(&slot) if slot != ALWAYS_ONE => slot,
            _ => self.add(column),
        }
    }

    #[cold]
    fn add(&mut self, column: usize) -> u8 {
        self.by_column
            .resize(self.by_column.len().max(column + 1), ALWAYS_ONE);
        self.columns.push(column);
        self.by_column[column] = self.columns.len().min(SLOTS - 1) as u8;
        self.by_column[column]
    }
}

#[derive(Clone, Default)]
pub struct Table {
    arrays: Option<Box<Arrays>>,
    slots: Slots,
    /// The sampler's revision that the channels were packed from, and whether they fitted.
    revision: Option<(u64, bool)>,
}

impl Table {
    /// Returns whether the channels fit. Contacts come as if `upper_bound` were `susceptible`.
    pub fn build(&mut self, view: &SamplerView, susceptible: usize, upper_bound: f64) -> bool {
        if let Some((_, fits)) = self.revision.filter(|revision| revision.0 == view.revision) {
            return fits;
        }
        let arrays = self.arrays.get_or_insert_with(|| {
            Box::new(Arrays {
                packed_channels: [PackedChannel::default(); SLOTS],
                counts: [1; SLOTS],
                upper_bounds: [0; SLOTS],
            })
        });
        let slots = &mut self.slots;
        let (met, mut fits) = (slots.of(susceptible), view.channels.len() <= SLOTS);
        for (packed, channel) in arrays.packed_channels.iter_mut().zip(view.channels) {
            let [state, to, flow] = channel.outcome.columns();
            let (actor, to, flow) = (slots.of(state), slots.of(to), slots.of(flow));
            let (partner, from, partners) = match channel.outcome.kind {
                Kind::Contact => (met, met, upper_bound),
                _ => (ALWAYS_ONE, actor, 1.0),
            };
            let pairs = channel.positions.value() * partners;
            fits &= partner == ALWAYS_ONE || pairs < FixedPoint::LARGEST;
            *packed = PackedChannel {
                pairs: FixedPoint::new(pairs),
                actor,
                partner,
                from,
                to,
                flow,
            };
        }
        fits &= slots.columns.len() < SLOTS;
        self.revision = Some((view.revision, fits));
        fits
    }

    /// Goes through `most` candidates, or as far as one that makes a retuning due. Adds the flows
    /// to the tally's `row`, and returns the number of that one, and how many events there were.
    pub fn run(
        &mut self,
        view: SamplerView,
        row: &mut [f64],
        most: u32,
        stream: OwnStream,
    ) -> (Option<u32>, u64) {
        let Some(arrays) = self.arrays.as_deref_mut() else {
            return (Some(0), 0);
        };
        let slots = arrays.counts[1..]
            .iter_mut()
            .zip(&mut arrays.upper_bounds[1..]);
        for ((count, upper_bound), &column) in slots.zip(&self.slots.columns) {
            (*count, *upper_bound) = view
                .buckets
                .get(column)
                .map_or((0, 0), |bucket| (bucket.count, bucket.upper_bound));
        }
        let over = arrays.go_through(view.lookup, most, stream);
        let mut events = 0;
        for (&count, &column) in arrays.counts[1..].iter().zip(&self.slots.columns) {
            match view.buckets.get_mut(column) {
                Some(bucket) => bucket.count = count,
                None => (row[column], events) = (row[column] + count as u32 as f64, events + count),
            }
        }
        if over.is_some() {
            *view.empty_positions_left = 0;
        }
        (over, events)
    }
}

impl Arrays {
    /// Returns the number of the candidate that took a bucket over its upper bound, if any did.
    #[inline(never)]
    fn go_through(&mut self, lookup: &[u32], most: u32, mut stream: OwnStream) -> Option<u32> {
        for left in (0..most).rev() {
            let (number, share) = pick(lookup, &mut stream);
            let packed = &self.packed_channels[number % SLOTS];
            let [actor, partner, from, to, flow] = [
                packed.actor,
                packed.partner,
                packed.from,
                packed.to,
                packed.flow,
            ]
            .map(usize::from);
            let moves =
                u64::from(packed.pairs.at(share) < self.counts[actor] * self.counts[partner]);
            self.counts[from] -= moves;
            self.counts[flow] += moves;
            self.counts[to] += moves;
            if self.counts[to] > self.upper_bounds[to] {
                return Some(most - left);
            }
        }
        None
    }
}
