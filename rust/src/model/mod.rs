//! The input of every engine. States, groups and columns are indices; no name reaches this far.

mod current_rates;
mod disease;
mod doses;
pub mod mixing;
pub mod network;
pub mod parameters;
mod past;
pub mod town;
pub mod validate;
pub mod variants;

use std::ops::Deref;
use std::sync::Arc;

use serde::Deserialize;

use crate::engines::town::Blueprint;
use crate::error::{Error, Result};
pub use current_rates::CurrentRates;
pub use disease::{ClassRates, Disease, Rates, Route};
pub use doses::{Campaign, Dose, Reach, Target};
use mixing::Mixing;
use network::Network;
use parameters::{Override, ParameterSchedule};
pub use past::{DriftPath, Past};
use town::{Cells, Service};
use variants::Variants;

pub struct Model {
    compiled: Arc<Compiled>,
    pub(crate) values: Values,
}

/// The numbers that can change from one draw of a fit to the next at no cost.
#[derive(Clone)]
pub struct Values {
    /// Before any intervention.
    pub parameters: Vec<f64>,
    pub initial: Vec<Placement>,
    /// In place of every variant, so only for a disease that no intervention changes.
    pub disease: Option<Arc<Rates>>,
    pub past: Option<Arc<Past>>,
    /// For a run that is not discarded, in place of the usual limit.
    pub most_attempts: Option<u16>,
}

struct Compiled {
    structure: Structure,
    parameters: ParameterSchedule,
    diseases: Variants<Rates>,
    /// Only a count-level population has the first, and only a town the second.
    mixings: Option<Variants<Mixing>>,
    blueprint: Option<Arc<Blueprint>>,
    /// Every dated change and action, in order.
    times: Vec<f64>,
}

/// What stays the same throughout a run.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Structure {
    pub(crate) days: usize,
    pub(crate) disease: Disease,
    /// Only a model with formulas has one. Its engines then go by this, and not by the disease.
    #[serde(default)]
    pub(crate) network: Option<Network>,
    pub(crate) population: Population,
    pub(crate) columns: Columns,
    /// In order of time.
    pub(crate) actions: Vec<DatedAction>,
    pub(crate) doses: Vec<Dose>,
    pub(crate) campaigns: Vec<Campaign>,
    pub(crate) triggers: Vec<Trigger>,
    #[serde(default)]
    pub(crate) services: Vec<Service>,
    pub(crate) discard_extinct_before: Option<usize>,
}

impl Deref for Model {
    type Target = Structure;

    fn deref(&self) -> &Structure {
        &self.compiled.structure
    }
}

