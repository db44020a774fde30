//! The engines for models with formulas.
//!
//! `program.rs` compiles the network, and `flows.rs` runs that program on numbers, bounds or
//! derivatives. The methods build on those two.

mod binomial;
mod columns;
mod couplings;
mod equations;
mod exact;
mod flows;
mod next_generation;
mod noise;
mod program;

pub use binomial::BinomialSteps;
pub use columns::{ColumnProgram, ColumnSteps, Counts};
pub use equations::NetworkEquations;
pub use exact::Thinning;
pub use flows::Flows;
pub use next_generation::NextGeneration;
