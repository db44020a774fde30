//! Engines for populations that are counts by group.

mod census;
mod feller_kendall;

use crate::engine::Engine;
use crate::error::Result;
use crate::model::{Groups, Model};
use crate::random::StreamId;
use census::Census;
use feller_kendall::FellerKendall;

pub fn engine(model: &Model, groups: &Groups, id: StreamId) -> Result<Box<dyn Engine>> {
    let census = Census::new(model, groups)?;
    Ok(Box::new(FellerKendall::new(model, census, id.epidemic())))
}
