//! A network's reachable reactions, as lists of operations on a row of registers for each group.
//!
//! A row starts with the engine's states. Operations on parameters alone are done when those
//! change, and only the rest at each step.

use crate::math::operations::{Operation, Value};
use crate::model::Model;
use crate::model::network::{Dependence, Node, Reaction, Scope};

/// In the ODE, a flow that would not stop by itself takes at most its source this many times a day.
const FASTEST_DRAIN: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Step {
    pub operation: Operation,
    pub operands: [usize; 2],
    pub result: usize,
}

#[inline(always)]
pub fn run<V: Value>(steps: &[Step], row: &mut [V]) {
    for step in steps {
        let [left, right] = step.operands;
        row[step.result] = row[left].apply(step.operation, row[right]);
    }
}

/// Where a register that no count or time affects gets its value.
pub enum Constant {
    Number(f64),
    Node(usize),
    Step(Step),
}

/// One register's value, by itself.
#[derive(Default)]
pub struct Formula {
    pub result: usize,
    pub steps: Vec<Step>,
    /// The registers of the counts and couplings that it starts from.
    pub inputs: Vec<usize>,
    pub dependence: Dependence,
}

/// A sum over groups.
pub struct Coupling {
    pub term: Formula,
    pub result: usize,
    /// Otherwise it is over the groups that are met.
    pub is_total: bool,
}

pub struct LiveReaction {
    /// Its position in the network.
    pub number: usize,
    /// The events a day.
    pub flow: Formula,
    /// The register of its own formula, before any source is counted in.
    pub rate: usize,
    pub rate_dependence: Dependence,
    /// The register of its rate for each member of its source.
    pub per_member: usize,
    pub source: Option<usize>,
    pub changes: Vec<(usize, f64)>,
    pub into: Vec<usize>,
}

impl LiveReaction {
    /// The group in which an event of `group` makes a change of this size.
    #[inline(always)]
    pub fn group_changed(&self, group: usize, by: f64) -> usize {
        match self.into.get(group) {
            Some(&other) if by > 0.0 => other,
            _ => group,
        }
    }
}

#[derive(Default)]
pub struct Program {
    pub is_live: Vec<bool>,
    pub states: Vec<usize>,
    /// The registers in a row, and the one that holds the time.
    pub width: usize,
    pub time: usize,
    pub constants: Vec<(usize, Constant)>,
    /// Registers that add up several states.
    pub sums: Vec<(usize, Vec<usize>)>,
    /// The steps before the couplings, and those after.
    pub before: Vec<Step>,
    pub couplings: Vec<Coupling>,
    pub after: Vec<Step>,
    pub reactions: Vec<LiveReaction>,
    pub depends_on_time: bool,
    /// For each noise: its node, its register, and that of its intensity.
    pub noises: Vec<[usize; 3]>,
    dependences: Vec<Dependence>,
    /// For each register, the step that gives it, unless it is an input or a constant.
    made_by: Vec<Option<Step>>,
}

impl Program {
    /// `is_whole` says whether counts are whole numbers.
    pub fn new(model: &Model, is_live: &[bool], is_whole: bool) -> Self {
        let (network, states) = (model.network(), model.disease.states);
        let mut program = Self {
            is_live: is_live.to_vec(),
            states: (0..states).filter(|&state| is_live[state]).collect(),
            ..Self::default()
        };
        for _ in 0..states {
            program.register(Node::Count(Vec::new()).dependence(&[]));
        }
        program.time = program.register(Node::Time.dependence(&[]));
        let mut registers = Vec::with_capacity(network.nodes.len());
        for (number, node) in network.nodes.iter().enumerate() {
            let register = program.add_node(number, node, &registers);
            registers.push(register);
        }
        for (number, reaction) in network.reactions.iter().enumerate() {
            if reaction.source.is_none_or(|source| is_live[source]) {
                program.add_reaction(number, reaction, &registers, is_whole);
            }
        }
        let flows = || program.reactions.iter().map(|reaction| &reaction.flow);
        program.depends_on_time = flows().any(|flow| flow.dependence.on_time);
        let terms = program.couplings.iter().map(|c| c.term.result);
        let before = program.formula(terms).steps;
        let results = (program.reactions.iter()).flat_map(|r| [r.flow.result, r.per_member]);
        (program.before, program.after) = (before, program.formula(results).steps);
        program
    }

