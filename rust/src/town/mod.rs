//! An exact engine for individuals in overlapping places, with tests and tracing at fixed delays.
//!
//! On infection, a person's whole course and contacts are drawn at once. Only what can affect
//! others waits in a calendar queue: a contact with someone who may be infected, a test's result, a
//! return to being susceptible. Whether a contact infects is decided when it comes, by the rates
//! and confinements of that moment. All times are exponential and have no memory, so when an
//! intervention changes what lies ahead of someone, that is simply drawn again.

mod actions;
mod blueprint;
mod chances;
mod confinement;
mod contacts;
mod course;
mod drawing;
mod early;
mod epidemic;
mod events;
mod groups;
mod layout;
mod ledger;
mod people;
mod planning;
mod queue;
mod services;
mod sifting;

pub use blueprint::{Blueprint, Sample};
pub use early::{EarlySpread, early_spread};
pub(crate) use epidemic::Town;
