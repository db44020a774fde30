//! The counts of each group, and what interventions do to them, on any method.

use super::force::Force;
use crate::engine::Tally;
use crate::error::{Result, require};
use crate::model::{Groups, Model, Placement, Population, Regime};
use crate::random::Stream;
use crate::vaccine::Vaccinated;

pub struct Census {
    pub tally: Tally,
    pub sizes: Vec<f64>,
    /// What one infectious person adds to the prevalence of each group.
    pub shares: Vec<f64>,
    vaccinated: Vec<Vaccinated>,
}

impl Census {
    pub fn new(model: &Model, groups: &Groups) -> Result<Self> {
        let mut census = Self {
            tally: Tally::new(model),
            sizes: groups.sizes.clone(),
            shares: groups
                .sizes
                .iter()
                .map(|&size| groups.share_of_one(size))
                .collect(),
            vaccinated: vec![Vaccinated::default(); groups.sizes.len()],
        };
        for (group, &size) in groups.sizes.iter().enumerate() {
            census.tally.row(group)[model.disease.susceptible] = size;
        }
        for placement in &model.values.initial {
            let placed = census.place(model, placement, model.columns.width);
            require(
                placed >= placement.count * (1.0 - 1e-13),
                "more starting cases than people",
            )?;
        }
        Ok(census)
    }

    pub fn place(&mut self, model: &Model, placement: &Placement, flow: usize) -> f64 {
        let (group, susceptible) = (placement.group, model.disease.susceptible);
        let people = placement.count.min(self.tally.get(group, susceptible));
        self.tally
            .transfer(group, [susceptible, placement.state, flow], people);
        people
    }

    pub fn arrive(&mut self, model: &Model, people: &Placement) {
        let columns = [model.columns.width, people.state, model.columns.imports];
        self.tally.transfer(people.group, columns, people.count);
        self.sizes[people.group] += people.count;
        if let Population::Counts(groups) = &model.population {
            self.shares[people.group] = groups.share_of_one(self.sizes[people.group]);
        }
    }

    /// Without a stream, chance gives way to the mean.
    pub fn vaccinate(
        &mut self,
        model: &Model,
        doses: &Placement,
        effectiveness: f64,
        stream: Option<&mut Stream>,
    ) {
        let (group, susceptible) = (doses.group, model.disease.susceptible);
        let people = (self.sizes[group], self.tally.get(group, susceptible));
        let (given, protected) =
            self.vaccinated[group].give((doses.count, effectiveness), people, stream);
        self.tally.transfer(
            group,
            [susceptible, doses.state, model.columns.width],
            protected,
        );
        self.tally.row(group)[model.columns.doses] += given;
    }

    pub fn force(&self, model: &Model, regime: &Regime) -> Force {
        Force::new(
            model,
            regime,
            self.shares.clone(),
            self.external_force(regime),
        )
    }

    /// The rate at which each susceptible is infected from outside.
    pub fn external_force(&self, regime: &Regime) -> f64 {
        regime.external_rate / self.sizes.iter().sum::<f64>()
    }
}
