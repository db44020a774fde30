//! An exact engine for individuals in overlapping places, with tests and tracing at fixed delays.
//!
//! Everyone who can do anything has one event in a calendar queue, at an exponential time for all
//! their steps together. Which step it is, a change of state or a contact, is drawn when it comes.
//! Such a time has no memory, so it is simply drawn again when the person's rates change.

mod actions;
mod blueprint;
mod chances;
mod confinement;
mod drawing;
mod early;
mod epidemic;
mod groups;
mod layout;
mod people;
mod queue;
mod services;

pub use blueprint::{Blueprint, Sample};
pub use early::{EarlySpread, early_spread};
pub(crate) use epidemic::Town;
