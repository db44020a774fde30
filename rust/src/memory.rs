//! Allocations that grow with the population. Rust aborts when an ordinary one fails.

use bytemuck::Zeroable;

use crate::error::{Error, Result};

pub fn zeroed<T: Zeroable>(length: usize) -> Result<Vec<T>> {
    bytemuck::allocation::try_zeroed_vec(length).map_err(|()| Error::Memory)
}

pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    items.try_reserve(more).map_err(|_| Error::Memory)
}
