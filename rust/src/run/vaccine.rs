//! Campaigns: how many doses each group gets on a day, and whom they fall on.

use crate::engines::picking::pick;
use crate::engines::{Engine, Moment};
use crate::error::Result;
use crate::math::binomial::binomial;
use crate::model::{Campaign, Dose, Model, Reach, Target};

/// Under this many doses, what is left of a goal is rounding.
const NEGLIGIBLE: f64 = 1e-9;

/// How far vaccination has come in one run.
#[derive(Clone)]
pub struct Vaccination {
    rollouts: Vec<Rollout>,
    /// By group, for doses whose reach is `Counted`.
    ledgers: Vec<Ledger>,
    /// The part of a dose to the immune that rounding has put off.
    owed_to_immune: f64,
    /// Scratch space for a day's lists, by target.
    lists: [Vec<f64>; 4],
}

#[derive(Clone, Default)]
struct Rollout {
    /// For each target: the doses given, and the part of a dose that rounding has put off.
    given: Vec<f64>,
    owed: Vec<f64>,
    /// The part of a dose left from earlier days' supply.
    carried: f64,
    ended: bool,
}

#[derive(Clone, Copy, Default)]
struct Ledger {
    dosed: f64,
    /// Those in whom the dose took. None of them is in a listed state, and everyone else is alike,
    /// so the people whose dose failed need no state of their own.
    taken: f64,
}

impl Vaccination {
    pub fn new(model: &Model) -> Self {
        let groups = model.groups() * usize::from(!model.campaigns.is_empty());
        Self {
            rollouts: vec![Rollout::default(); model.campaigns.len()],
            ledgers: vec![Ledger::default(); groups],
            owed_to_immune: 0.0,
            lists: Default::default(),
        }
    }

    pub fn has_ended(&self, campaign: usize) -> bool {
        self.rollouts[campaign].ended
    }

    pub fn new_round(&mut self, index: usize, engine: &mut dyn Engine, at: Moment) -> Result<()> {
        let campaign = &at.model.campaigns[index];
        let dose = &at.model.doses[campaign.dose];
        self.rollouts[index] = Rollout::default();
        for &Target { group, .. } in campaign.targets.iter().flatten() {
            if dose.reach == Reach::Counted {
                self.ledgers[group] = Ledger::default();
            }
            for &[from, to] in &dose.forget {
                let people = engine.people(group, from);
                engine.shift(at, group, [from, to, at.model.columns.width], people)?;
            }
        }
        Ok(())
    }

    /// Gives a day's doses. Any that a group cannot use pass to the others.
    pub fn go_on(&mut self, index: usize, engine: &mut dyn Engine, at: Moment) -> Result<()> {
        let (model, rollout) = (at.model, &mut self.rollouts[index]);
        let campaign = &model.campaigns[index];
        let (dose, whole) = (&model.doses[campaign.dose], model.is_stochastic());
        let targets = || campaign.targets.iter().flatten();
        let count = targets().count();
        if campaign.doses_a_day.is_none() {
            *rollout = Rollout::default();
        }
        rollout.given.resize(count, 0.0);
        rollout.owed.resize(count, 0.0);

        self.lists.iter_mut().for_each(Vec::clear);
        let [sizes, short, doses, unused] = &mut self.lists;
        for (target, given) in targets().zip(&rollout.given) {
            let (group, people) = (target.group, living(engine, model, target.group));
            let listed = || dose.moves.iter().map(|m| engine.people(group, m[0])).sum();
            let (room, base): (f64, f64) = match dose.reach {
                Reach::Counted => (people - self.ledgers[group].dosed, people),
                Reach::Recorded => (listed(), people),
                Reach::Listed => (listed(), listed() + given),
            };
            let goal = target.coverage * base;
            let goal = if whole { goal.round_ties_even() } else { goal };
            let wanted = if campaign.has_goal {
                goal - given
            } else {
                room
            };
            sizes.push(people);
            short.push(wanted.max(0.0));
            doses.push(wanted.min(room).max(0.0));
        }
        let demand: f64 = doses.iter().sum();
        let supply = rollout.supply(campaign, whole);
        let (mut left, mut first) = (supply, 0);
        for together in &campaign.targets {
            let range = first..first + together.len();
            first = range.end;
            left -= ration(
                &mut doses[range.clone()],
                &mut rollout.owed[range],
                left,
                whole,
            );
        }
        // People keep entering the listed states, as they do after a first dose.
        let goes_on = campaign.doses_a_day.is_some() && dose.reach == Reach::Listed;
        let is_done = campaign.has_goal && !goes_on && demand <= supply * (1.0 + NEGLIGIBLE);
        rollout.ended = is_done && campaign.doses_a_day.is_some();

        if is_done {
            unused.extend(short.iter().zip(&*doses).map(|(a, b)| a - b));
        } else if !campaign.has_goal && left > 0.0 {
            // It belongs to no group, so it is put down to all by their sizes.
            unused.extend(sizes.iter().map(|size| (size + 1.0) * left));
            ration(unused, &mut vec![0.0; count], left, whole);
        }
        unused.resize(count, 0.0);
        for (number, target) in targets().enumerate() {
            if doses[number] > 0.0 && model.columns.doses_to_immune < model.columns.width {
                let share = share_immune(dose, target.group, &self.ledgers, engine, model);
                self.owed_to_immune += doses[number] * share;
            }
            let owed = self.owed_to_immune;
            let to_immune = (if whole { owed.round() } else { owed }).clamp(0.0, doses[number]);
            self.owed_to_immune -= to_immune;
            give(dose, target, doses[number], &mut self.ledgers, engine, at)?;
            rollout.given[number] += doses[number];
            let first_cell = model.town_cells().and_then(|c| c.of(target.group).next());
            let row = engine.tally().row(first_cell.unwrap_or(target.group));
            row[model.columns.doses_to_immune] += to_immune;
            if unused[number] > NEGLIGIBLE * sizes[number] {
                row[model.columns.unused_doses] += unused[number];
            }
        }
        Ok(())
    }
}

