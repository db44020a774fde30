//! Running a program for every group at once.

use std::sync::Arc;

use super::program::{Constant, LiveReaction, Program, run};
use crate::engines::counts::Census;
use crate::error::{BadRate, Error};
use crate::math::operations::{Bounds, Dual, Operation, Value};
use crate::model::mixing::Meeting;
use crate::model::network::Node;
use crate::model::{CurrentRates, Model};

/// A flow this little below zero is rounding.
pub const ROUNDING: f64 = 1e-9;
const SHORTEST_STEP: f64 = 1.0 / 1024.0;

/// The number of the fixed step that holds a time. A time just short of a step is rounding.
pub fn step_number(time: f64, steps_a_day: f64) -> f64 {
    (time * steps_a_day + 1e-6).floor()
}

pub fn time_to_next_step(time: f64, steps_a_day: f64) -> f64 {
    (step_number(time, steps_a_day) + 1.0) / steps_a_day - time
}

#[derive(Clone)]
pub struct Flows<V> {
    pub program: Arc<Program>,
    pub groups: usize,
    /// By group, and then register.
    pub registers: Vec<V>,
    /// `met` is the mean over these.
    pub meetings: Vec<Meeting>,
    /// With the parameter doubled whose derivative is sought.
    doubled: Option<Meeting>,
    scratch: [Vec<f64>; 2],
}

impl<V: Value> Flows<V> {
    pub fn new(model: &Model, program: Arc<Program>) -> Self {
        let groups = model.groups();
        let mut registers = vec![V::of(0.0); groups * program.width];
        for row in registers.chunks_mut(program.width) {
            (program.noises.iter()).for_each(|&[_, register, _]| row[register] = V::of(1.0));
        }
        Self {
            groups,
            registers,
            program,
            meetings: Vec::new(),
            doubled: None,
            scratch: [vec![0.0; groups], vec![0.0; groups]],
        }
    }

    #[inline(always)]
    pub fn row(&self, group: usize) -> &[V] {
        &self.registers[group * self.program.width..][..self.program.width]
    }

    /// Takes up the current rates, and whatever noise its registers hold.
    pub fn adopt(&mut self, model: &Model, current: &CurrentRates, external_force: f64) {
        let parameter = |position: usize| V::of(current.parameters()[position]);
        self.adopt_with(model, current, V::of(external_force), parameter);
    }

    fn adopt_with(
        &mut self,
        model: &Model,
        current: &CurrentRates,
        external_force: V,
        parameter: impl Fn(usize) -> V,
    ) {
        let (nodes, disease) = (&model.network().nodes, &current.disease);
        for (group, row) in self.registers.chunks_mut(self.program.width).enumerate() {
            let class = &disease.classes[disease.class_of.get(group).copied().unwrap_or(0)];
            for (register, constant) in &self.program.constants {
                match *constant {
                    Constant::Step(step) => run(&[step], row),
                    Constant::Number(number) => row[*register] = V::of(number),
                    Constant::Node(node) => {
                        row[*register] = match &nodes[node] {
                            Node::Constant(number) => V::of(*number),
                            Node::ByGroup(numbers) => V::of(numbers[group]),
                            Node::Parameter(each) => parameter(each[group % each.len()]),
                            Node::Number(position) => V::of(class.numbers[*position]),
                            Node::ExternalForce => external_force,
                            _ => row[*register],
                        }
                    }
                }
            }
        }
        self.doubled = None;
        if self.program.couplings.iter().any(|one| !one.is_total) {
            self.meetings = vec![current.meeting_at_unit_rate(None)];
        }
    }

    /// Works out every flow. `count` gives a group's members of a state.
    #[inline(always)]
    pub fn evaluate(&mut self, time: f64, count: impl Fn(usize, usize) -> V) {
        let program = &*self.program;
        let is_coupled = !program.couplings.is_empty();
        for (group, row) in self.registers.chunks_exact_mut(program.width).enumerate() {
            (program.states.iter()).for_each(|&state| row[state] = count(group, state));
            row[program.time] = V::of(time);
            for (register, members) in &program.sums {
                let add = |sum: V, &state: &usize| sum.apply(Operation::Add, row[state]);
                row[*register] = members.iter().fold(V::of(0.0), add);
            }
            run(
                [&program.after, &program.before][usize::from(is_coupled)],
                row,
            );
        }
        if is_coupled {
            self.couple();
            let rows = self.registers.chunks_exact_mut(self.program.width);
            rows.for_each(|row| run(&self.program.after, row));
        }
    }

