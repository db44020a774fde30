//! The input of every engine. States, groups and columns are indices; no name reaches this far.

pub mod validate;

use serde::Deserialize;

use crate::error::{Error, Result};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    pub(crate) days: usize,
    pub(crate) disease: Disease,
    pub(crate) population: Population,
    pub(crate) columns: Columns,
    pub(crate) initial: Vec<Placement>,
    pub(crate) regimes: Vec<Regime>,
    /// In order of time, the first at time zero.
    pub(crate) phases: Vec<Phase>,
    pub(crate) triggers: Vec<Trigger>,
    pub(crate) discard_extinct_before: Option<usize>,
}

/// The shape of the disease graph. Its numbers can change with time, so they are in [`Regime`].
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Disease {
    pub states: usize,
    pub susceptible: usize,
    /// States whose members infect, or may yet.
    pub infected: Vec<usize>,
    pub transitions: Vec<Transition>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transition {
    pub from: usize,
    pub to: usize,
    /// The column that counts it.
    pub flow: usize,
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
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Population {
    Hierarchy(Hierarchy),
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
    pub mixings: Vec<Mixing>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    Exact,
    /// With this many steps a day.
    Binomial(u32),
    Ode,
}

/// Groups meet in places. With x the weighted prevalence of each group, the force of infection on
/// group i is Σ_p exposed[p][i] × contact_rate[p] × Σ_k sheds[k][p] × x[k]. Two sparse factors
/// keep the cost proportional to the links, where their product would be nearly dense.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mixing {
    /// For each group: (place, weight).
    pub sheds: Vec<Vec<(usize, f64)>>,
    /// For each place: (group, weight).
    pub exposed: Vec<Vec<(usize, f64)>>,
}

/// Every number that an intervention can change.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Regime {
    pub transition_rates: Vec<f64>,
    pub infectiousness: Vec<f64>,
    /// For each state of the infector: (state entered, probability). The susceptible state's own
    /// row serves infections from outside.
    pub entries: Vec<Vec<(usize, f64)>>,
    pub external_rate: f64,
    /// One for each level of a hierarchy, or for each place of the mixing.
    pub contact_rates: Vec<f64>,
    pub mixing: usize,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phase {
    pub time: f64,
    /// The regime for each combination of triggers, where bit i is set while trigger i holds.
    pub regimes: Vec<usize>,
    pub actions: Vec<Action>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trigger {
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
    /// Done each time it starts.
    pub actions: Vec<Action>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    /// Infect susceptible residents, as many as there are.
    Import(Placement),
    /// Activate households until this share of the population takes part.
    Activate(f64),
    /// Add people from outside to the population.
    Arrive(Placement),
    /// Give `count` doses, which move the susceptibles whom they protect to `state`.
    Vaccinate {
        doses: Placement,
        effectiveness: f64,
    },
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Placement {
    pub group: usize,
    pub state: usize,
    pub count: f64,
}

impl Model {
    /// The only way to make a model, so the engines may trust every index in one.
    pub fn from_json(text: &str) -> Result<Self> {
        let model: Self = serde_json::from_str(text)
            .map_err(|error| Error::Input(format!("unreadable model: {error}")))?;
        model.validate()?;
        Ok(model)
    }

    /// The columns, rows and groups of one run's table.
    pub fn shape(&self) -> [usize; 3] {
        [self.columns.width, self.days + 1, self.groups()]
    }

    pub(crate) fn cells(&self) -> usize {
        self.shape().into_iter().fold(1, usize::saturating_mul)
    }

    pub(crate) fn groups(&self) -> usize {
        match &self.population {
            Population::Counts(groups) => groups.sizes.len(),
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