impl Rollout {
    fn supply(&mut self, campaign: &Campaign, whole: bool) -> f64 {
        let Some(doses) = campaign.doses_a_day else {
            return f64::INFINITY;
        };
        let all = self.carried + doses;
        let today = if whole {
            (all + NEGLIGIBLE).floor()
        } else {
            all
        };
        self.carried = all - today;
        today
    }
}

fn living(engine: &dyn Engine, model: &Model, group: usize) -> f64 {
    let dead = model.disease.dead.iter();
    dead.fold(engine.reachable(model, group), |people, &state| {
        people - engine.people(group, state)
    })
}

/// The share of a group's first doses that can be expected to fall on people who are not
/// susceptible. Doses for listed states are aimed, so none of those counts.
fn share_immune(
    dose: &Dose,
    group: usize,
    ledgers: &[Ledger],
    engine: &dyn Engine,
    model: &Model,
) -> f64 {
    let (disease, sources) = (&model.disease, dose.moves.iter().map(|m| m[0]));
    let people = |state| engine.people(group, state);
    let eligible = match dose.reach {
        Reach::Counted => living(engine, model, group) - ledgers[group].taken,
        Reach::Recorded => sources.clone().map(people).sum(),
        Reach::Listed => return 0.0,
    };
    let susceptible = sources.filter(|&state| disease.shown_as(state) == disease.susceptible);
    (1.0 - susceptible.map(people).sum::<f64>() / eligible).max(0.0)
}

/// Cuts what the groups want down to the supply, in proportion, and returns their total.
/// Whole doses go by the largest remainders, which are carried over so that no group is passed by.
fn ration(wanted: &mut [f64], owed: &mut [f64], supply: f64, whole: bool) -> f64 {
    let demand: f64 = wanted.iter().sum();
    if demand <= supply * (1.0 + NEGLIGIBLE) && (demand <= supply || !whole) {
        return demand.min(supply);
    }
    // The same result as below, without allocating on every day of a campaign.
    if let [only] = wanted {
        *only = supply;
        return supply;
    }
    let most = wanted.to_vec();
    let mut left = supply;
    for (doses, owed) in wanted.iter_mut().zip(&mut *owed) {
        let quota = *doses * (supply / demand);
        *doses = if whole {
            quota.floor().min(left)
        } else {
            quota
        };
        *owed += quota - *doses;
        left -= *doses;
    }
    if whole {
        let mut order: Vec<usize> = (0..most.len()).filter(|&i| wanted[i] < most[i]).collect();
        order.sort_by(|&a, &b| owed[b].total_cmp(&owed[a]));
        for &index in order.iter().take(left as usize) {
            wanted[index] += 1.0;
            owed[index] -= 1.0;
        }
    }
    supply
}

fn give(
    dose: &Dose,
    target: &Target,
    doses: f64,
    ledgers: &mut [Ledger],
    engine: &mut dyn Engine,
    at: Moment,
) -> Result<()> {
    if doses <= 0.0 {
        return Ok(());
    }
    let (group, spare, flow) = (target.group, at.model.columns.width, at.model.columns.doses);
    if let Some(people) = engine.individuals() {
        return people.move_some(at, group, (&dose.moves, target.effectiveness), doses, flow);
    }
    let taking = |engine: &mut dyn Engine, doses: f64| match engine.stream() {
        Some(stream) => binomial(stream, doses, target.effectiveness),
        None => doses * target.effectiveness,
    };
    let sources = || dose.moves.iter().map(|columns| columns[0]);
    let is_counted = dose.reach == Reach::Counted;
    let draw = if is_counted {
        let (ledger, taken) = (&mut ledgers[group], taking(engine, doses));
        let others = living(engine, at.model, group) - ledger.taken;
        (ledger.dosed, ledger.taken) = (ledger.dosed + doses, ledger.taken + taken);
        (taken, others)
    } else {
        (doses, sources().map(|s| engine.people(group, s)).sum())
    };
    for (&[from, took, failed], people) in
        dose.moves.iter().zip(pick(engine, group, sources(), draw))
    {
        let taken = if is_counted {
            people
        } else {
            taking(engine, people)
        };
        engine.shift(at, group, [from, took, spare], taken)?;
        engine.shift(at, group, [from, failed, spare], people - taken)?;
    }
    // A hierarchy's doses are not followed to their groups, so all are counted in one.
    engine.tally().row(group)[flow] += doses;
    Ok(())
}
