//! Engines for populations that are counts by group.

mod binomial;
mod census;
mod feller_kendall;
mod force;
mod ode;
mod trapezoid;

use crate::engine::{Engine, Moment, Stretch, Tally};
use crate::error::Result;
use crate::model::{Groups, Method, Model, Placement, Regime};
use crate::random::{Stream, StreamId};
use binomial::ChainBinomial;
use census::Census;
use feller_kendall::FellerKendall;
pub use force::Force;
use ode::Ode;
use trapezoid::Trapezoid;

pub fn engine(model: &Model, groups: &Groups, id: StreamId) -> Result<Box<dyn Engine>> {
    let (census, stream) = (Census::new(model, groups)?, id.epidemic());
    Ok(match groups.method {
        Method::Exact => Box::new(FellerKendall::new(model, census, stream)),
        Method::Trapezoid => Box::new(Trapezoid::new(model, census, stream)),
        Method::Binomial(steps) => Box::new(ChainBinomial::new(census, stream, steps)),
        Method::Ode => Box::new(Ode::new(model, census)),
    })
}

/// What differs between the methods. Actions change the census alike on all of them.
trait Stepper: Send + Sync {
    fn census(&self) -> &Census;

    /// With the stream, if the method has chance.
    fn parts(&mut self) -> (&mut Census, Option<&mut Stream>);

    fn adopt(&mut self, model: &Model, regime: &Regime) -> Result<()>;

    fn advance(&mut self, stretch: Stretch) -> Result<()>;

    fn is_consistent(&self) -> bool {
        true
    }
}

impl<T: Stepper> Engine for T {
    fn import(&mut self, Moment { model, .. }: Moment, cases: &Placement) -> Result<()> {
        self.parts().0.place(model, cases, model.columns.imports);
        Ok(())
    }

    fn vaccinate(&mut self, moment: Moment, doses: &Placement, effectiveness: f64) -> Result<()> {
        let (census, stream) = self.parts();
        census.vaccinate(moment.model, doses, effectiveness, stream);
        Ok(())
    }

    fn reachable(&self, group: usize) -> f64 {
        self.census().sizes[group]
    }

    fn arrive(&mut self, moment: Moment, people: &Placement) {
        self.parts().0.arrive(moment.model, people);
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) -> Result<()> {
        Stepper::adopt(self, model, regime)
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        Stepper::advance(self, stretch)
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.parts().0.tally
    }

    fn is_consistent(&self) -> bool {
        Stepper::is_consistent(self)
    }
}
