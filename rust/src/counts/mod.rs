//! Engines for populations that are counts by group.

mod binomial;
mod census;
mod feller_kendall;
mod force;
mod ode;

use crate::engine::Engine;
use crate::error::Result;
use crate::model::{Groups, Method, Model};
use crate::random::StreamId;
use binomial::ChainBinomial;
use census::Census;
use feller_kendall::FellerKendall;
use ode::Ode;

pub fn engine(model: &Model, groups: &Groups, id: StreamId) -> Result<Box<dyn Engine>> {
    let census = Census::new(model, groups)?;
    Ok(match groups.method {
        Method::Exact => Box::new(FellerKendall::new(model, census, id.epidemic())),
        Method::Binomial(steps) => Box::new(ChainBinomial::new(census, id.epidemic(), steps)),
        Method::Ode => Box::new(Ode::new(census)),
    })
}
