//! The model of reporting, on arrays by group and date.

use numpy::{IntoPyArray, PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray2};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::reporting::{Series, Verdict, explain, weigh_shares};

/// The fields of `Series`, with a row for each group.
#[derive(FromPyObject)]
pub struct Published<'py> {
    counts: PyReadonlyArray2<'py, f64>,
    shares: PyReadonlyArray2<'py, f64>,
    errors: PyReadonlyArray2<'py, f64>,
    spans: Vec<usize>,
    step: usize,
    holding: f64,
    outliers: f64,
    bending: f64,
}

impl Published<'_> {
    fn each(&self) -> PyResult<Vec<Series<'_>>> {
        let shape = self.counts.as_array().dim();
        let others = [self.shares.as_array().dim(), self.errors.as_array().dim()];
        if others != [shape; 2] || self.spans.len() != shape.1 || shape.1 == 0 {
            return Err(PyValueError::new_err("the arrays must have the same dates"));
        }
        let rows = (self.counts.as_slice()?.chunks(shape.1))
            .zip(self.shares.as_slice()?.chunks(shape.1))
            .zip(self.errors.as_slice()?.chunks(shape.1));
        let series = |((counts, shares), errors)| Series {
            counts,
            shares,
            errors,
            spans: &self.spans,
            step: self.step,
            holding: self.holding,
            outliers: self.outliers,
            bending: self.bending,
        };
        Ok(rows.map(series).collect())
    }
}

/// Joins what `work` gives for each series. The pool is its own, as a global one breaks in a fork.
fn over_series(each: &[Series], work: impl Fn(&Series) -> Vec<f64> + Sync) -> PyResult<Vec<f64>> {
    if let [only] = each {
        return Ok(work(only));
    }
    let pool = rayon::ThreadPoolBuilder::new().build();
    let pool =
        pool.map_err(|error| PyOSError::new_err(format!("cannot start threads: {error}")))?;
    Ok(pool.install(|| each.par_iter().flat_map_iter(&work).collect()))
}

#[pyfunction]
pub fn explain_counts<'py>(
    py: Python<'py>,
    published: Published<'py>,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    let each = published.each()?;
    let verdicts = |series: &Series| {
        let numbers = |one: Verdict| [f64::from(one.kind as u8), one.expected, one.dissent];
        explain(series).into_iter().flat_map(numbers).collect()
    };
    let values = py.detach(|| over_series(&each, verdicts))?;
    values
        .into_pyarray(py)
        .reshape([each.len(), published.spans.len(), 3])
}

#[pyfunction]
pub fn evidence_for_shares<'py>(
    py: Python<'py>,
    published: Published<'py>,
    rivals: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (each, dates) = (published.each()?, published.spans.len());
    let rivals: Vec<_> = rivals.as_slice()?.chunks_exact(dates).collect();
    let values = py.detach(|| over_series(&each, |series| weigh_shares(series, &rivals)))?;
    Ok(values.into_pyarray(py))
}
