//! A program, sorted into what differs between particles and what is worked out once for all.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use crate::engines::network::flows::Flows;
use crate::engines::network::program::{Constant, Program, Step};
use crate::model::network::Node;
use crate::model::parameters::EXTERNAL_RATE;
use crate::model::{CurrentRates, Model};

pub struct ColumnProgram {
    pub(super) program: Arc<Program>,
    /// None for leaps of its own choosing.
    pub(super) steps_a_day: Option<f64>,
    /// By register.
    pub(super) varies: Vec<bool>,
    /// A register of some group, and the drift that multiplies it.
    pub(super) drifting: Vec<(usize, usize)>,
    /// The steps on the time and the parameters; and those on columns, around the couplings.
    pub(super) on_numbers: Vec<Step>,
    pub(super) before: Vec<Step>,
    pub(super) after: Vec<Step>,
    pub(super) sums: Vec<(usize, Vec<usize>)>,
    /// By reaction: the register of its rate for each member, or else of its events a day.
    pub(super) rates: Vec<usize>,
    /// By state: the reactions out of it, and whether its chance of leaving is exponential.
    pub(super) exits: Vec<Vec<usize>>,
    pub(super) is_by_hazard: Vec<bool>,
    pub(super) sourceless: Vec<usize>,
    /// Each reaction that infects, with its source.
    pub(super) infections: Vec<(usize, usize)>,
    /// Whether any reaction takes from a state that is not its source.
    pub(super) may_run_out: bool,
}

impl ColumnProgram {
    /// `drifts` has the parameters that each multiplies. There is none if a noise's size drifts.
    pub fn new(model: &Model, steps_a_day: Option<u32>, drifts: &[Range<usize>]) -> Option<Self> {
        let (network, states) = (model.network(), model.disease.states);
        let program = Program::new(model, &vec![true; states], true);
        let (mut varies, drifting) = varying_inputs(model, &program, drifts);
        let constants = program.constants.iter().filter_map(|one| match one.1 {
            Constant::Step(step) => Some(step),
            _ => None,
        });
        let constants: Vec<_> = constants.collect();
        let mut steps = [&constants[..], &program.before, &program.after].concat();
        steps.sort_by_key(|step| step.result);
        steps.dedup_by_key(|step| step.result);
        let mut is_late = vec![false; program.width];
        (program.couplings.iter()).for_each(|coupling| is_late[coupling.result] = true);
        for step in &steps {
            varies[step.result] = step.operands.iter().any(|&one| varies[one]);
            is_late[step.result] = step.operands.iter().any(|&one| is_late[one]);
        }
        if program.noises.iter().any(|noise| varies[noise[2]]) {
            return None;
        }

        let reactions = || program.reactions.iter().enumerate();
        let rates: Vec<_> = (program.reactions.iter())
            .map(|one| one.source.map_or(one.flow.result, |_| one.per_member))
            .collect();
        let terms = program.couplings.iter().map(|one| one.term.result);
        let mut needed: BTreeSet<_> = rates.iter().copied().chain(terms).collect();
        for step in steps.iter().rev() {
            if needed.contains(&step.result) {
                needed.extend(step.operands);
            }
        }
        let those = |is_one: &dyn Fn(usize) -> bool| -> Vec<Step> {
            let is_wanted = |step: &&Step| needed.contains(&step.result) && is_one(step.result);
            steps.iter().filter(is_wanted).copied().collect()
        };
        let is_constant = |register| constants.iter().any(|step| step.result == register);
        let from = |source| {
            reactions()
                .filter(move |one| one.1.source == source)
                .map(|one| one.0)
        };
        let infections: Vec<_> = (reactions()
            .filter(|one| network.reactions[one.1.number].infects))
        .filter_map(|(number, reaction)| Some((number, reaction.source?)))
        .collect();
        let is_open = |state| infections.iter().any(|one| one.1 == state);
        let takes_others = reactions().any(|(_, one)| {
            (one.changes.iter())
                .any(|&(state, by)| by < 0.0 && (one.source, by) != (Some(state), -1.0))
                || one.changes.iter().filter(|change| change.1 < 0.0).count() > 1
        });
        Some(Self {
            steps_a_day: steps_a_day.map(f64::from),
            on_numbers: those(&|n| !varies[n] && !is_constant(n)),
            before: those(&|n| varies[n] && !is_late[n]),
            after: those(&|n| is_late[n]),
            sums: (program
                .sums
                .iter()
                .filter(|sum| needed.contains(&sum.0))
                .cloned())
            .collect(),
            exits: (0..states)
                .map(|state| from(Some(state)).collect())
                .collect(),
            is_by_hazard: (0..states)
                .map(|state| steps_a_day.is_some() || is_open(state))
                .collect(),
            sourceless: from(None).collect(),
            may_run_out: takes_others,
            varies,
            drifting,
            rates,
            infections,
            program: Arc::new(program),
        })
    }

    /// The registers that are the same for all particles, at these rates.
    pub fn flows_at(&self, model: &Model, current: &CurrentRates, external: f64) -> Flows<f64> {
        let mut flows = Flows::new(model, Arc::clone(&self.program));
        flows.adopt(model, current, external);
        flows
    }
}

/// Which of the registers that no step gives differ between particles, and those that drift. A
/// drift that is past the last one has a factor of 1.
fn varying_inputs(
    model: &Model,
    program: &Program,
    drifts: &[Range<usize>],
) -> (Vec<bool>, Vec<(usize, usize)>) {
    let (mut varies, mut drifting) = (vec![false; program.width], Vec::new());
    varies[..model.disease.states].fill(true);
    (program.sums.iter()).for_each(|sum| varies[sum.0] = true);
    (program.couplings.iter()).for_each(|coupling| varies[coupling.result] = true);
    (program.noises.iter()).for_each(|noise| varies[noise[1]] = true);
    for &(register, ref constant) in &program.constants {
        let Constant::Node(node) = *constant else {
            continue;
        };
        let positions = match &model.network().nodes[node] {
            Node::Parameter(positions) => &positions[..],
            Node::ExternalForce => &[EXTERNAL_RATE],
            _ => continue,
        };
        let drift_of = |position: &usize| drifts.iter().position(|own| own.contains(position));
        if positions
            .iter()
            .any(|position| drift_of(position).is_some())
        {
            varies[register] = true;
            drifting.extend((0..model.groups()).map(|group| {
                let drift = drift_of(&positions[group % positions.len()]);
                (
                    group * program.width + register,
                    drift.unwrap_or(drifts.len()),
                )
            }));
        }
    }
    (varies, drifting)
}