    fn register(&mut self, dependence: Dependence) -> usize {
        self.dependences.push(dependence);
        self.made_by.push(None);
        self.width += 1;
        self.width - 1
    }

    fn constant(&mut self, constant: Constant) -> usize {
        let register = self.register(Dependence::default());
        self.constants.push((register, constant));
        register
    }

    fn apply(&mut self, operation: Operation, left: usize, right: usize) -> usize {
        let step = Step {
            operation,
            operands: [left, right],
            result: self.width,
        };
        let dependence = self.dependences[left].with(self.dependences[right]);
        if dependence.is_constant() {
            return self.constant(Constant::Step(step));
        }
        self.register(dependence);
        self.made_by[step.result] = Some(step);
        step.result
    }

    fn add_node(&mut self, number: usize, node: &Node, registers: &[usize]) -> usize {
        match *node {
            Node::Time => self.time,
            Node::Apply(operation, a, b) => self.apply(operation, registers[a], registers[b]),
            Node::Count(ref members) => {
                let live: Vec<_> = (members.iter().copied().filter(|&s| self.is_live[s])).collect();
                if let [only] = live[..] {
                    return only;
                }
                let register = self.register(node.dependence(&[]));
                self.sums.push((register, live));
                register
            }
            Node::Total(term) | Node::Met(term) => {
                let result = self.register(node.dependence(&[]));
                self.couplings.push(Coupling {
                    term: self.formula([registers[term]].into_iter()),
                    result,
                    is_total: matches!(node, Node::Total(_)),
                });
                result
            }
            _ => {
                let register = self.constant(Constant::Node(number));
                if let Node::Noise(intensity) = *node {
                    self.noises.push([number, register, registers[intensity]]);
                }
                register
            }
        }
    }

    fn add_reaction(&mut self, number: usize, of: &Reaction, registers: &[usize], is_whole: bool) {
        use Operation::{AtMost, Divide, ForEach, Min, Multiply};
        let rate = registers[of.rate];
        let (among, vanishes) = match of.scope {
            Scope::Each => (None, false),
            Scope::Total { among, vanishes } => (among.map(|node| registers[node]), vanishes),
        };
        let mut flow = match (of.scope, of.source) {
            (Scope::Each, Some(source)) => self.apply(ForEach, rate, source),
            _ => rate,
        };
        // Nothing may be taken that is not there.
        let mut is_limited = false;
        for &(state, by) in of.changes.iter().filter(|change| change.1 < 0.0) {
            let is_source = of.source == Some(state);
            if is_source && matches!(of.scope, Scope::Each) {
                continue;
            }
            let stock = among.filter(|_| is_source).unwrap_or(state);
            is_limited = true;
            if is_whole {
                let needed = self.constant(Constant::Number(-by));
                let is_there = self.apply(AtMost, needed, stock);
                flow = self.apply(ForEach, flow, is_there);
            } else if !vanishes {
                let fastest = self.constant(Constant::Number(FASTEST_DRAIN / -by));
                let most = self.apply(Multiply, fastest, stock);
                flow = self.apply(Min, flow, most);
            }
        }
        let mut per_member = rate;
        if let Some(source) = of.source.filter(|_| is_limited) {
            let stock = among.unwrap_or(source);
            if is_whole || stock != source {
                per_member = self.apply(Divide, flow, stock);
            }
            if stock != source {
                flow = self.apply(ForEach, per_member, source);
            }
        }
        self.reactions.push(LiveReaction {
            number,
            flow: self.formula([flow].into_iter()),
            rate,
            rate_dependence: self.dependences[per_member],
            per_member,
            source: of.source,
            changes: of.changes.clone(),
            into: of.into.clone(),
        });
    }

    /// All that it takes to give these registers. The result is the last of them.
    fn formula(&self, results: impl Iterator<Item = usize>) -> Formula {
        let mut formula = Formula::default();
        let mut needed = std::collections::BTreeSet::new();
        for result in results {
            (formula.result, formula.dependence) = (result, self.dependences[result]);
            needed.insert(result);
        }
        while let Some(register) = needed.pop_last() {
            if let Some(step) = self.made_by[register] {
                needed.extend(step.operands);
                formula.steps.push(step);
            } else if self.dependences[register].on_counts {
                formula.inputs.push(register);
            }
        }
        formula.steps.reverse();
        formula
    }
}
