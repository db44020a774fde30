//! Binomial steps that run the disease asked for, whatever their length.
//!
//! In the chain binomial no one leaves a state in the step that they entered it, so every stage
//! lasts half a step too long. Here, with x = rate × step, those who are in a state leave with
//! chance x / (1 + x/2), and those who enter it go straight on with half that chance. Counting
//! each person's time by the trapezoid rule, a stay then has the true mean and variance.
//! Infections come from exactly those person-days, so R0 and the final size are the true ones too.
//! Only the timing errs, as the square of the step.

use super::Stepper;
use super::census::Census;
use super::force::{Exit, Force, exits_by_state, share_out, total_rate};
use crate::engine::Stretch;
use crate::error::Result;
use crate::model::{Model, Regime};
use crate::random::{Stream, binomial};

/// The most that any rate × step may be, unless that takes more steps than the next allows.
const LONGEST_STEP: f64 = 0.5;
const MOST_STEPS_A_DAY: f64 = 256.0;
/// Those infected in a step may infect in it too. Once their person-days are under this share of
/// the step's, or after this many generations, they are left to count in the next step.
const SHARE_LEFT_OVER: f64 = 1.0 / 256.0;
const MOST_GENERATIONS: usize = 8;

pub struct Trapezoid {
    census: Census,
    stream: Stream,
    force: Force,
    steps_a_day: f64,
    stages: Vec<Stage>,
    length: f64,
    /// By group and state: the time spent there that has had no chance to infect yet.
    person_days: Vec<f64>,
    /// For each group, its mean susceptibles over the step as a share of those now.
    exposure: Vec<f64>,
    /// Scratch space.
    entering: Vec<f64>,
    ways_out: Vec<Exit>,
}

struct Stage {
    exits: Vec<Exit>,
    /// The chances of leaving in a step, for those who were there and for those who enter.
    leave: f64,
    pass: f64,
}

impl Trapezoid {
    pub fn new(model: &Model, census: Census, stream: Stream) -> Self {
        let (groups, states) = (census.sizes.len(), model.disease.own_states);
        Self {
            census,
            stream,
            force: Force::default(),
            steps_a_day: 1.0,
            stages: Vec::new(),
            length: 0.0,
            person_days: vec![0.0; groups * states],
            exposure: vec![1.0; groups],
            entering: vec![0.0; states],
            ways_out: Vec::new(),
        }
    }

    fn set_length(&mut self, length: f64) {
        self.length = length;
        for stage in &mut self.stages {
            let x = total_rate(&stage.exits) * length;
            // A stage of under half a step keeps its mean by holding only some who enter it.
            (stage.leave, stage.pass) = if x <= 2.0 {
                (x / (1.0 + x / 2.0), x / (2.0 + x))
            } else {
                (1.0, 1.0 - 1.0 / x)
            };
        }
    }

    /// Draws which of `people` leave `state`, and returns how many stay.
    #[inline(always)]
    fn leave(&mut self, group: usize, state: usize, people: f64, chance: f64) -> f64 {
        if chance == 0.0 {
            return people;
        }
        let (tally, leaving) = (
            &mut self.census.tally,
            binomial(&mut self.stream, people, chance),
        );
        tally.events += leaving as i64 as u64;
        share_out(
            leaving,
            &self.stages[state].exits,
            &mut self.stream,
            |columns, people| {
                tally.transfer(group, columns, people);
                self.entering[columns[1]] += people;
            },
        );
        people - leaving
    }

    /// Takes those who enter a state on, until each stays somewhere.
    fn settle(&mut self, group: usize) {
        let states = self.stages.len();
        while let Some(state) = self.entering.iter().position(|&people| people > 0.0) {
            let people = std::mem::take(&mut self.entering[state]);
            let staying = self.leave(group, state, people, self.stages[state].pass);
            self.person_days[group * states + state] += staying * self.length / 2.0;
        }
    }

