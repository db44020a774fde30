//! The particle filter, as Python calls it.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::particles::{Filtered, Options};
use crate::vector::Instructions;

#[derive(FromPyObject)]
pub struct ParticleOptions {
    particles: usize,
    seed: u64,
    threads: usize,
    may_leap: bool,
    pub trajectories: usize,
    instructions: Option<String>,
}

impl ParticleOptions {
    pub fn read(&self) -> PyResult<Options> {
        let is_asked = |name: &str| self.instructions.as_ref().is_none_or(|asked| asked == name);
        let found = Instructions::available()
            .into_iter()
            .find(|one| is_asked(one.0));
        Ok(Options {
            particles: self.particles,
            seed: self.seed,
            threads: self.threads,
            may_leap: self.may_leap,
            instructions: found
                .ok_or_else(|| PyValueError::new_err("no such instructions"))?
                .1,
        })
    }
}

/// (particles, whether in columns, days, variance, trajectories)
pub type Output<'py> = (
    usize,
    bool,
    Bound<'py, PyArray2<f64>>,
    f64,
    Bound<'py, PyArray1<f64>>,
);

pub fn output(py: Python<'_>, found: Filtered) -> PyResult<Output<'_>> {
    let count = found.days.len();
    let days = found
        .days
        .into_flattened()
        .into_pyarray(py)
        .reshape([count, 3])?;
    let trajectories = found.trajectories.into_pyarray(py);
    Ok((
        found.particles,
        found.is_in_columns,
        days,
        found.variance,
        trajectories,
    ))
}

#[pyfunction]
pub fn instruction_sets() -> Vec<&'static str> {
    Instructions::available()
        .into_iter()
        .map(|one| one.0)
        .collect()
}
