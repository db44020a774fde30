//! This folder holds all of PyO3. `pyepi/_engine.pyi` describes the same interface.

mod gamma;
mod next_generation;
mod observation;
mod particles;
mod parts;
mod reporting;
mod run;
mod town;

use std::sync::Arc;

use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArray3, PyArray4, PyArrayMethods, PyReadonlyArray2,
    PyReadonlyArray3, PyReadonlyArray4,
};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::engines::town::early_spread;
use crate::engines::{Case, Control};
use crate::error::{Error, Result};
use crate::kalman::{predict, retrace, smooth};
use crate::model::{DriftPath, Past};
use crate::particles::filter;
use crate::run::ensemble::{simulate, supervise};
use crate::run::steering::steer;
use crate::transmission::transmission;
use next_generation::NextGeneration;
use observation::{FilterArguments, Reports};
use particles::ParticleOptions;
use parts::{Initial, Mixing, Rates, ScheduleInput, VariantsInput, values};
use run::Run;
use town::Blueprint;

pyo3::create_exception!(pyepi._engine, OutOfRange, PyValueError);
pyo3::create_exception!(pyepi._engine, BadRate, PyValueError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::OutOfRange { time, triggers } => OutOfRange::new_err((time, triggers)),
            Error::BadRate(bad) => BadRate::new_err((
                bad.label, bad.time, bad.group, bad.rate, bad.flow, bad.counts,
            )),
            Error::Memory => PyMemoryError::new_err(()),
            _ => PyValueError::new_err(error.to_string()),
        }
    }
}

/// Runs `work` without the GIL. Ctrl-C, or an exception from `on_progress`, stops it.
fn interruptible<T: Send>(
    py: Python<'_>,
    on_progress: Option<Py<PyAny>>,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> PyResult<T> {
    let poll = |control: &Control| {
        Python::attach(|py| {
            py.check_signals()?;
            match &on_progress {
                Some(callback) => callback.call1(py, (control.rows(),)).map(drop),
                None => Ok(()),
            }
        })
    };
    Ok(py.detach(|| supervise(work, poll))??)
}

fn line_list<'py>(py: Python<'py>, cases: &[Case]) -> PyResult<Bound<'py, PyDict>> {
    let column = |field: fn(&Case) -> i64| PyArray1::from_iter(py, cases.iter().map(field));
    let columns = PyDict::new(py);
    columns.set_item(
        "time",
        PyArray1::from_iter(py, cases.iter().map(|c| c.time)),
    )?;
    columns.set_item("person", column(|c| c.person.into()))?;
    columns.set_item("household", column(|c| c.household.into()))?;
    columns.set_item("group", column(|c| c.group.into()))?;
    columns.set_item("state", column(|c| c.state.into()))?;
    columns.set_item("infector", column(|c| c.source.map_or(-1, |s| s.0.into())))?;
    columns.set_item("level", column(|c| c.source.map_or(-1, |s| s.1.into())))?;
    Ok(columns)
}

#[pyclass(frozen, module = "pyepi._engine")]
struct Model(Arc<crate::Model>);

/// (trigger, first day, day lifted)
type Spells = Vec<(usize, usize, Option<usize>)>;

fn spells(spells: &[crate::Spell]) -> Spells {
    spells.iter().map(|s| (s.trigger, s.start, s.end)).collect()
}

/// Tables, then each run's events, discarded attempts, spells of triggers and line list.
type Runs<'py> = (
    Bound<'py, PyArray4<f64>>,
    Vec<u64>,
    Vec<u16>,
    Vec<Spells>,
    Vec<Bound<'py, PyDict>>,
);

/// Infections by (run, day, group, state), the next ones, and rows of (run, day, variant, share
/// of the day).
type Transmission<'py> = (
    Bound<'py, PyArray1<f64>>,
    Bound<'py, PyArray1<f64>>,
    Bound<'py, PyArray2<f64>>,
);

/// Factors on the contact rate by day, then a run's table.
type Steered<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray3<f64>>);

#[pymethods]
impl Model {
    #[new]
    fn new(
        json: &str,
        parameters: ScheduleInput<'_>,
        diseases: VariantsInput,
        mixings: Option<VariantsInput>,
        blueprint: Option<&Blueprint>,
        base: Vec<f64>,
        initial: Initial,
    ) -> PyResult<Self> {
        let py = parameters.py();
        let diseases = diseases.of::<Rates>(py)?;
        let mixings = mixings.map(|input| input.of::<Mixing>(py)).transpose()?;
        let model = crate::Model::new(
            json,
            parameters.read(),
            diseases,
            mixings,
            blueprint.map(|town| Arc::clone(&town.0)),
            values(base, initial, None),
        )?;
        Ok(Self(Arc::new(model)))
    }

