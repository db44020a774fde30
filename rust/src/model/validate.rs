//! Checks that let the engines index and allocate without fear. Python reports the same faults
//! first, in the user's own terms; these stand between any other caller and a panic.

use crate::error::{Result, require};
use crate::model::{Action, Groups, Hierarchy, Method, Model, Placement, Population, Regime, Size};

pub const MAX_CELLS: usize = 1 << 28;
const MAX_STATES: usize = 512;
const MAX_COLUMNS: usize = 4096;
const MAX_LEVELS: usize = 32;
const MAX_TRIGGERS: usize = 8;
const MAX_STEPS_A_DAY: u32 = 100_000;
const MAX_COUNT: f64 = 1e12;
const MAX_RATE: f64 = 1e30;

fn is_rate(value: &f64) -> bool {
    (0.0..=MAX_RATE).contains(value)
}

fn is_share(value: &f64) -> bool {
    (0.0..=1.0).contains(value)
}

fn links_fit(rows: &[Vec<(usize, f64)>], limit: usize) -> bool {
    let fits = |(index, weight): &(usize, f64)| *index < limit && is_rate(weight);
    rows.iter().flatten().all(fits)
}

impl Model {
    pub(crate) fn validate(&self) -> Result<()> {
        self.validate_disease()?;
        match &self.population {
            Population::Hierarchy(hierarchy) => self.validate_hierarchy(hierarchy)?,
            Population::Counts(groups) => self.validate_groups(groups)?,
        }
        require(
            self.days < MAX_CELLS && (1..=MAX_CELLS).contains(&self.cells()),
            "the output is too large, or has no fixed number of groups",
        )?;
        for regime in &self.regimes {
            self.validate_regime(regime)?;
        }
        for placement in &self.initial {
            self.validate_placement(placement)?;
        }
        self.validate_schedule()
    }

    fn is_flow(&self, column: usize) -> bool {
        (self.columns.first_flow..=self.columns.width).contains(&column)
    }

    fn validate_disease(&self) -> Result<()> {
        let (disease, columns) = (&self.disease, &self.columns);
        let states = disease.states;
        require(
            states <= MAX_STATES
                && disease.susceptible < states
                && disease.infected.iter().all(|&state| state < states),
            "a state is out of range",
        )?;
        require(
            columns.width <= MAX_COLUMNS
                && states <= columns.first_flow
                && (states..=columns.width).contains(&columns.inactive)
                && self.is_flow(columns.infections)
                && self.is_flow(columns.imports)
                && self.is_flow(columns.doses),
            "a column is out of range",
        )?;
        require(
            disease.transitions.iter().all(|step| {
                step.from.max(step.to) < states && step.from != step.to && self.is_flow(step.flow)
            }),
            "a transition is out of range",
        )
    }

    fn validate_hierarchy(&self, hierarchy: &Hierarchy) -> Result<()> {
        let levels = hierarchy.levels.len();
        let level_fits = |level: &crate::model::Level| {
            self.is_flow(level.flow)
                && match &level.size {
                    Size::Fixed(size) => *size > 0,
                    Size::Weights(weights) => weights.iter().all(is_rate),
                }
        };
        require(
            levels <= MAX_LEVELS
                && hierarchy.report_level < levels
                && is_share(&hierarchy.active_fraction)
                && hierarchy.levels.iter().all(level_fits)
                && (self.regimes.iter()).all(|regime| regime.contact_rates.len() == levels),
            "the levels do not fit the model",
        )
    }

    fn validate_groups(&self, groups: &Groups) -> Result<()> {
        let count = groups.sizes.len();
        let size_fits = |size: &f64| (1.0..=MAX_COUNT).contains(size) && self.is_countable(*size);
        let regime_fits = |regime: &Regime| {
            (groups.mixings.get(regime.mixing))
                .is_some_and(|mixing| mixing.exposed.len() == regime.contact_rates.len())
        };
        require(
            !matches!(groups.method, Method::Binomial(n) if n == 0 || n > MAX_STEPS_A_DAY)
                && groups.sizes.iter().all(size_fits)
                && self.regimes.iter().all(regime_fits)
                && groups.mixings.iter().all(|mixing| {
                    mixing.sheds.len() == count
                        && links_fit(&mixing.sheds, mixing.exposed.len())
                        && links_fit(&mixing.exposed, count)
                }),
            "the groups do not fit the model",
        )
    }

    fn validate_regime(&self, regime: &Regime) -> Result<()> {
        let disease = &self.disease;
        let mut rates = (regime.transition_rates.iter())
            .chain(&regime.infectiousness)
            .chain(&regime.contact_rates)
            .chain([&regime.external_rate]);
        require(rates.all(is_rate), "a rate is negative or too large")?;
        require(
            regime.transition_rates.len() == disease.transitions.len()
                && regime.infectiousness.len() == disease.states
                && regime.infectiousness[disease.susceptible] == 0.0
                && regime.entries.len() == disease.states
                && links_fit(&regime.entries, disease.states)
                && (regime.entries.iter().flatten()).all(|entry| entry.0 != disease.susceptible),
            "the rates do not fit the disease",
        )
    }

    fn is_countable(&self, people: f64) -> bool {
        let continuous =
            matches!(&self.population, Population::Counts(g) if g.method == Method::Ode);
        (0.0..=MAX_COUNT).contains(&people) && (continuous || people.fract() == 0.0)
    }

    fn validate_placement(&self, placement: &Placement) -> Result<()> {
        require(
            placement.group < self.groups()
                && placement.state < self.disease.states
                && placement.state != self.disease.susceptible
                && self.is_countable(placement.count),
            "a count of cases is out of range",
        )
    }

    fn validate_schedule(&self) -> Result<()> {
        require(
            self.phases.first().is_some_and(|phase| phase.time == 0.0)
                && self.phases.is_sorted_by(|a, b| a.time < b.time)
                && self.triggers.len() <= MAX_TRIGGERS
                && self.phases.iter().all(|phase| {
                    phase.regimes.len() == 1 << self.triggers.len()
                        && phase
                            .regimes
                            .iter()
                            .all(|&regime| regime < self.regimes.len())
                })
                && self.triggers.iter().all(|trigger| {
                    trigger.column < self.columns.width && trigger.group < Some(self.groups())
                }),
            "the schedule is out of order",
        )?;
        let individuals = matches!(self.population, Population::Hierarchy(_));
        let dated = self.phases.iter().flat_map(|phase| &phase.actions);
        for action in dated.chain(self.triggers.iter().flat_map(|trigger| &trigger.actions)) {
            match action {
                Action::Import(placement) => self.validate_placement(placement)?,
                Action::Arrive(placement) => {
                    require(!individuals, "a hierarchy cannot take in travellers")?;
                    self.validate_placement(placement)?;
                }
                Action::Vaccinate {
                    doses,
                    effectiveness,
                } => {
                    require(is_share(effectiveness), "an effectiveness is out of range")?;
                    self.validate_placement(doses)?;
                }
                Action::Activate(share) => require(
                    individuals && is_share(share),
                    "only a hierarchy has households to activate",
                )?,
            }
        }
        Ok(())
    }
}
