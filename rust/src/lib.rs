//! The simulation engines of pyepi.
//!
//! A [`Model`] is a scenario reduced to indices and numbers. A [`Run`] steps one engine through
//! the model's schedule, and [`ensemble::simulate`] makes many runs in parallel. The [`kalman`]
//! filter and the filter of [`particles`] follow reported counts through the same schedule, and
//! [`reporting`] tells what each published count stands for.

pub mod engines;
mod error;
pub mod kalman;
pub mod math;
mod memory;
pub mod model;
pub mod observation;
pub mod particles;
#[cfg(feature = "python")]
mod python;
pub mod reporting;
mod run;
pub mod transmission;
pub mod vector;

pub use engines::{Case, Control};
pub use error::{Error, Result};
pub use model::Model;
pub use run::triggers::Spell;
pub use run::{Run, ensemble, steering};
