//! A filter's input, as Python gives it.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::observation::{Distribution, Drift, FilterInput, Formula, Report, Series, Start};

/// Made once, since a fit asks about the same reports hundreds of times.
#[pyclass(frozen, module = "pyepi._engine")]
pub struct Reports(Vec<Report>);

#[pymethods]
impl Reports {
    #[new]
    fn new(rows: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let report = |row: Vec<f64>| match row[..] {
            [series, group, day, span, count, weight, relative_variance] => Ok(Report {
                series: series as usize,
                group: (group >= 0.0).then_some(group as usize),
                day: day as i64,
                span: span as i64,
                count,
                weight,
                relative_variance,
            }),
            _ => Err(PyValueError::new_err("a report has seven numbers")),
        };
        let rows = rows.as_array();
        let reports = rows.outer_iter().map(|row| report(row.to_vec()));
        reports.collect::<PyResult<_>>().map(Self)
    }
}

#[derive(FromPyObject)]
struct SeriesInput {
    columns: Vec<usize>,
    share: f64,
    lag: f64,
    overdispersion: f64,
    inverse_dispersion: f64,
    drift: Option<usize>,
    /// The distribution, and the formulas of the mean and the variance, in JSON.
    law: String,
}

impl SeriesInput {
    fn read(&self) -> PyResult<Series> {
        let (distribution, mean, variance): (Distribution, Formula, Formula) =
            serde_json::from_str(&self.law).map_err(|e| PyValueError::new_err(e.to_string()))?;
        Ok(Series {
            columns: self.columns.clone(),
            share: self.share,
            lag: self.lag,
            overdispersion: self.overdispersion,
            inverse_dispersion: self.inverse_dispersion,
            drift: self.drift,
            distribution,
            mean,
            variance,
        })
    }
}

/// (first parameter, parameters, group, start, step)
type DriftInput = (usize, usize, Option<usize>, f64, f64);
/// (day, levels)
type StartInput = (usize, Vec<(Option<usize>, f64)>);

#[derive(FromPyObject)]
pub struct FilterArguments<'py> {
    days: usize,
    reports: Bound<'py, Reports>,
    shift: i64,
    arrivals: PyReadonlyArray1<'py, f64>,
    series: Vec<SeriesInput>,
    drifts: Vec<DriftInput>,
    process_noise: Option<f64>,
    start: Option<StartInput>,
    returns: Vec<StartInput>,
}

impl FilterArguments<'_> {
    pub fn read(&self) -> PyResult<FilterInput<'_>> {
        let drift = |&(first, count, group, start, step): &DriftInput| Drift {
            first,
            count,
            group,
            start,
            step,
        };
        let start = |(day, levels): StartInput| Start { day, levels };
        Ok(FilterInput {
            days: self.days,
            reports: &self.reports.get().0,
            shift: self.shift,
            arrivals: self.arrivals.as_slice()?,
            series: self
                .series
                .iter()
                .map(SeriesInput::read)
                .collect::<PyResult<_>>()?,
            drifts: self.drifts.iter().map(drift).collect(),
            process_noise: self.process_noise,
            start: self.start.clone().map(start),
            returns: self.returns.iter().cloned().map(start).collect(),
        })
    }
}
