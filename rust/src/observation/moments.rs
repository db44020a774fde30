//! A report's mean and variance, given what the model has counted.

use serde::Deserialize;

use super::{Distribution, Report, Series};
use crate::error::{Error, Result};
use crate::math::operations::{Operation, Value};

/// Each term refers only to earlier ones, and the last is the result. It is empty if not given.
#[derive(Clone, Default, Deserialize)]
pub struct Formula(pub Vec<Term>);

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Term {
    Constant(f64),
    /// Its position among the parameters, for each group or for all.
    Parameter(Vec<usize>),
    Time,
    /// What the model has counted over the report's days, and the report's mean.
    Count,
    Mean,
    Apply(Operation, usize, usize),
}

/// Where and when a report is made.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub group: Option<usize>,
    pub day: usize,
    pub parameters: &'a [f64],
}

#[derive(Clone, Copy)]
pub struct Expected {
    pub mean: f64,
    pub variance: f64,
    /// The variance beyond the mean, over the mean squared, and at least zero.
    pub overdispersion: f64,
}

impl Formula {
    pub(super) fn fits(&self, parameters: usize) -> bool {
        self.0.iter().enumerate().all(|(number, term)| match term {
            Term::Parameter(each) => !each.is_empty() && each.iter().all(|&n| n < parameters),
            Term::Apply(_, left, right) => *left.max(right) < number,
            _ => true,
        })
    }

    fn value<V: Value>(&self, setting: Setting, [count, mean]: [V; 2]) -> Option<V> {
        let last = self.0.len().checked_sub(1)?;
        Some(self.term(last, setting, [count, mean]))
    }

    fn term<V: Value>(&self, number: usize, setting: Setting, known: [V; 2]) -> V {
        match self.0[number] {
            Term::Constant(number) => V::of(number),
            Term::Parameter(ref each) => {
                V::of(setting.parameters[each[setting.group.unwrap_or(0) % each.len()]])
            }
            Term::Time => V::of(setting.day as f64),
            Term::Count => known[0],
            Term::Mean => known[1],
            Term::Apply(operation, left, right) => {
                let first = self.term(left, setting, known);
                first.apply(
                    operation,
                    if left == right {
                        first
                    } else {
                        self.term(right, setting, known)
                    },
                )
            }
        }
    }
}

impl Series {
    /// The reports expected for a count, before the share and the report's weight.
    pub fn mean_for<V: Value>(&self, setting: Setting, count: V) -> V {
        self.mean.value(setting, [count; 2]).unwrap_or(count)
    }

    pub fn expected(
        &self,
        report: &Report,
        setting: Setting,
        [count, mean]: [f64; 2],
    ) -> Result<Expected> {
        let own = self.overdispersion / report.span as f64 + self.inverse_dispersion;
        let mut overdispersion = own + report.relative_variance;
        let mut variance = mean + mean * mean * overdispersion;
        let given = match self.distribution {
            Distribution::Binomial => Some(mean * (1.0 - mean / count.max(mean)).max(0.0)),
            _ => self.variance.value(setting, [count, mean]),
        };
        if let Some(given) = given {
            variance = given + mean * mean * report.relative_variance;
            overdispersion = ((variance - mean) / (mean * mean)).max(0.0);
        }
        let is_over = self.distribution == Distribution::Binomial && mean > count + 1e-5;
        for (what, value) in [("mean", mean), ("variance", variance)] {
            if is_over || !(0.0..f64::INFINITY).contains(&value) {
                return Err(Error::Input(format!(
                    "on day {}, where the model counts {count}, the {what} of a report is \
                     {value}. It must be a number from 0 up, and a binomial mean is at most the \
                     count",
                    setting.day
                )));
            }
        }
        Ok(Expected {
            mean,
            variance,
            overdispersion,
        })
    }
}
