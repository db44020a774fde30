//! The deterministic limit. The solver starts afresh with each stretch, so it cannot step over a
//! change, and the day's flows are integrated along with the states.

use std::cell::RefCell;

use ivp::methods::{DOPRI5, RADAU};
use ivp::prelude::{ControlFlag, FirstOrderSystem, MatrixStorage, Status, StepInterpolant};
use ivp::solout::SolOut;

use super::census::Census;
use super::force::{Force, transitions};
use crate::engine::{Control, Engine, Stretch, Tally};
use crate::error::{Result, require};
use crate::model::{Action, Model, Regime};

const RELATIVE_TOLERANCE: f64 = 1e-8;
const ABSOLUTE_TOLERANCE: f64 = 1e-10;
/// Explicit steps in one stretch after which the problem counts as stiff.
const STEPS_BEFORE_STIFF: usize = 2000;
/// The implicit solver factorises a dense matrix of this order.
const LARGEST_IMPLICIT: usize = 300;

pub struct Ode {
    census: Census,
    force: Force,
    next_step: f64,
    stiff: bool,
}

struct System<'a> {
    stretch: Stretch<'a>,
    force: RefCell<&'a mut Force>,
}

impl FirstOrderSystem for System<'_> {
    fn derivative(&self, _: f64, cells: &[f64], slopes: &mut [f64]) {
        let (Stretch { model, regime, .. }, mut force) = (self.stretch, self.force.borrow_mut());
        force.update(model, regime, cells);
        slopes.fill(0.0);
        let stride = model.columns.width + 1;
        for (group, (row, slope)) in cells
            .chunks(stride)
            .zip(slopes.chunks_mut(stride))
            .enumerate()
        {
            let exits = transitions(model, regime).chain(force.infections(model, group));
            exits.for_each(|(rate, [from, to, flow])| {
                let moving = rate * row[from];
                slope[from] -= moving;
                slope[to] += moving;
                slope[flow] += moving;
            });
        }
    }
}

/// Keeps the latest solution, and passes on a request to stop.
struct Latest<'a>(Vec<f64>, &'a Control);

impl SolOut for Latest<'_> {
    fn solout(
        &mut self,
        _: f64,
        _: &mut f64,
        cells: &mut [f64],
        _: Option<&StepInterpolant>,
    ) -> ControlFlag {
        self.0.copy_from_slice(cells);
        self.1
            .check()
            .map_or(ControlFlag::Interrupt, |()| ControlFlag::Continue)
    }
}

impl Ode {
    pub fn new(census: Census) -> Self {
        Self {
            census,
            force: Force::default(),
            next_step: 0.1,
            stiff: false,
        }
    }
}

impl Engine for Ode {
    fn act(&mut self, model: &Model, action: &Action, _: f64, _: &Control) -> Result<()> {
        self.census.act(model, action, None);
        Ok(())
    }

    fn adopt(&mut self, model: &Model, regime: &Regime) {
        self.force = Force::new(model, regime, &self.census);
        self.stiff = false;
    }

    fn advance(&mut self, stretch: Stretch) -> Result<()> {
        let (length, cells) = (stretch.end - stretch.start, &mut self.census.tally.cells);
        if length < 1e-12 {
            return Ok(());
        }
        let system = System {
            stretch,
            force: RefCell::new(&mut self.force),
        };
        let mut latest = Latest(cells.clone(), stretch.control);
        let small = cells.len() <= LARGEST_IMPLICIT;
        let solved = loop {
            let (relative, absolute) = (RELATIVE_TOLERANCE.into(), ABSOLUTE_TOLERANCE.into());
            let outcome = if self.stiff {
                // The default storage leaves the mass matrix at zero.
                let solver = RADAU {
                    mass_storage: MatrixStorage::Identity,
                    ..RADAU::default()
                };
                solver.solve(
                    &system,
                    0.0,
                    cells,
                    length,
                    relative,
                    absolute,
                    Some(&mut latest),
                )
            } else {
                let solver = DOPRI5 {
                    first_step: Some(self.next_step.min(length)),
                    max_steps: if small {
                        STEPS_BEFORE_STIFF
                    } else {
                        usize::MAX
                    },
                    stiff_test: usize::MAX,
                    dense_output: false,
                    ..DOPRI5::default()
                };
                solver.solve(
                    &system,
                    0.0,
                    cells,
                    length,
                    relative,
                    absolute,
                    Some(&mut latest),
                )
            };
            stretch.control.check()?;
            match outcome {
                Ok(end) if end.status == Status::Success => {
                    self.next_step = end.h.max(1e-6);
                    break latest.0.iter().all(|value| value.is_finite());
                }
                _ if small && !self.stiff => self.stiff = true,
                _ => break false,
            }
        };
        require(
            solved,
            "the ODE solver failed, as the rates are too extreme; try another method",
        )?;
        for (cell, value) in cells.iter_mut().zip(latest.0) {
            // A state that empties can overshoot zero by the tolerance.
            *cell = value.max(0.0);
        }
        Ok(())
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.census.tally
    }
}
