//! What R(t) needs to know of a finished run, from its daily table and its triggers' spells.

use crate::counts::Force;
use crate::error::{Result, require};
use crate::model::{Model, Population};
use crate::triggers::Spell;

#[derive(Default)]
pub struct Transmission {
    /// By day and group: the infections that the states imply. Zero in a hierarchy.
    pub infections: Vec<f64>,
    /// (day, number of a variant of the disease, share of the day for which it held)
    pub diseases: Vec<(usize, usize, f64)>,
}

/// `people` is by day, group and state: the mean over the 24 hours from each day on.
pub fn transmission(model: &Model, people: &[f64], spells: &[Spell]) -> Result<Transmission> {
    let (groups, states) = (model.groups(), model.disease.states);
    let mut holds = vec![false; model.triggers.len()];
    require(
        people.len().is_multiple_of(groups * states)
            && spells.iter().all(|spell| spell.trigger < holds.len()),
        "the run does not fit the model",
    )?;
    let mut switches: Vec<_> = (spells.iter())
        .flat_map(|s| [(Some(s.start), true), (s.end, false)].map(|at| (at, s.trigger)))
        .filter_map(|((day, on), trigger)| Some((day?, on, trigger)))
        .collect();
    switches.sort_unstable();
    let mut switches = switches.into_iter().peekable();

    let mut found = Transmission::default();
    let (mut regime, mut due, mut force) = (model.regime(0.0, &holds)?, 0.0, Force::default());
    for (day, cells) in people.chunks(groups * states).enumerate() {
        let mut time = day as f64;
        while let Some((_, on, trigger)) = switches.next_if(|switch| switch.0 <= day) {
            (holds[trigger], due) = (on, time);
        }
        found.infections.resize((day + 1) * groups, 0.0);
        while time < (day + 1) as f64 {
            if time >= due {
                regime = model.regime(time, &holds)?;
                due = model.next_change(time, &regime);
                if matches!(model.population, Population::Counts(_)) {
                    force = Force::new(model, &regime, vec![0.0; groups], 0.0);
                }
            }
            let length = due.min((day + 1) as f64) - time;
            found.diseases.push((day, regime.disease.number, length));
            if let Population::Counts(shape) = &model.population {
                for (share, row) in force.shares.iter_mut().zip(cells.chunks(states)) {
                    *share = shape.share_of_one(row.iter().sum());
                }
                force.update(&regime, cells, states);
                for (group, sum) in found.infections[day * groups..].iter_mut().enumerate() {
                    let susceptibles = cells[group * states + model.disease.susceptible];
                    *sum += length * susceptibles * force.within(group);
                }
            }
            time = due.min((day + 1) as f64);
        }
    }
    Ok(found)
}
