use fearless_simd::dispatch;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Gamma, Poisson};

use super::*;
use crate::math::operations::{Operation, Value};
use crate::math::random::own_stream;

const LENGTH: usize = 160;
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
        (49.0, 0.5),
        (51.0, 0.5),
        (500.0, 0.8),
        (1e5, 2.4e-4),
        (1e5, 2.6e-4),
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
    for mean in [0.02, 3.0, 24.9, 25.0, 110.0, 2e4] {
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
        let x = size * stream.random_range(-1.0..1.0);
        let found = dispatch!(Level::new(), simd => {
            let [x, size] = [x, size].map(|one| Vector::splat(simd, one));
            [functions::exp(x)[0], functions::chance_within(size)[0], functions::ln(size)[0]]
        });
        let expected = [x.exp(), -(-size).exp_m1(), size.ln()];
        for (found, expected) in found.into_iter().zip(expected) {
            assert!((found / expected - 1.0).abs() < 1e-15, "{x}, {size}");
        }
    }
}

/// Whatever single precision is sure of must hold for any bits that follow the word's.
#[test]
fn screening_is_sure_only_of_what_double_precision_finds() {
    use crate::math::binomial::{inverse, tried};
    use screening::*;
    let rounds = std::env::var("ROUNDS").map_or(30_000, |text| text.parse().unwrap());
    let (mut stream, mut unsure, mut batch) = (own_stream(7, 8, 9), 0, Batch::default());
    let ends =
        |bits: u32, count: u32| [0.0, 1.0].map(|n| (f64::from(bits) + n) / f64::from(1 << count));
    for round in 0..rounds {
        let chance = [
            0.5 - stream.random::<f64>() / 2.0,
            0.5_f64.powf(stream.random_range(1.0..90.0)),
        ][round % 2];
        let wanted = LARGE_MEAN * 10_f64.powf(stream.random_range(-1.0_f64..1.0).powi(3) * 3.0);
        let trials = (wanted / chance).ceil();
        let (mean, words): (f64, [u32; LANES]) =
            (trials * chance, std::array::from_fn(|_| stream.random()));
        let whole = if mean < LARGE_MEAN { 0.0 } else { mean.floor() };
        (batch.whole[0], batch.rest[0]) = ([whole as f32; LANES], [(mean - whole) as f32; LANES]);
        (
            batch.chance[0],
            batch.words[0],
            batch.rejected[0],
            batch.count,
        ) = ([chance as f32; LANES], words, 0, 1);
        dispatch!(Level::new(), simd => if whole > 0.0 { batch.try_rejection(simd) } else { batch.count_up(simd) });
        let (is_rejected, is_unsure) = (batch.rejected[0], batch.unsure[0]);
        let counts = batch.offset[0].map(|offset| whole + f64::from(offset));
        unsure += is_unsure.count_ones();
        for lane in (0..LANES).filter(|lane| is_unsure >> lane & 1 == 0) {
            let (word, found) = (
                words[lane],
                (is_rejected >> lane & 1 == 0).then_some(counts[lane]),
            );
            if mean < LARGE_MEAN {
                for share in ends(word >> (32 - INVERSION_BITS), INVERSION_BITS) {
                    let expected = inverse(share, trials, chance, || (-chance).ln_1p());
                    assert_eq!(found, Some(expected), "{trials}, {chance}, {word}");
                }
                continue;
            }
            for u in ends(word >> HEIGHT_BITS, PLACE_BITS) {
                for v in ends(word % (1 << HEIGHT_BITS), HEIGHT_BITS) {
                    assert_eq!(
                        found,
                        tried([u - 0.5, v], trials, chance),
                        "{trials}, {chance}, {word}"
                    );
                }
            }
        }
    }
    assert!(
        f64::from(unsure) < 0.005 * (LANES * rounds) as f64,
        "{unsure}"
    );
}
