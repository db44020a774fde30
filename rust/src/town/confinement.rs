//! Isolation and quarantine, which are one thing to the engine: a time until which a person is in.

use super::people::Person;
use crate::error::Result;
use crate::memory::zeroed;

/// A confinement ends on a tick, so up to 1.3 seconds early. The longest run then fits in 32 bits.
const TICK_BITS: u32 = 16;

#[inline(always)]
fn tick(time: f64) -> u32 {
    (time * f64::from(1 << TICK_BITS)) as u32
}

#[inline(always)]
pub fn is_confined(person: &Person, time: f64) -> bool {
    person.confined_until > tick(time)
}

/// How many people of each cell are confined as each day ends.
pub struct Confinement {
    /// As the last finished day ended.
    pub people: Vec<i32>,
    /// By day, then cell: the change from the day before.
    changes: Vec<i32>,
}

impl Confinement {
    pub fn new(days: usize, cells: usize) -> Result<Self> {
        Ok(Self {
            people: vec![0; cells],
            changes: zeroed((days + 1).saturating_mul(cells))?,
        })
    }

    /// Returns whether that is longer than they were to be in anyway.
    #[inline(always)]
    pub fn confine(&mut self, person: &mut Person, cell: usize, now: f64, days: f64) -> bool {
        let is_longer = tick(now + days) > person.confined_until;
        if is_longer {
            self.move_end(person, cell, now, tick(now + days));
        }
        is_longer
    }

    pub fn release(&mut self, person: &mut Person, cell: usize, now: f64) {
        self.move_end(person, cell, now, 0);
    }

    #[inline(always)]
    fn move_end(&mut self, person: &mut Person, cell: usize, now: f64, until: u32) {
        for (end, change) in [(person.confined_until, 1), (until, -1)] {
            let first_free_day = (end.max(tick(now)) >> TICK_BITS) as usize + 1;
            if let Some(own) = (self.changes).get_mut(first_free_day * self.people.len() + cell) {
                *own += change;
            }
        }
        person.confined_until = until;
    }

    pub fn end_day(&mut self, day: usize) {
        let changes = &self.changes[day * self.people.len()..];
        (self.people.iter_mut().zip(changes)).for_each(|(people, change)| *people += change);
    }
}
