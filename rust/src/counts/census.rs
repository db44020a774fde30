//! The counts of each group, and what interventions do to them, on any method.

use crate::engine::Tally;
use crate::error::{Result, require};
use crate::model::{Action, Groups, Mixing, Model, Placement, Population, Regime};
use crate::random::Stream;
use crate::vaccine::Vaccinated;

pub struct Census {
    pub tally: Tally,
    pub sizes: Vec<f64>,
    excludes_self: bool,
    vaccinated: Vec<Vaccinated>,
}

impl Census {
    pub fn new(model: &Model, groups: &Groups) -> Result<Self> {
        let mut census = Self {
            tally: Tally::new(model),
            sizes: groups.sizes.clone(),
            excludes_self: groups.excludes_self,
            vaccinated: vec![Vaccinated::default(); groups.sizes.len()],
        };
        for (group, &size) in groups.sizes.iter().enumerate() {
            census.tally.row(group)[model.disease.susceptible] = size;
        }
        for placement in &model.initial {
            let placed = census.place(model, placement, model.columns.width);
            require(
                placed >= placement.count * (1.0 - 1e-13),
                "more starting cases than people",
            )?;
        }
        Ok(census)
    }

    fn place(&mut self, model: &Model, placement: &Placement, flow: usize) -> f64 {
        let (group, susceptible) = (placement.group, model.disease.susceptible);
        let people = placement.count.min(self.tally.get(group, susceptible));
        self.tally
            .transfer(group, [susceptible, placement.state, flow], people);
        people
    }

    /// Without a stream, chance gives way to the mean.
    pub fn act(&mut self, model: &Model, action: &Action, stream: Option<&mut Stream>) {
        match action {
            Action::Import(placement) => {
                self.place(model, placement, model.columns.imports);
            }
            &Action::Arrive(Placement {
                group,
                state,
                count,
            }) => {
                let columns = [model.columns.width, state, model.columns.imports];
                self.tally.transfer(group, columns, count);
                self.sizes[group] += count;
            }
            &Action::Vaccinate {
                doses:
                    Placement {
                        group,
                        state,
                        count,
                    },
                effectiveness,
            } => {
                let susceptible = model.disease.susceptible;
                let people = (self.sizes[group], self.tally.get(group, susceptible));
                let (doses, protected) =
                    self.vaccinated[group].give((count, effectiveness), people, stream);
                self.tally
                    .transfer(group, [susceptible, state, model.columns.width], protected);
                self.tally.row(group)[model.columns.doses] += doses;
            }
            Action::Activate(_) => {}
        }
    }

    /// What one infectious person adds to the prevalence of `group`.
    pub fn share_of_one(&self, group: usize) -> f64 {
        let others = self.sizes[group] - f64::from(u8::from(self.excludes_self));
        if others > 0.0 { 1.0 / others } else { 0.0 }
    }

    /// The rate at which each susceptible is infected from outside.
    pub fn external_force(&self, regime: &Regime) -> f64 {
        regime.external_rate / self.sizes.iter().sum::<f64>()
    }
}

pub fn mixing_of<'a>(model: &'a Model, regime: &Regime) -> &'a Mixing {
    static NONE: Mixing = Mixing {
        sheds: Vec::new(),
        exposed: Vec::new(),
    };
    match &model.population {
        Population::Counts(groups) => &groups.mixings[regime.mixing],
        Population::Hierarchy(_) => &NONE,
    }
}
