//! The filter and its smoother, on a model whose moments are known: people who only recover.

mod common;

use std::sync::Arc;

use pyepi::kalman::{predict, smooth};
use pyepi::observation::{FilterInput, Report, Series};
use pyepi::{Control, Model};
use serde_json::json;

const ILL: f64 = 10_000.0;
const COUNTED: f64 = 6_800.0;
const RATE: f64 = 0.2;
const CELLS: usize = 6;

fn recovering() -> Arc<Model> {
    let mut model = common::mixed(20_000, 0.0);
    model["structure"]["population"]["counts"]["method"] = json!("ode");
    model["initial"] = json!([0, 1, ILL]);
    model["transitions"] = json!([RATE]);
    common::build(&model)
}

fn ill_on(day: i64) -> Report {
    Report {
        series: 0,
        group: None,
        day,
        span: 1,
        count: COUNTED,
        weight: 1.0,
        relative_variance: 0.0,
    }
}

fn asking(reports: &[Report]) -> FilterInput<'_> {
    let series = Series {
        columns: vec![1],
        share: 1.0,
        ..Series::default()
    };
    FilterInput {
        days: 2,
        reports,
        shift: 0,
        arrivals: &[],
        series: vec![series],
        drifts: vec![],
        process_noise: Some(1.0),
        start: None,
        returns: vec![],
    }
}

/// Of those still ill on a day, who are binomial.
fn moments(day: f64) -> (f64, f64) {
    let share = (-RATE * day).exp();
    (ILL * share, ILL * share * (1.0 - share))
}

#[test]
fn a_report_is_predicted_with_the_epidemics_chance_and_its_own() {
    let found = predict(&recovering(), &asking(&[ill_on(2)]), &Control::default()).unwrap();
    let ([mean, variance, _], (ill, process_noise)) = (found[0], moments(2.0));
    assert!((mean / ill - 1.0).abs() < 1e-4, "{mean}");
    assert!(
        (variance / (process_noise + ill) - 1.0).abs() < 0.01,
        "{variance}"
    );
}

#[test]
fn smoothed_courses_keep_their_people_and_overdispersion_as_the_filter_expects() {
    let (model, reports, control, draws) = (recovering(), [ill_on(2)], Control::default(), 4000);
    let [mean, variance, _] = predict(&model, &asking(&reports), &control).unwrap()[0];
    let found = smooth(&model, &asking(&reports), (1, 0, draws), &control).unwrap();
    assert_eq!(found.shape, [draws + 1, 3, CELLS]);
    for row in found.values.chunks(CELLS) {
        assert!((row[..3].iter().sum::<f64>() - 20_000.0).abs() < 1e-6);
    }
    let ill: Vec<_> = (found.values.chunks(3 * CELLS))
        .map(|trajectory| trajectory[2 * CELLS + 1])
        .collect();
    // The report's own variance is its mean.
    let gain = 1.0 - mean / variance;
    let (centre, spread) = (mean + gain * (COUNTED - mean), gain * mean);
    assert!((ill[0] - centre).abs() < 1e-3, "{}", ill[0]);
    let squares = ill[1..].iter().map(|n| (n - centre).powi(2));
    let ratio = squares.sum::<f64>() / draws as f64 / spread;
    assert!(
        (ratio - 1.0).abs() < 4.0 * (2.0 / draws as f64).sqrt(),
        "{ratio}"
    );
}

#[test]
fn reports_out_of_order_are_refused() {
    let reports = [ill_on(2), ill_on(1)];
    assert!(predict(&recovering(), &asking(&reports), &Control::default()).is_err());
}
