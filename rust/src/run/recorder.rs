//! The daily table of a run.

use super::RunState;
use crate::error::Result;
use crate::memory::zeroed;
use crate::model::Model;

#[derive(Clone)]
pub struct Recorder {
    /// Indexed by column, day, group. Rows not yet reached are zero.
    pub table: Vec<f64>,
}

impl Recorder {
    pub fn new(model: &Model) -> Result<Self> {
        zeroed(model.cells()).map(|table| Self { table })
    }

    /// Adds the row of the day that the state has just finished.
    pub fn record(&mut self, model: &Model, state: &mut RunState) {
        let ([_, days, groups], day) = (model.shape(), state.rows - 1 - model.first_day());
        let (tally, disease) = (state.engine.tally(), &model.disease);
        let (shown, width) = (disease.shown(), model.columns.width);
        for own in 0..model.groups() {
            let (row, group) = (tally.row(own), model.reported_group(own));
            let cell = |column: usize| (column * days + day) * groups + group;
            let mut cells = self.table[cell(0)..].iter_mut().step_by(days * groups);
            for values in [&row[..shown], &row[disease.states..width]] {
                (values.iter().zip(&mut cells)).for_each(|(value, cell)| *cell += value);
            }
            for (&column, value) in disease.hidden.iter().zip(&row[shown..]) {
                self.table[cell(column)] += *value;
            }
        }
    }
}
