//! Giving particles the cases of an epidemic that is under way, around the Kalman filter's means.

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::Filter;
use crate::engines::Control;
use crate::error::Result;
use crate::kalman::{Filled, RELATIVE_SDS, SD_OF_A_RETURN, filled};
use crate::math::random::OwnStream;
use crate::model::Model;
use crate::observation::{FilterInput, Start};
use crate::vector::Column;

pub struct Filling {
    filled: Filled,
    /// Otherwise cases return, and top up those that there are.
    is_first: bool,
    /// The deviation of the log of each group's level.
    looseness: f64,
}

impl Filling {
    pub fn new(
        model: &Model,
        input: &FilterInput,
        start: &Start,
        is_first: bool,
        control: &Control,
    ) -> Result<Self> {
        let is_loose = !is_first || start.levels.len() > 1;
        Ok(Self {
            filled: filled(model, input, start, control)?,
            is_first,
            looseness: if is_loose { RELATIVE_SDS[2] } else { 0.0 },
        })
    }

    pub fn apply(&self, filter: &Filter, columns: &mut [Column], stream: &mut OwnStream) {
        (0..filter.length).for_each(|lane| self.fill_one(filter, columns, lane, stream));
    }

    fn fill_one(
        &self,
        filter: &Filter,
        columns: &mut [Column],
        lane: usize,
        stream: &mut OwnStream,
    ) {
        let (cells, disease) = (&filter.cells, &filter.model.disease);
        for first in (0..cells.first_drift).step_by(cells.width) {
            let level = lognormal(stream, self.looseness);
            for &state in &self.filled.passing {
                let own = RELATIVE_SDS[usize::from(!disease.infected.contains(&state))];
                let mean = self.filled.mean[first + state] * level * lognormal(stream, own);
                let wanted = Poisson::new(mean).map_or(0.0, |law| stream.sample(law));
                let mut more = wanted - columns[first + state][lane];
                more = if self.is_first { more } else { more.max(0.0) };
                if cells.is_of_people(state) {
                    more = more.min(columns[first + disease.susceptible][lane]);
                    columns[first + disease.susceptible][lane] -= more;
                }
                columns[first + state][lane] += more;
            }
        }
        for cell in cells.counters.iter().flat_map(|one| one.first..one.sum) {
            columns[cell][lane] = columns[cell][lane].max(self.filled.mean[cell]);
        }
        let drifts = (cells.first_drift..).zip(&filter.input.drifts);
        for (cell, drift) in drifts.filter(|one| one.1.count > 0 && !self.is_first) {
            columns[cell][lane] =
                drift.start + SD_OF_A_RETURN * stream.sample::<f64, _>(StandardNormal);
        }
    }
}

/// Of mean 1.
fn lognormal(stream: &mut OwnStream, deviation: f64) -> f64 {
    (deviation * (stream.sample::<f64, _>(StandardNormal) - deviation / 2.0)).exp()
}
