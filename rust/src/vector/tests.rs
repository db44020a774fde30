use fearless_simd::dispatch;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Gamma, Poisson};

use super::*;
use crate::math::operations::{Operation, Value};
use crate::math::random::own_stream;

const LENGTH: usize = 200;
const COLUMNS: usize = 2000;

fn levels() -> Vec<Instructions> {
    let all = Instructions::available().into_iter().map(|one| one.1);
    all.filter(|one| matches!(one, Instructions::Vector(_)))
        .collect()
}

/// Many columns of draws, which must be the same with every set of instructions.
fn drawn(columns: usize, draw: impl Fn(&mut Sampler, &mut OwnStream, &mut [f64])) -> Vec<f64> {
    let with = |instructions, columns: usize| {
        let (mut sampler, mut stream) = (Sampler::new(instructions, LENGTH), own_stream(1, 2, 3));
        let mut all = vec![0.0; LENGTH * columns];
        (all.chunks_mut(LENGTH)).for_each(|out| draw(&mut sampler, &mut stream, out));
        all
    };
    let all = with(Instructions::widest(), columns);
    for instructions in levels() {
        assert_eq!(with(instructions, 10), all[..10 * LENGTH]);
    }
    all
}

/// Pearson's test on bins of about equal chance. `below` is the distribution function.
fn assert_follows(mut draws: Vec<f64>, below: impl Fn(f64) -> f64, what: &str) {
    draws.sort_by(f64::total_cmp);
    let count = draws.len() as f64;
    let tails = [10, 100, draws.len() - 100, draws.len() - 10];
    let places = (1..60).map(|n| n * draws.len() / 60).chain(tails);
    let mut edges: Vec<_> = places.map(|place| draws[place]).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    let shares = edges.iter().map(|&edge| {
        let seen = draws.partition_point(|&draw| draw <= edge);
        (seen as f64, count * below(edge))
    });
    let (mut statistic, mut before) = (0.0, (0.0, 0.0));
    for (seen, expected) in shares.chain([(count, count)]) {
        let (more_seen, more_expected) = (seen - before.0, expected - before.1);
        statistic += (more_seen - more_expected).powi(2) / more_expected.max(1e-9);
        before = (seen, expected);
    }
    let bins = edges.len() as f64;
    assert!(
        statistic < bins + 4.0 * (2.0 * bins).sqrt() + 6.0,
        "{what}: {statistic} in {bins}"
    );
}

#[test]
fn binomial_draws_have_their_chances_whatever_their_neighbours_are() {
    let cases = [
        (1.0, 0.3),
        (0.0, 0.4),
        (30.0, 0.01),
        (7.0, 0.9),
        (59.0, 0.5),
        (61.0, 0.5),
        (500.0, 0.8),
        (1e5, 2.9e-4),
        (1e5, 3.1e-4),
        (1e5, 0.18),
    ];
    let of_lanes = |part: fn(&(f64, f64)) -> f64| -> Vec<f64> {
        cases.iter().map(part).cycle().take(LENGTH).collect()
    };
    let (trials, shares) = (of_lanes(|case| case.0), of_lanes(|case| case.1));
    let rates = of_lanes(|case| -(-case.1).ln_1p() * 4.0);
    let as_shares = Chance::Share(Operand::Each(&shares), 1.0);
    for chance in [as_shares, Chance::Hazard(Operand::Each(&rates), 0.25)] {
        let all = drawn(4 * COLUMNS, |sampler, stream, out| {
            sampler.binomial(stream, Operand::Each(&trials), chance, out);
        });
        for (first, (count, share)) in cases.into_iter().enumerate() {
            let own = all[first..].iter().step_by(cases.len()).copied().collect();
            let law = Binomial::new(share, count as u64).unwrap();
            assert_follows(own, |k| law.cdf(k as u64), &format!("{count}, {share}"));
        }
    }
}

