//! Binomial steps for a model with formulas.
//!
//! With a given step, rates are held at their values at its start, as in the chain binomial and in
//! pomp's Euler-multinomial. Otherwise the step follows the rates, and the scheme is that of
//! `counts/trapezoid.rs`, whose error falls as the square of the step. States whose rates are
//! constant move first. The other flows are then worked out at the middle of the step: half way
//! through those moves, and through what the flows themselves are expected to do. Whatever that
//! expectation missed is made up for in the next step, so that every person-day counts once.

use rand::RngExt;
use rand_distr::Poisson;

use super::flows::{Flows, ROUNDING, time_to_next_step};
use super::noise::Noise;
use super::program::{LiveReaction, Program};
use crate::engines::Interval;
use crate::engines::counts::{Census, Stepper};
use crate::error::Result;
use crate::math::binomial::{Hazard, binomial};
use crate::math::random::Stream;
use crate::model::validate::MAX_COUNT;
use crate::model::{CurrentRates, Model};

/// The most that any rate × step may be, unless that takes more steps than the next allows.
const LONGEST_STEP: f64 = 0.5;
const MOST_STEPS_A_DAY: f64 = 256.0;
/// The share by which time alone may change a rate in a step.
const MOST_CHANGE: f64 = 0.05;
/// Growth compounds its errors, so it gets steps this many times shorter.
const FOR_GROWTH: f64 = 4.0;
/// Of those who go straight on through a state. Any who would go further stay where they are.
const MOST_PASSES: usize = 64;

/// The reactions out of one state.
#[derive(Clone)]
struct Exits {
    reactions: Vec<usize>,
    are_constant: bool,
}

/// One state of one group, during a step.
#[derive(Clone, Default)]
struct Cell {
    start: f64,
    /// Those who have come in, and have not yet had their chance to go straight on.
    entering: f64,
    /// The net flow a day in by the reactions that are not constant, and the inflow alone.
    slope: f64,
    inflow: f64,
    middle: f64,
    /// The change that the last step's middle failed to expect.
    missed: f64,
}

#[derive(Clone)]
pub struct BinomialSteps {
    census: Census,
    stream: Stream,
    noise: Noise,
    flows: Flows<f64>,
    given_steps_a_day: Option<f64>,
    /// By state.
    exits: Vec<Exits>,
    /// The reactions with no source, and all that are not among constant exits.
    sourceless: Vec<usize>,
    varying: Vec<usize>,
    cells: Vec<Cell>,
    /// How fast the flows answered to the counts in the last step, a day.
    stiffness: f64,
}

impl BinomialSteps {
    pub fn new(model: &Model, census: Census, stream: Stream, steps_a_day: Option<u32>) -> Self {
        let given_steps_a_day = steps_a_day.map(f64::from);
        Self {
            census,
            stream,
            noise: Noise::new(given_steps_a_day.unwrap_or(1.0)),
            flows: Flows::unset(model),
            given_steps_a_day,
            exits: Vec::new(),
            sourceless: Vec::new(),
            varying: Vec::new(),
            cells: vec![Cell::default(); model.groups() * model.disease.states],
            stiffness: 0.0,
        }
    }

    /// Works out and checks the flows as a step starts.
    #[inline(always)]
    fn begin(&mut self, model: &Model, program: &Program, time: f64) -> Result<()> {
        let tally = &self.census.tally;
        (self.flows).evaluate(time, |group, state| tally.get(group, state));
        for (group, cells) in self.cells.chunks_exact_mut(self.exits.len()).enumerate() {
            let row = self.flows.row(group);
            for (cell, &count) in cells.iter_mut().zip(row) {
                (cell.start, cell.entering, cell.slope, cell.inflow) = (count, 0.0, 0.0, 0.0);
            }
            let is_bad = |r: &&LiveReaction| !(-ROUNDING..=MAX_COUNT).contains(&row[r.flow.result]);
            if let Some(reaction) = program.reactions.iter().find(is_bad) {
                return Err(self.flows.bad_rate(model, group, reaction));
            }
        }
        Ok(())
    }

    /// Has so many events happen, or as many as there is enough for.
    #[inline(always)]
    fn happen(&mut self, group: usize, reaction: &LiveReaction, mut events: f64) {
        let (tally, states) = (&mut self.census.tally, self.exits.len());
        if events == 0.0 {
            return;
        }
        for &(state, by) in &reaction.changes {
            if tally.get(group, state) + by * events < 0.0 {
                events = (tally.get(group, state) / -by).floor();
            }
        }
        tally.events += events as i64 as u64;
        for &(column, by) in &reaction.changes {
            let group = reaction.group_changed(group, by);
            tally.row(group)[column] += by * events;
            if by > 0.0 && column < states {
                self.cells[group * states + column].entering += by * events;
            }
        }
    }