/// Where things are counted. The states come first, and columns from `first_flow` on restart at
/// zero each day. Whatever nobody asked for is counted in column `width`, which is not reported.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Columns {
    pub width: usize,
    pub first_flow: usize,
    pub inactive: usize,
    pub infections: usize,
    pub imports: usize,
    pub doses: usize,
    pub unused_doses: usize,
    pub doses_to_immune: usize,
    pub births: usize,
    pub other_deaths: usize,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Population {
    Hierarchy(Hierarchy),
    Town(Cells),
    Counts(Groups),
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hierarchy {
    /// Lowest first. The last has one group, which holds everyone.
    pub levels: Vec<Level>,
    pub active_fraction: f64,
    /// The level whose groups are counted separately.
    pub report_level: usize,
    pub line_list: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Level {
    pub size: Size,
    /// The column that counts the infections at this level.
    pub flow: usize,
}

/// How many members of the level below a group has.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub enum Size {
    Fixed(u32),
    /// The weights of sizes 1, 2, …
    Weights(Vec<f64>),
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Groups {
    pub method: Method,
    pub sizes: Vec<f64>,
    /// Whether prevalence is taken over the N − 1 other people, in place of all N.
    pub excludes_self: bool,
    /// One for each group, or none if no one is born or dies.
    pub turnover: Vec<Turnover>,
}

/// Rates for each living person of a group, whatever their state.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Turnover {
    pub births: f64,
    pub born_into: usize,
    pub deaths: f64,
    pub ageing: f64,
    pub ages_into: usize,
}

impl Groups {
    /// What one infectious person adds to the prevalence of a group of this size.
    pub fn share_of_one(&self, size: f64) -> f64 {
        let others = size - f64::from(u8::from(self.excludes_self));
        if others > 0.0 { 1.0 / others } else { 0.0 }
    }
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    Exact,
    /// Binomial draws, in steps of its own choosing.
    Trapezoid,
    /// The chain binomial, with this many steps a day.
    Binomial(u32),
    Ode,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trigger {
    /// The position in the scenario of the intervention that it belongs to.
    pub intervention: usize,
    pub column: usize,
    /// The whole population if there is none.
    pub group: Option<usize>,
    /// 1 to start above `start` and lift below `lift`; −1 for the reverse.
    pub sign: f64,
    pub start: f64,
    pub lift: Option<f64>,
    pub delay: usize,
    /// The days within which it can hold.
    pub begin: f64,
    pub end: f64,
    /// The parameters that it sets and scales while it holds.
    pub values: Vec<Override>,
    pub factors: Vec<Override>,
    /// Done each time it starts.
    pub actions: Vec<Action>,
}

#[derive(Debug, Deserialize)]
pub struct DatedAction {
    pub time: f64,
    /// The position in the scenario of the intervention that it belongs to.
    pub intervention: usize,
    pub action: Action,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    /// Infect susceptible residents, as many as there are.
    Import(Placement),
    /// Activate households until this share of the population takes part.
    Activate(f64),
    /// Add people from outside to the population.
    Arrive(Placement),
    /// Give a day's doses of the campaign with this index.
    Vaccinate(usize),
    /// Start that campaign afresh, with those who have had its kind of dose eligible again.
    NewRound(usize),
    Move(Move),
}

/// Moving some of a state's members elsewhere, or bringing its count to a level.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Move {
    pub group: usize,
    /// (from, to) for each of the state's stages, the reported one first. The spare column is nowhere.
    pub moves: Vec<[usize; 2]>,
    /// Counts those who are moved, or for `AllBut` those who are brought in.
    pub flow: usize,
    pub amount: Amount,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Amount {
    /// So many, or all that there are.
    Count(f64),
    /// Each member by this chance.
    Share(f64),
    /// All but so many. If there are fewer, the rest are imported.
    AllBut(f64),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Placement {
    pub group: usize,
    pub state: usize,
    pub count: f64,
}

impl Model {
    /// Every model is checked, so the engines may trust every index in one.
    pub fn new(
        structure_json: &str,
        parameters: ParameterSchedule,
        diseases: Variants<Rates>,
        mixings: Option<Variants<Mixing>>,
        blueprint: Option<Arc<Blueprint>>,
        values: Values,
    ) -> Result<Self> {
        let structure: Structure = serde_json::from_str(structure_json)
            .map_err(|error| Error::Input(format!("unreadable model: {error}")))?;
        let step_functions = parameters.values.iter().chain(&parameters.factors);
        let mut times: Vec<f64> = (step_functions.flat_map(|step_function| &step_function.times))
            .chain(&diseases.times)
            .chain(mixings.iter().flat_map(|mixings| &mixings.times))
            .chain(structure.actions.iter().map(|dated| &dated.time))
            .chain(structure.services.iter().flat_map(|s| [&s.begin, &s.end]))
            .copied()
            .collect();
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        let compiled = Arc::new(Compiled {
            structure,
            parameters,
            diseases,
            mixings,
            blueprint,
            times,
        });
        let model = Self { compiled, values };
        model.validate()?;
        Ok(model)
    }

    pub fn with_values(&self, values: Values) -> Result<Self> {
        let model = Self {
            compiled: Arc::clone(&self.compiled),
            values,
        };
        model.validate_values()?;
        Ok(model)
    }

    pub fn with_past(&self, past: Past) -> Result<Self> {
        self.with_values(Values {
            past: Some(Arc::new(past)),
            ..self.values.clone()
        })
    }

    /// The fitted past, if `day` lies within it.
    pub(crate) fn past_on(&self, day: usize) -> Option<&Past> {
        (self.values.past.as_deref()).filter(|past| day <= past.last_day)
    }

    /// The day of a run's first row.
    pub(crate) fn first_day(&self) -> usize {
        self.values.past.as_ref().map_or(0, |past| past.first_day)
    }

    /// The columns, rows and groups of one run's table.
    pub fn shape(&self) -> [usize; 3] {
        let columns = self.columns.width - self.disease.hidden.len();
        let groups = self.town_cells().map(Cells::reported_groups);
        [
            columns,
            self.days + 1 - self.first_day(),
            groups.unwrap_or(self.groups()),
        ]
    }

    pub(crate) fn town_cells(&self) -> Option<&Cells> {
        match &self.population {
            Population::Town(cells) => Some(cells),
            _ => None,
        }
    }

    pub(crate) fn network(&self) -> &Network {
        let network = self.network.as_ref();
        network.expect("only a model with formulas is given these engines")
    }

    pub(crate) fn blueprint(&self) -> &Blueprint {
        let blueprint = self.compiled.blueprint.as_ref();
        blueprint.expect("a town is checked to have a blueprint")
    }

    /// The group of the table that one of the engine's is added to.
    pub(crate) fn reported_group(&self, group: usize) -> usize {
        (self.town_cells()).map_or(group, |cells| cells.reported[group])
    }

    pub(crate) fn turnover(&self) -> &[Turnover] {
        match &self.population {
            Population::Counts(groups) => &groups.turnover,
            Population::Hierarchy(_) | Population::Town(_) => &[],
        }
    }

    /// Whether people are counted whole, as they are by every method but the ODE.
    pub(crate) fn is_stochastic(&self) -> bool {
        !matches!(&self.population, Population::Counts(groups) if groups.method == Method::Ode)
    }

    pub(crate) fn cells(&self) -> usize {
        self.shape().into_iter().fold(1, usize::saturating_mul)
    }

    pub(crate) fn groups(&self) -> usize {
        match &self.population {
            Population::Counts(groups) => groups.sizes.len(),
            Population::Town(cells) => cells.count(),
            Population::Hierarchy(hierarchy) => hierarchy.levels[hierarchy.report_level + 1..]
                .iter()
                .map(|level| level.size.fixed().unwrap_or(0) as usize)
                .fold(1, usize::saturating_mul),
        }
    }
}

impl Size {
    pub fn fixed(&self) -> Option<u32> {
        match self {
            Size::Fixed(size) => Some(*size),
            Size::Weights(_) => None,
        }
    }
}