    #[inline(never)]
    fn couple(&mut self) {
        let (width, [terms, in_place]) = (self.program.width, &mut self.scratch);
        for coupling in &self.program.couplings {
            // Adds the sum of one part of the terms, by a weight, to one part of the results.
            let mut add =
                |rows: &mut [V], meeting: Option<&Meeting>, [from, to]: [usize; 2], by| {
                    for (term, row) in terms.iter_mut().zip(rows.chunks_exact_mut(width)) {
                        *term = *row[coupling.term.result].part(from);
                    }
                    if let Some(meeting) = meeting {
                        meeting.force(terms, in_place);
                    } else {
                        let total = terms.iter().sum();
                        terms.fill(total);
                    }
                    for (term, row) in terms.iter().zip(rows.chunks_exact_mut(width)) {
                        *row[coupling.result].part(to) += by * term;
                    }
                };
            let rows = &mut self.registers[..];
            (rows.chunks_exact_mut(width)).for_each(|row| row[coupling.result] = V::of(0.0));
            for part in 0..V::PARTS {
                if coupling.is_total {
                    add(rows, None, [part; 2], 1.0);
                    continue;
                }
                for meeting in &self.meetings {
                    let share = 1.0 / self.meetings.len() as f64;
                    add(rows, Some(meeting), [part; 2], share);
                }
            }
            // A meeting is linear in each of its parameters, so a difference is its derivative.
            if let Some(doubled) = self.doubled.as_ref().filter(|_| !coupling.is_total) {
                add(rows, Some(doubled), [0, 1], 1.0);
                add(rows, self.meetings.first(), [0, 1], -1.0);
            }
        }
    }
}

impl Flows<Dual> {
    /// Takes up the current rates, for derivatives by the log of what `doubled` has doubled.
    pub fn adopt_along(&mut self, model: &Model, rates: [&CurrentRates; 2], external: [f64; 2]) {
        let dual = |[value, doubled]: [f64; 2]| Dual {
            value,
            slope: doubled - value,
        };
        let parameter = |position: usize| dual(rates.map(|one| one.parameters()[position]));
        self.adopt_with(model, rates[0], dual(external), parameter);
        self.doubled = (!self.meetings.is_empty()).then(|| rates[1].meeting_at_unit_rate(None));
    }
}

impl Flows<f64> {
    /// With no reactions, until `adopt_in` finds which can happen.
    pub fn unset(model: &Model) -> Self {
        let mut program = Program::default();
        program.width = 1;
        Self::new(model, Arc::new(program))
    }

    /// Takes up the current rates, for whole counts. Returns whether it has a new program.
    pub fn adopt_in(&mut self, census: &mut Census, model: &Model, current: &CurrentRates) -> bool {
        census.adopt(model, current);
        let is_new = census.disease.is_live != self.program.is_live;
        if is_new {
            let program = Arc::new(Program::new(model, &census.disease.is_live, true));
            let earlier = std::mem::replace(self, Self::new(model, program));
            // The day's noise is already drawn.
            for (group, row) in self.registers.chunks_mut(self.program.width).enumerate() {
                for (old, new) in earlier.program.noises.iter().zip(&self.program.noises) {
                    row[new[1]] = earlier.row(group)[old[1]];
                }
            }
        }
        self.adopt(model, current, census.external_force(current));
        is_new
    }

    /// The error for a reaction whose flow has just been worked out, and cannot be.
    #[cold]
    pub fn bad_rate(&self, model: &Model, group: usize, reaction: &LiveReaction) -> Error {
        let (row, disease) = (self.row(group), &model.disease);
        let mut counts = vec![0.0; disease.shown()];
        (0..disease.states).for_each(|state| counts[disease.shown_as(state)] += row[state]);
        Error::BadRate(Box::new(BadRate {
            label: model.network().reactions[reaction.number].label,
            time: row[self.program.time],
            group,
            rate: row[reaction.rate],
            flow: row[reaction.flow.result],
            counts,
        }))
    }

    /// A step from the time last evaluated, in which time alone changes no rate by over this share.
    #[inline(always)]
    pub fn steady_span(&self, longest: f64, most_change: f64) -> f64 {
        match self.program.depends_on_time {
            true => (0..self.groups).fold(longest, |span, group| {
                self.span_in(group, span, most_change)
            }),
            false => longest,
        }
    }

    fn span_in(&self, group: usize, mut span: f64, most_change: f64) -> f64 {
        let (program, start) = (&self.program, self.row(group)[self.program.time]);
        let mut row: Vec<_> = self.row(group).iter().copied().map(Bounds::of).collect();
        while span > SHORTEST_STEP {
            // A switch at either end is no change within the step.
            row[program.time] = Bounds::new(start, start + span).widened(-ROUNDING);
            run(&program.after, &mut row);
            let varies = |reaction: &LiveReaction| {
                let Bounds { lower, upper } = row[reaction.rate];
                reaction.rate_dependence.on_time && upper - lower > most_change * upper
            };
            if !program.reactions.iter().any(varies) {
                break;
            }
            span /= 2.0;
        }
        span
    }
}