    /// A rate for each member. Between whole counts, a formula may give what no rate can be.
    #[inline(always)]
    fn rate(&self, program: &Program, group: usize, reaction: usize) -> f64 {
        let rate =
            self.flows.registers[group * program.width + program.reactions[reaction].per_member];
        if rate > 0.0 { rate.min(MAX_COUNT) } else { 0.0 }
    }

    #[inline(always)]
    fn rate_of_leaving(&self, program: &Program, group: usize, state: usize) -> f64 {
        let exits = self.exits[state].reactions.iter();
        exits.map(|&exit| self.rate(program, group, exit)).sum()
    }

    /// `draw` gives how many leave a state at some rate. They are shared among its exits.
    #[inline(always)]
    fn leave(
        &mut self,
        program: &Program,
        (group, state): (usize, usize),
        draw: impl FnOnce(f64, &mut Stream) -> f64,
    ) {
        let mut rest = self.rate_of_leaving(program, group, state);
        let mut leaving = if rest > 0.0 {
            draw(rest, &mut self.stream)
        } else {
            0.0
        };
        for exit in 0..self.exits[state].reactions.len() {
            if leaving == 0.0 {
                return;
            }
            let reaction = self.exits[state].reactions[exit];
            let rate = self.rate(program, group, reaction);
            let taking = match rate {
                0.0 => 0.0,
                _ if rate >= rest * (1.0 - 1e-14) => leaving,
                _ => binomial(&mut self.stream, leaving, rate / rest),
            };
            self.happen(group, &program.reactions[reaction], taking);
            (leaving, rest) = (leaving - taking, rest - rate);
        }
    }

    /// Draws who leaves each of some states, of those who were there as the step began.
    #[inline(always)]
    fn leave_all(
        &mut self,
        program: &Program,
        is_chosen: impl Fn(&Exits) -> bool,
        draw: impl Fn(f64, f64, &mut Stream) -> f64,
    ) {
        let states = self.exits.len();
        for group in 0..self.flows.groups {
            for state in 0..states {
                let people = self.cells[group * states + state].start;
                if people > 0.0 && is_chosen(&self.exits[state]) {
                    self.leave(program, (group, state), |rate, stream| {
                        draw(people, rate, stream)
                    });
                }
            }
        }
    }

    #[inline(always)]
    fn draw_sourceless(&mut self, program: &Program, length: f64) {
        for index in 0..self.sourceless.len() {
            let reaction = &program.reactions[self.sourceless[index]];
            for group in 0..self.flows.groups {
                let mean = self.flows.row(group)[reaction.flow.result] * length;
                if let Ok(poisson) = Poisson::new(mean) {
                    let events = self.stream.sample(poisson);
                    self.happen(group, reaction, events);
                }
            }
        }
    }

    /// Takes those who enter a state on, until each stays somewhere.
    fn settle(&mut self, program: &Program, length: f64) {
        let states = self.exits.len();
        for _ in 0..MOST_PASSES {
            for group in 0..self.flows.groups {
                for state in 0..states {
                    let people = std::mem::take(&mut self.cells[group * states + state].entering);
                    if people > 0.0 {
                        self.leave(program, (group, state), |rate, stream| {
                            let x = rate * length;
                            let chance = if x <= 2.0 {
                                x / (2.0 + x)
                            } else {
                                1.0 - 1.0 / x
                            };
                            binomial(stream, people, chance)
                        });
                    }
                }
            }
            if self.cells.iter().all(|cell| cell.entering == 0.0) {
                return;
            }
        }
    }

    /// Adds the flows that are not constant, times `sign`, to each cell's slope.
    #[inline(always)]
    fn add_slopes(&mut self, program: &Program, sign: f64) {
        let states = self.exits.len();
        for &number in &self.varying {
            let reaction = &program.reactions[number];
            for group in 0..self.flows.groups {
                let flow = sign * self.flows.row(group)[reaction.flow.result].max(0.0);
                for &(state, by) in reaction.changes.iter().filter(|change| change.0 < states) {
                    let cell = &mut self.cells[reaction.group_changed(group, by) * states + state];
                    cell.slope += by * flow;
                    if by > 0.0 && reaction.rate_dependence.on_counts {
                        cell.inflow += by * flow;
                    }
                }
            }
        }
    }

    fn steps_a_day(&self, program: &Program) -> f64 {
        let mut fastest = self.stiffness * LONGEST_STEP;
        for (group, cells) in self.cells.chunks_exact(self.exits.len()).enumerate() {
            for (state, cell) in cells.iter().enumerate() {
                let leaving = self.rate_of_leaving(program, group, state);
                if cell.start > 0.0 || self.exits[state].are_constant {
                    fastest = fastest.max(leaving);
                }
                if cell.inflow > 0.0 && !self.exits[state].reactions.is_empty() {
                    let entering = cell.inflow / cell.start.max(1.0);
                    fastest = fastest.max(entering.max(FOR_GROWTH * (entering - leaving)));
                }
            }
        }
        (fastest / LONGEST_STEP).min(MOST_STEPS_A_DAY)
    }

