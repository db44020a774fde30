//! What the people of one branch of the rate tree can do, and at what rates.

use crate::model::{Model, Regime};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    /// A spontaneous transition between two states, neither of them the susceptible one.
    #[default]
    Progress,
    /// A contact, which infects if it meets a susceptible.
    Contact,
    /// A susceptible is infected from outside, or leaves by a spontaneous transition.
    Leave,
    /// A return to the susceptible state.
    Wane,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub kind: Kind,
    /// For a contact in a hierarchy, the level where it happens.
    pub level: u8,
    /// The state of the person who acts.
    pub state: u16,
    /// The state entered, by that person or by the one whom they infect.
    pub to: u16,
    pub flow: u16,
}

impl Outcome {
    #[inline(always)]
    pub fn columns(self) -> [usize; 3] {
        [self.state, self.to, self.flow].map(usize::from)
    }
}

/// Outcomes with the rate of each for one person.
pub type Menu = Vec<(f64, Outcome)>;

/// One kind of contact, with its rate for a person of infectiousness 1.
pub struct Contact {
    pub level: usize,
    pub rate: f64,
    pub flow: usize,
}

/// `external_force` is the rate at which each susceptible is infected from outside.
pub fn fill(
    menu: &mut Menu,
    model: &Model,
    regime: &Regime,
    external_force: f64,
    contacts: impl Iterator<Item = Contact>,
) {
    menu.clear();
    let mut offer = |rate: f64, kind, level: usize, columns: [usize; 3]| {
        if rate > 0.0 {
            let ([state, to, flow], level) = (columns.map(|column| column as u16), level as u8);
            menu.push((
                rate,
                Outcome {
                    kind,
                    level,
                    state,
                    to,
                    flow,
                },
            ));
        }
    };
    let susceptible = model.disease.susceptible;
    for (step, &rate) in model
        .disease
        .transitions
        .iter()
        .zip(&regime.disease.transitions)
    {
        let kind = match (step.from == susceptible, step.to == susceptible) {
            (true, _) => Kind::Leave,
            (_, true) => Kind::Wane,
            _ => Kind::Progress,
        };
        offer(rate, kind, 0, [step.from, step.to, step.flow]);
    }
    for &(entry, chance) in &regime.disease.entries[susceptible] {
        let columns = [susceptible, entry, model.columns.imports];
        offer(external_force * chance, Kind::Leave, 0, columns);
    }
    for Contact { level, rate, flow } in contacts {
        for (state, weight) in regime.disease.infectiousness.iter().enumerate() {
            for &(entry, chance) in &regime.disease.entries[state] {
                offer(
                    rate * weight * chance,
                    Kind::Contact,
                    level,
                    [state, entry, flow],
                );
            }
        }
    }
}
