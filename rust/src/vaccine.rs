//! All-or-nothing vaccination of people picked at random, whatever their state, once each.

use crate::engine::{Engine, Moment};
use crate::error::Result;
use crate::model::{Campaign, Placement};
use crate::random::{Stream, binomial, hypergeometric};

/// How far a campaign has come in one run.
#[derive(Clone, Default)]
pub struct Rollout {
    /// The doses offered in each of its groups, before rounding.
    offered: Vec<f64>,
    pub ended: bool,
}

impl Rollout {
    /// Gives a day's doses. Coverage is of the people there are now, and groups fill up together.
    pub fn go_on(
        &mut self,
        campaign: &Campaign,
        engine: &mut dyn Engine,
        moment: Moment,
    ) -> Result<()> {
        if campaign.doses_a_day.is_none() {
            self.offered.clear();
        }
        self.offered.resize(campaign.coverage.len(), 0.0);
        let goals: Vec<f64> = (campaign.coverage.iter())
            .map(|&(group, share)| share * engine.reachable(group))
            .collect();
        let wanted: f64 = goals
            .iter()
            .zip(&self.offered)
            .map(|(goal, so_far)| goal - so_far)
            .sum();
        let pace = campaign
            .doses_a_day
            .map_or(1.0, |doses| doses / wanted.max(doses));
        self.ended = campaign.ends && campaign.doses_a_day.is_some() && pace > 1.0 - 1e-9;
        for ((&(group, _), goal), offered) in
            campaign.coverage.iter().zip(goals).zip(&mut self.offered)
        {
            let before = *offered;
            *offered = goal - (1.0 - pace) * (goal - before);
            // Rounding the running total carries fractions over to later days.
            let count = if moment.model.is_stochastic() {
                offered.round_ties_even() - before.round_ties_even()
            } else {
                *offered - before
            };
            let doses = Placement {
                group,
                state: campaign.state,
                count,
            };
            engine.vaccinate(moment, &doses, campaign.effectiveness)?;
        }
        Ok(())
    }
}

/// The record of one group.
#[derive(Clone, Default)]
pub struct Vaccinated {
    dosed: f64,
    /// Those in whom the dose took. None of them is susceptible, and everyone else is alike, so
    /// the people whose dose failed need no state of their own.
    taken: f64,
}

impl Vaccinated {
    /// Returns the doses given and the susceptibles protected: the means, if there is no stream.
    pub fn give(
        &mut self,
        (doses, effectiveness): (f64, f64),
        (people, susceptibles): (f64, f64),
        stream: Option<&mut Stream>,
    ) -> (f64, f64) {
        let doses = doses.min(people - self.dosed);
        if doses <= 0.0 {
            return (0.0, 0.0);
        }
        let others = people - self.taken;
        // Waning can return people in whom a dose once took.
        let susceptibles = susceptibles.min(others);
        let (taken, protected) = match stream {
            Some(stream) => {
                let taken = binomial(stream, doses, effectiveness);
                (taken, hypergeometric(stream, others, susceptibles, taken))
            }
            None => {
                let taken = doses * effectiveness;
                (taken, susceptibles * (taken / others).min(1.0))
            }
        };
        self.dosed += doses;
        self.taken += taken;
        (doses, protected)
    }
}