    /// Takes one step of its own choosing, of at most `left` days. Returns its length.
    fn trapezoid_step(&mut self, program: &Program, time: f64, left: f64) -> f64 {
        self.add_slopes(program, 1.0);
        let steps = left * self.steps_a_day(program) - 1e-9;
        let length = if steps > 1.0 {
            left / steps.ceil()
        } else {
            left
        };
        let (length, states) = (
            self.flows.steady_span(length, MOST_CHANGE),
            self.exits.len(),
        );
        let leave = |people: f64, rate: f64, stream: &mut Stream| {
            binomial(stream, people, rate * length / (1.0 + rate * length / 2.0))
        };
        self.leave_all(program, |exits| exits.are_constant, leave);
        self.settle(program, length);

        let tally = &self.census.tally;
        let rows = || tally.cells.chunks_exact(tally.stride);
        for (cells, row) in self.cells.chunks_exact_mut(states).zip(rows()) {
            for (cell, now) in cells.iter_mut().zip(row) {
                let expected = now + cell.slope * length;
                let missed = if cell.start > 0.0 { cell.missed } else { 0.0 };
                cell.middle = (cell.start.midpoint(expected + missed)).max(0.0);
                cell.missed = -expected;
            }
        }
        let middle = |group: usize, state: usize| self.cells[group * states + state].middle;
        self.flows.evaluate(time + length / 2.0, middle);
        self.add_slopes(program, -1.0);
        self.leave_all(program, |exits| !exits.are_constant, leave);
        self.draw_sourceless(program, length);
        self.settle(program, length);

        let (tally, mut moved, mut answered) = (&self.census.tally, 0.0_f64, 0.0_f64);
        let rows = tally.cells.chunks_exact(tally.stride);
        for (cells, row) in self.cells.chunks_exact_mut(states).zip(rows) {
            for (cell, now) in cells.iter_mut().zip(row) {
                let scale = 1.0 / (cell.start + 1.0);
                cell.missed += now;
                moved = moved.max((cell.middle - cell.start).abs() * scale);
                answered = answered.max(cell.slope.abs() * scale);
            }
        }
        self.stiffness = if moved > 0.0 { answered / moved } else { 0.0 };
        length
    }

    /// Steps keep to one grid for the whole run, and are cut short where an interval ends.
    fn chain_step(&mut self, program: &Program, time: f64, left: f64, steps_a_day: f64) -> f64 {
        let length = time_to_next_step(time, steps_a_day).min(left);
        let leave = |people: f64, rate: f64, stream: &mut Stream| {
            Hazard::new(rate * length).befalls(people, stream)
        };
        self.leave_all(program, |_| true, leave);
        self.draw_sourceless(program, length);
        length
    }
}

impl Stepper for BinomialSteps {
    fn census(&self) -> &Census {
        &self.census
    }

    fn parts(&mut self) -> (&mut Census, Option<&mut Stream>) {
        (&mut self.census, Some(&mut self.stream))
    }

    fn adopt(&mut self, model: &Model, current: &CurrentRates) -> Result<()> {
        if !self.flows.adopt_in(&mut self.census, model, current) {
            return Ok(());
        }
        let all = &self.flows.program.reactions;
        let those = |is_one: &dyn Fn(&LiveReaction) -> bool| -> Vec<usize> {
            (0..all.len()).filter(|&n| is_one(&all[n])).collect()
        };
        let exits_of = |state: usize| {
            let reactions = those(&|reaction| reaction.source == Some(state));
            Exits {
                are_constant: (reactions.iter()).all(|&n| all[n].rate_dependence.is_constant()),
                reactions,
            }
        };
        self.exits = (0..model.disease.states).map(exits_of).collect();
        self.sourceless = those(&|reaction| reaction.source.is_none());
        self.varying = those(&|r| r.source.is_none_or(|state| !self.exits[state].are_constant));
        Ok(())
    }

    fn advance(&mut self, interval: Interval) -> Result<()> {
        let (Interval { model, current, .. }, mut time) = (interval, interval.start);
        let program = &*self.flows.program.clone();
        while interval.end - time > ROUNDING {
            interval.control.check()?;
            if self.noise.renew(&mut self.flows, time, &mut self.stream) {
                (self.flows).adopt(model, current, self.census.external_force(current));
            }
            self.begin(model, program, time)?;
            time += match self.given_steps_a_day {
                Some(steps) => self.chain_step(program, time, interval.end - time, steps),
                None => self.trapezoid_step(program, time, interval.end - time),
            };
        }
        Ok(())
    }
}
