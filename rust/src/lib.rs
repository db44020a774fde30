//! The simulation engines of pyepi.
//!
//! A [`Model`] is a scenario reduced to indices and numbers. A [`Run`] steps one engine through
//! the model's schedule, and [`ensemble::simulate`] makes many runs in parallel. The [`filter`]
//! follows reported counts through the same schedule.

mod binomial;
mod bits;
mod calendar;
mod counts;
mod engine;
pub mod ensemble;
mod error;
mod exact;
pub mod filter;
pub mod gamma;
mod hierarchy;
mod live;
mod memory;
pub mod model;
mod picking;
#[cfg(feature = "python")]
mod python;
mod random;
mod run;
pub mod summary;
pub mod town;
pub mod transmission;
mod triggers;
mod vaccine;

pub use engine::{Case, Control};
pub use error::{Error, Result};
pub use model::Model;
pub use run::Run;
pub use triggers::Spell;