    fn with_values(
        &self,
        base: Vec<f64>,
        initial: Initial,
        disease: Option<&Rates>,
    ) -> PyResult<Self> {
        Ok(Self(Arc::new(
            self.0.with_values(values(base, initial, disease))?,
        )))
    }

    fn with_most_attempts(&self, most: u16) -> PyResult<Self> {
        let mut values = self.0.values.clone();
        values.most_attempts = Some(most);
        Ok(Self(Arc::new(self.0.with_values(values)?)))
    }

    fn with_past(
        &self,
        extent: (usize, usize, usize),
        cells: PyReadonlyArray3<'_, f64>,
        drifts: Vec<(usize, usize, Vec<f64>, bool)>,
    ) -> PyResult<Self> {
        let drift_path = |(first, count, factors, follows_interventions)| DriftPath {
            first,
            count,
            factors,
            follows_interventions,
        };
        let past = Past {
            first_day: extent.0,
            last_day: extent.1,
            interventions: extent.2,
            cells: cells.as_array().iter().copied().collect(),
            drifts: drifts.into_iter().map(drift_path).collect(),
        };
        Ok(Self(Arc::new(self.0.with_past(past)?)))
    }

    /// It takes too little time to need interrupting.
    fn steer<'py>(
        &self,
        py: Python<'py>,
        infections: Vec<f64>,
        bounds: (f64, f64),
    ) -> PyResult<Steered<'py>> {
        let bounds = bounds.0..=bounds.1;
        let found = py.detach(|| steer(&self.0, &infections, bounds, &Control::default()))?;
        let table = found.table.into_pyarray(py).reshape(self.0.shape())?;
        Ok((found.factors.into_pyarray(py), table))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        input: FilterArguments<'py>,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let input = input.read()?;
        let found = interruptible(py, on_progress, |c| predict(&self.0, &input, c))?;
        let rows = found.len();
        found.into_flattened().into_pyarray(py).reshape([rows, 3])
    }

    fn filter_particles<'py>(
        &self,
        py: Python<'py>,
        input: FilterArguments<'py>,
        options: ParticleOptions,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<particles::Output<'py>> {
        let (input, own) = (input.read()?, options.read()?);
        let work = |c: &Control| filter(&self.0, &input, own, options.trajectories, c);
        particles::output(py, interruptible(py, on_progress, work)?)
    }

    fn smooth<'py>(
        &self,
        py: Python<'py>,
        input: FilterArguments<'py>,
        draws: (u64, u32, usize),
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let input = input.read()?;
        let found = interruptible(py, on_progress, |c| smooth(&self.0, &input, draws, c))?;
        found.values.into_pyarray(py).reshape(found.shape)
    }

    fn retrace<'py>(
        &self,
        py: Python<'py>,
        input: FilterArguments<'py>,
        trajectory: PyReadonlyArray2<'py, f64>,
        gains: Vec<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (input, trajectory) = (input.read()?, trajectory.as_slice()?);
        let logs = interruptible(py, None, |c| {
            retrace(&self.0, &input, (trajectory, &gains), c)
        })?;
        (logs.into_pyarray(py)).reshape([input.days + 1, input.drifts.len()])
    }

    fn parameters_by_day(&self, days: usize, positions: Vec<usize>) -> PyResult<Vec<Vec<f64>>> {
        let holds = vec![false; self.0.triggers.len()];
        let on = |day: usize| -> Result<Vec<f64>> {
            let rates = self.0.rates_at(day as f64, &holds)?;
            Ok((positions
                .iter()
                .filter_map(|&n| rates.parameters().get(n).copied()))
            .collect())
        };
        Ok((0..days).map(on).collect::<Result<_>>()?)
    }

    fn early_spread(
        &self,
        py: Python<'_>,
        scale: f64,
        cases: usize,
    ) -> PyResult<(f64, Vec<f64>, f64)> {
        let found = interruptible(py, None, |c| early_spread(&self.0, scale, cases, c))?;
        let attack_rate = found.housemates_infected / found.housemates;
        Ok((found.r0, found.infections, attack_rate))
    }

    fn next_generation(&self, trace: f64) -> PyResult<NextGeneration> {
        NextGeneration::of(&self.0, trace)
    }

    fn transmission<'py>(
        &self,
        py: Python<'py>,
        people: PyReadonlyArray4<'py, f64>,
        spells: Vec<Spells>,
    ) -> PyResult<Transmission<'py>> {
        let people = people.as_array();
        let (mut infections, mut next, mut diseases) = (Vec::new(), Vec::new(), Vec::new());
        for (run, (people, spells)) in people.outer_iter().zip(spells).enumerate() {
            py.check_signals()?;
            let spell = |(trigger, start, end)| crate::Spell {
                trigger,
                start,
                end,
            };
            let spells: Vec<_> = spells.into_iter().map(spell).collect();
            let people = people.as_standard_layout();
            let found = transmission(&self.0, people.as_slice().unwrap_or_default(), &spells)?;
            infections.extend(found.infections);
            next.extend(found.next_infections);
            for (day, number, share) in found.diseases {
                diseases.extend([run as f64, day as f64, number as f64, share]);
            }
        }
        let rows = diseases.len() / 4;
        Ok((
            infections.into_pyarray(py),
            next.into_pyarray(py),
            diseases.into_pyarray(py).reshape([rows, 4])?,
        ))
    }

    #[pyo3(signature = (seed, first, stop, threads, on_progress=None))]
    fn simulate<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        first: u32,
        stop: u32,
        threads: usize,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Runs<'py>> {
        let work = |control: &Control| simulate(&self.0, seed, first..stop, threads, control);
        let ensemble = interruptible(py, on_progress, work)?;
        let (records, [columns, days, groups]) = (ensemble.records, self.0.shape());
        let listed = records.iter().any(|record| !record.cases.is_empty());
        Ok((
            (ensemble.tables.into_pyarray(py)).reshape([records.len(), columns, days, groups])?,
            records.iter().map(|record| record.events).collect(),
            records.iter().map(|record| record.discarded).collect(),
            records
                .iter()
                .map(|record| spells(&record.spells))
                .collect(),
            (records.iter().filter(|_| listed))
                .map(|record| line_list(py, &record.cases))
                .collect::<PyResult<_>>()?,
        ))
    }

    fn surviving_attempt(
        &self,
        py: Python<'_>,
        seed: u64,
        run: u32,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<u16> {
        if self.0.discard_extinct_before.is_none() {
            return Ok(0);
        }
        let work = |control: &Control| crate::Run::start(&self.0, seed, run, control);
        Ok(interruptible(py, on_progress, work)?.discarded())
    }

    #[pyo3(signature = (seed, run, attempt=0, on_progress=None))]
    fn start(
        &self,
        py: Python<'_>,
        seed: u64,
        run: u32,
        attempt: u16,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Run> {
        let work = |control: &Control| crate::Run::attempt(&self.0, seed, run, attempt, control);
        Ok(Run {
            run: interruptible(py, on_progress, work)?,
            shape: self.0.shape(),
        })
    }
}

#[pyclass(module = "pyepi._engine")]
#[derive(Default)]
struct Summary(crate::math::summary::Summary);

#[pymethods]
impl Summary {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn add(&mut self, py: Python<'_>, runs: PyReadonlyArray2<'_, f64>) -> PyResult<()> {
        let runs = runs.as_array();
        let values = runs.as_standard_layout();
        let values = values.as_slice().unwrap_or_default();
        Ok(py.detach(|| self.0.add(values, runs.ncols()))?)
    }

    fn statistics<'py>(
        &self,
        py: Python<'py>,
        levels: Vec<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let values = py.detach(|| self.0.statistics(&levels));
        let width = 2 + levels.len();
        let cells = values.len() / width;
        values.into_pyarray(py).reshape([cells, width])
    }
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("OutOfRange", module.py().get_type::<OutOfRange>())?;
    module.add("BadRate", module.py().get_type::<BadRate>())?;
    module.add_function(wrap_pyfunction!(gamma::gamma_cdf, module)?)?;
    module.add_function(wrap_pyfunction!(gamma::gamma_quantiles, module)?)?;
    module.add_function(wrap_pyfunction!(reporting::explain_counts, module)?)?;
    module.add_function(wrap_pyfunction!(reporting::evidence_for_shares, module)?)?;
    module.add_function(wrap_pyfunction!(particles::instruction_sets, module)?)?;
    module.add_class::<Blueprint>()?;
    module.add_class::<Mixing>()?;
    module.add_class::<NextGeneration>()?;
    module.add_class::<Rates>()?;
    module.add_class::<Reports>()?;
    module.add_class::<Model>()?;
    module.add_class::<Run>()?;
    module.add_class::<Summary>()
}