    fn progress(&mut self, group: usize, susceptible: usize) {
        let (states, before) = (self.stages.len(), self.census.tally.get(group, susceptible));
        for state in 0..states {
            let people = self.census.tally.get(group, state) - self.entering[state];
            if people > 0.0 {
                let staying = self.leave(group, state, people, self.stages[state].leave);
                self.person_days[group * states + state] += (people + staying) * self.length / 2.0;
            }
        }
        self.settle(group);
        let after = self.census.tally.get(group, susceptible);
        self.exposure[group] = (before + after) / (2.0 * after.max(1.0));
    }

    /// `outside` is the days of exposure to infection from outside.
    fn infect(&mut self, model: &Model, group: usize, outside: f64) {
        self.ways_out.clear();
        for (hazard, columns) in self.force.infections(model, group) {
            let imported = columns[2] == model.columns.imports;
            let hazard = if imported { hazard * outside } else { hazard };
            if hazard > 0.0 {
                self.ways_out.push((hazard, columns));
            }
        }
        if self.ways_out.is_empty() {
            return;
        }
        let chance = -(-total_rate(&self.ways_out) * self.exposure[group]).exp_m1();
        let tally = &mut self.census.tally;
        let infected = binomial(
            &mut self.stream,
            tally.get(group, model.disease.susceptible),
            chance,
        );
        tally.events += infected as i64 as u64;
        share_out(
            infected,
            &self.ways_out,
            &mut self.stream,
            |columns, people| {
                tally.transfer(group, columns, people);
                self.entering[columns[1]] += people;
            },
        );
        self.settle(group);
    }

    fn infectious_days(&self, regime: &Regime) -> f64 {
        let weights = regime.disease.infectiousness.iter().cycle();
        self.person_days
            .iter()
            .zip(weights)
            .map(|(days, weight)| days * weight)
            .sum()
    }

    fn step(&mut self, Stretch { model, regime, .. }: Stretch) {
        let groups = 0..self.exposure.len();
        for group in groups.clone() {
            self.progress(group, model.disease.susceptible);
        }
        let negligible = SHARE_LEFT_OVER * self.infectious_days(regime);
        for generation in 0..MOST_GENERATIONS {
            // The force is linear, so person-days in place of people give the whole step's hazard.
            self.force
                .update(regime, &self.person_days, self.stages.len());
            self.person_days.fill(0.0);
            let outside = if generation == 0 { self.length } else { 0.0 };
            for group in groups.clone() {
                self.infect(model, group, outside);
            }
            if self.infectious_days(regime) <= negligible {
                break;
            }
        }
    }
}

impl Stepper for Trapezoid {
    fn census(&self) -> &Census {
        &self.census
    }

    fn parts(&mut self) -> (&mut Census, Option<&mut Stream>) {
        (&mut self.census, Some(&mut self.stream))
    }

    /// The step follows the rates of the moment, so no later intervention can affect it.
    fn adopt(&mut self, model: &Model, regime: &Regime) -> Result<()> {
        self.force = self.census.force(model, regime);
        let stage = |exits| Stage {
            exits,
            leave: 0.0,
            pass: 0.0,
        };
        self.stages = exits_by_state(model, regime)
            .into_iter()
            .map(stage)
            .collect();
        let infectiousness = regime.disease.infectiousness.iter().copied();
        let infecting = regime.meeting().highest_force() * infectiousness.fold(0.0, f64::max);
        let leaving = self.stages.iter().map(|stage| total_rate(&stage.exits));
        // Growth compounds its errors, so it gets steps half as long.
        let fastest = leaving.fold(
            2.0 * infecting + self.census.external_force(regime),
            f64::max,
        );
        self.steps_a_day = (fastest / LONGEST_STEP).min(MOST_STEPS_A_DAY);
        Ok(())
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        let length = stretch.end - stretch.start;
        let steps = (length * self.steps_a_day - 1e-9).ceil().max(1.0);
        self.set_length(length / steps);
        for _ in 0..steps as usize {
            stretch.control.check()?;
            self.step(stretch);
        }
        Ok(())
    }
}
