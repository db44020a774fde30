//! The observation model, from a day's events to its reports. Both filters go by it.

pub(crate) mod cells;
mod distribution;
mod input;
mod moments;

pub use distribution::{Distribution, ReportChances};
pub use input::{Drift, FilterInput, Report, Series, Start};
pub use moments::{Expected, Formula, Setting, Term};