#[test]
fn a_certain_or_impossible_outcome_is_drawn_as_such() {
    let chances = [(0.0, 0.0), (-1.0, 0.0), (f64::NAN, 0.0), (1e300, 50.0)];
    for (value, expected) in chances {
        let same = Operand::Same(value);
        for chance in [Chance::Share(same, 1.0), Chance::Hazard(same, 1.0)] {
            let all = drawn(10, |sampler, stream, out| {
                sampler.binomial(stream, Operand::Same(50.0), chance, out);
            });
            assert!(all.iter().all(|&count| count == expected), "{value}");
        }
    }
}

#[test]
fn poisson_draws_have_their_chances() {
    for mean in [0.02, 3.0, 29.9, 30.0, 110.0, 2e4] {
        let all = drawn(COLUMNS, |sampler, stream, out| {
            sampler.poisson(stream, Operand::Same(2.0 * mean), 0.5, out);
        });
        let law = Poisson::new(mean).unwrap();
        assert_follows(all, |k| law.cdf(k as u64), &format!("{mean}"));
    }
}

#[test]
fn gamma_draws_have_their_distribution() {
    for variance in [0.001, 0.3, 1.0, 1.01, 2.8] {
        let all = drawn(COLUMNS, |sampler, stream, out| {
            sampler.gamma(stream, variance, out);
        });
        let law = Gamma::new(1.0 / variance, 1.0 / variance).unwrap();
        let near_zero = |x: f64| {
            let log_gamma = statrs::function::gamma::ln_gamma(1.0 + 1.0 / variance);
            ((x / variance).ln() / variance - log_gamma).exp()
        };
        // statrs rounds the tiniest values to zero.
        let below = |x| if x < 1e-12 { near_zero(x) } else { law.cdf(x) };
        assert_follows(all, below, &format!("{variance}"));
    }
}

#[test]
fn operations_on_columns_are_those_on_numbers() {
    use Operation::*;
    let (nan, infinity) = (f64::NAN, f64::INFINITY);
    let odd = [0.0, -2.0, 1e-310, 1e300, 800.0, -800.0, nan, infinity];
    let numbers = [[1.0, 0.5, 2.0, 3.7, 1e-9, 1e5, -0.3, 0.976], odd].concat();
    let all = [
        Add, Subtract, Multiply, Divide, Power, Remainder, Min, Max, Less, AtMost, Equal, ForEach,
        Exp, Log, Sqrt, Sin, Cos, Floor, Abs,
    ];
    for (instructions, operation) in levels().into_iter().flat_map(|l| all.map(|o| (l, o))) {
        for &right in &numbers {
            let (operands, mut out) = ([Operand::Each(&numbers), Operand::Same(right)], [0.0; 16]);
            operations::apply(instructions.level(), operation, operands, &mut out);
            for (&left, found) in numbers.iter().zip(out) {
                let expected = left.apply(operation, right);
                let is_same = found == expected || found.is_nan() && expected.is_nan();
                assert!(
                    is_same || (found / expected - 1.0).abs() < 2e-13,
                    "{operation:?} of {left}, {right}: {found}"
                );
            }
        }
    }
}

#[test]
fn logs_and_exponentials_are_within_a_few_units_in_the_last_place() {
    let mut stream = own_stream(4, 5, 6);
    for _ in 0..100_000 {
        let size = 10_f64.powf(stream.random_range(-20.0..2.8));
        let (x, share) = (size * stream.random_range(-1.0..1.0), -size.min(0.5));
        let found = dispatch!(Level::new(), simd => {
            let [x, size, share] = [x, size, share].map(|one| Vector::splat(simd, one));
            let logs = [functions::ln(size), functions::ln_1p(size), functions::ln_1p(share)];
            [functions::exp(x)[0], functions::exp_m1(x)[0], logs[0][0], logs[1][0], logs[2][0]]
        });
        let expected = [x.exp(), x.exp_m1(), size.ln(), size.ln_1p(), share.ln_1p()];
        for (found, expected) in found.into_iter().zip(expected) {
            assert!((found / expected - 1.0).abs() < 1e-15, "{x}, {size}");
        }
    }
}
