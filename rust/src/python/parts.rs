//! The parts that a model is made from. Python keeps them, to use again in the next model.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::error::Error;
use crate::model::mixing::{self, Coupling, Meeting};
use crate::model::parameters::{LISTS, ParameterSchedule, StepFunction};
use crate::model::variants::Variants;
use crate::model::{ClassRates, Placement, Route, Values};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Indices<'py> = PyReadonlyArray1<'py, u32>;
/// (transitions, infectiousness, routes, numbers)
type ClassInput = (Vec<f64>, Vec<f64>, Vec<Vec<Route>>, Vec<f64>);

#[pyclass(frozen, module = "pyepi._engine")]
pub struct Rates(Arc<crate::model::Rates>);

#[pymethods]
impl Rates {
    #[new]
    fn new(
        number: usize,
        strain_of: Vec<usize>,
        class_of: Vec<usize>,
        classes: Vec<ClassInput>,
        dispersion: Option<f64>,
    ) -> Self {
        let class = |(transitions, infectiousness, routes, numbers)| ClassRates {
            transitions,
            infectiousness,
            routes,
            numbers,
        };
        Self(Arc::new(crate::model::Rates {
            number,
            strain_of,
            class_of,
            classes: classes.into_iter().map(class).collect(),
            dispersion,
        }))
    }
}

#[pyclass(frozen, module = "pyepi._engine")]
pub struct Mixing(Arc<mixing::Mixing>);

#[pymethods]
impl Mixing {
    #[new]
    fn new(
        coupling: &str,
        sizes: Vec<f64>,
        links: (Indices<'_>, Indices<'_>, Floats<'_>),
        most_travel: f64,
    ) -> PyResult<Self> {
        let coupling = match coupling {
            "contacts" => Coupling::Contacts,
            "visits" => Coupling::Visits,
            "commuting" => Coupling::Commuting,
            _ => return Err(PyValueError::new_err("unknown coupling")),
        };
        let links = (
            links.0.as_slice()?,
            links.1.as_slice()?,
            links.2.as_slice()?,
        );
        Ok(Self(Arc::new(mixing::Mixing::new(
            coupling,
            sizes,
            links,
            most_travel,
        )?)))
    }

    fn shifts(&self, parameters: Floats<'_>) -> PyResult<usize> {
        Ok(self.0.shifts(self.checked(&parameters)?))
    }

    fn force<'py>(
        &self,
        py: Python<'py>,
        parameters: Floats<'py>,
        prevalence: Floats<'py>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (parameters, groups) = (self.checked(&parameters)?, self.0.sizes.len());
        let shifts = self.0.shifts(parameters);
        let (mut mean, mut in_place) = (vec![0.0; groups], vec![0.0; groups]);
        for shift in 0..shifts {
            let mut values = prevalence.as_array().to_vec();
            values.resize(groups, 0.0);
            Meeting::new(&self.0, parameters, shift).force(&mut values, &mut in_place);
            for (mean, value) in mean.iter_mut().zip(values) {
                *mean += value / shifts as f64;
            }
        }
        Ok(mean.into_pyarray(py))
    }
}

impl Mixing {
    fn checked<'a>(&self, parameters: &'a Floats<'_>) -> PyResult<&'a [f64]> {
        let fitting = |parameters: &&[f64]| parameters.len() >= LISTS + 3 * self.0.sizes.len();
        (parameters.as_slice().ok().filter(fitting))
            .ok_or_else(|| PyValueError::new_err("the parameters do not fit the groups"))
    }
}

/// (first parameter, parameters, times, rows)
type StepFunctionInput<'py> = (usize, usize, Floats<'py>, PyReadonlyArray2<'py, f64>);

/// (most, tracks of values, tracks of factors)
#[derive(FromPyObject)]
pub struct ScheduleInput<'py>(
    Floats<'py>,
    Vec<StepFunctionInput<'py>>,
    Vec<StepFunctionInput<'py>>,
);

impl<'py> ScheduleInput<'py> {
    pub fn py(&self) -> Python<'py> {
        self.0.py()
    }

    pub fn read(self) -> ParameterSchedule {
        let step_function = |(first, count, times, rows): StepFunctionInput| StepFunction {
            first,
            count,
            times: times.as_array().to_vec(),
            rows: rows.as_array().iter().copied().collect(),
        };
        ParameterSchedule {
            most: self.0.as_array().to_vec(),
            values: self.1.into_iter().map(step_function).collect(),
            factors: self.2.into_iter().map(step_function).collect(),
        }
    }
}

/// (group, state, people)
pub type Initial = Vec<(usize, usize, f64)>;

pub fn values(parameters: Vec<f64>, initial: Initial, disease: Option<&Rates>) -> Values {
    let placement = |(group, state, count)| Placement {
        group,
        state,
        count,
    };
    Values {
        parameters,
        initial: initial.into_iter().map(placement).collect(),
        disease: disease.map(|rates| Arc::clone(&rates.0)),
        past: None,
        most_attempts: None,
    }
}

/// A Python class that holds a variant.
pub trait Handle {
    type Part;

    fn part(object: &Bound<'_, PyAny>) -> PyResult<Arc<Self::Part>>;
}

impl Handle for Rates {
    type Part = crate::model::Rates;

    fn part(object: &Bound<'_, PyAny>) -> PyResult<Arc<Self::Part>> {
        Ok(Arc::clone(&object.cast::<Self>()?.get().0))
    }
}

impl Handle for Mixing {
    type Part = mixing::Mixing;

    fn part(object: &Bound<'_, PyAny>) -> PyResult<Arc<Self::Part>> {
        Ok(Arc::clone(&object.cast::<Self>()?.get().0))
    }
}

/// (times, dated variants, triggers, maker)
#[derive(FromPyObject)]
pub struct VariantsInput(Vec<f64>, Vec<Py<PyAny>>, Vec<usize>, Py<PyAny>);

impl VariantsInput {
    pub fn of<H: Handle>(self, py: Python<'_>) -> PyResult<Variants<H::Part>> {
        let Self(times, dated, triggers, maker) = self;
        let dated = dated.iter().map(|object| H::part(object.bind(py)));
        let make = move |piece: usize, holding: &[usize]| {
            Python::attach(|py| {
                let made = maker.bind(py).call1((piece, holding));
                made.and_then(|object| H::part(&object)).map_err(|error| {
                    if error.is_instance_of::<PyMemoryError>(py) {
                        Error::Memory
                    } else {
                        Error::Input(error.value(py).to_string())
                    }
                })
            })
        };
        Ok(Variants::new(
            times,
            dated.collect::<PyResult<_>>()?,
            triggers,
            Box::new(make),
        ))
    }
}
