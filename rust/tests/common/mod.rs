//! Small models, as Python would compile them.

use std::sync::Arc;

use pyepi::model::mixing::{Coupling, Mixing};
use pyepi::model::parameters::{ParameterSchedule, StepFunction};
use pyepi::model::variants::Variants;
use pyepi::model::{ClassRates, Placement, Rates, Values};
use pyepi::{Error, Model};
use serde_json::{Value, json};

/// Columns: S, I, R, inactive, infections, imports.
pub fn sir(population: Value, parameters: &[f64]) -> Value {
    let structure = json!({
        "days": 60,
        "disease": {
            "states": 3, "hidden": [], "added": [], "susceptible": 0, "infected": [1], "dead": [],
            "imports": [[], [[[0, 1]]], []],
            "transitions": [{"from": 1, "to": 2, "flow": 6}],
        },
        "population": population,
        "columns": {
            "width": 6, "first_flow": 4, "inactive": 3, "infections": 4, "imports": 5,
            "doses": 6, "unused_doses": 6, "doses_to_immune": 6,
            "births": 6, "other_deaths": 6,
        },
        "actions": [[70, 0, {"import": {"group": 0, "state": 1, "count": 1}}]],
        "doses": [{"reach": "counted", "moves": [[0, 2, 0]], "forget": []}],
        "campaigns": [{
            "dose": 0, "targets": [[{"group": 0, "coverage": 0.1, "effectiveness": 0.5}]],
            "doses_a_day": 3, "has_goal": true,
        }],
        "triggers": [{
            "intervention": 1, "column": 1, "group": 0, "sign": 1, "start": 1e9, "lift": 2, "delay": 1,
            "begin": 0, "end": 99,
            "values": [{"first": 1, "count": 1, "by": 0.1}],
            "factors": [{"first": 5, "count": 1, "by": 0.5}],
            "actions": [{"vaccinate": 0}],
        }],
    });
    json!({
        "structure": structure, "parameters": parameters, "initial": [0, 1, 1], "step_function": [0, 1, 0, 30, 1, 1],
        "transitions": [1.0], "infectiousness": [0, 1, 0], "routes": [[[0, 1, 1.0]]],
    })
}

pub fn mixed(size: u32, contact_rate: f64) -> Value {
    let groups = json!({"method": "exact", "sizes": [size], "excludes_self": true, "turnover": []});
    sir(
        json!({"counts": groups}),
        &[contact_rate, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0],
    )
}

fn only<T>(variant: T) -> Variants<T> {
    Variants::new(
        vec![0.0],
        vec![Arc::new(variant)],
        vec![],
        Box::new(|_, _| Err(Error::Stopped)),
    )
}

pub fn compile(model: &Value) -> Result<Arc<Model>, Error> {
    let numbers = |key: &str| serde_json::from_value::<Vec<f64>>(model[key].clone()).unwrap();
    let (base, step_function) = (numbers("parameters"), numbers("step_function"));
    let step_function = StepFunction {
        first: step_function[0] as usize,
        count: step_function[1] as usize,
        times: step_function[2..4].to_vec(),
        rows: step_function[4..].to_vec(),
    };
    let parameters = ParameterSchedule {
        most: vec![1e12; base.len()],
        values: vec![],
        factors: vec![step_function],
    };
    let first = numbers("initial");
    let initial = vec![Placement {
        group: first[0] as usize,
        state: first[1] as usize,
        count: first[2],
    }];
    let is_counts = model["structure"]["population"]["counts"].is_object();
    let mixing = Mixing::new(Coupling::Visits, vec![1.0], (&[], &[], &[]), f64::INFINITY)?;
    let diseases = only(Rates {
        number: 0,
        strain_of: vec![0; 3],
        class_of: vec![],
        dispersion: None,
        classes: vec![ClassRates {
            transitions: numbers("transitions"),
            infectiousness: numbers("infectiousness"),
            numbers: vec![],
            routes: serde_json::from_value(model["routes"].clone())
                .map_err(|error| Error::Input(error.to_string()))?,
        }],
    });
    Model::new(
        &model["structure"].to_string(),
        parameters,
        diseases,
        is_counts.then(|| only(mixing)),
        None,
        Values {
            parameters: base,
            disease: None,
            past: None,
            most_attempts: None,
            initial,
        },
    )
    .map(Arc::new)
}

pub fn build(model: &Value) -> Arc<Model> {
    compile(model).unwrap()
}
