//! What each published count stands for.
//!
//! Cases come at a rate that changes smoothly ([`trend`]). On each date an agency may publish
//! them, with any that it has held back; hold them back; or publish a count that is wrong. A beam
//! search finds the likeliest such account of a series, with one filter for each account.

mod account;
mod trend;

use account::Account;

/// How many accounts are followed, and how far behind the best, in log weight, one may fall.
const BEAM: usize = 8;
const MARGIN: f64 = 10.0;
/// Rival shares are many, so each has a narrower beam, and is given up once it is so far behind.
const RIVAL_BEAM: usize = 5;
const HOPELESS: f64 = 15.0;
/// Accounts that agree on so many last dates are merged.
const MEMORY: usize = 16;

/// What became of one date's cases. `pyepi/surveillance/reporting/model.py` has the same numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The count is of its own date, and of any dates held just before it.
    Regular,
    /// Some or all came with a later count or, at the end, may yet come.
    Held,
    /// They were never reported.
    Lost,
    /// The count is far too high.
    Backlog,
    /// The count is far too low, or negative.
    Short,
    /// The count is regular, and the first at a new level.
    Jump,
}

/// One series, with an entry for each date.
#[derive(Clone, Copy)]
pub struct Series<'a> {
    /// NaN where there is none.
    pub counts: &'a [f64],
    /// The share of each date's cases that is in, and the deviation of its log.
    pub shares: &'a [f64],
    pub errors: &'a [f64],
    /// The dates that each count covers, where the file says so, and otherwise 0.
    pub spans: &'a [usize],
    /// The days from one date to the next.
    pub step: usize,
    /// The chance beforehand that the next count holds the cases of an odd date without one.
    pub holding: f64,
    /// Multiplies the chances beforehand of a backlog and of a short count.
    pub outliers: f64,
    /// The deviation of a day's change in the growth rate.
    pub bending: f64,
}

/// The likeliest account of one date.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub kind: Kind,
    /// What the earlier dates led one to expect of its report.
    pub expected: f64,
    /// The weight of the accounts that disagree on whether it is an outlier.
    pub dissent: f64,
}

/// One choice of an account.
#[derive(Clone, Copy)]
struct Choice {
    kind: Kind,
    /// Whether the report takes in the dates that were waiting.
    holds: bool,
    expected: f64,
}

/// The choices of every account, each with the position of the one before it.
type Trail = Vec<(usize, Choice)>;

fn advance(beam: Vec<Account>, series: &Series, now: usize, trail: &mut Trail) -> Vec<Account> {
    let mut next = Vec::with_capacity(4 * beam.len());
    for account in beam {
        account.branch(series, now, &mut next);
    }
    // Accounts are large, so it is their positions that are sorted.
    let mut order: Vec<usize> = (0..next.len()).collect();
    order.sort_by(|&a, &b| next[b].0.log_weight.total_cmp(&next[a].0.log_weight));
    let mut kept: Vec<Account> = Vec::with_capacity(BEAM);
    for (account, choice) in order.into_iter().map(|at| &next[at]) {
        if let Some(twin) = kept.iter_mut().find(|one| one.agrees_with(account)) {
            twin.log_weight += (account.log_weight - twin.log_weight).exp().ln_1p();
        } else if kept.len() < BEAM
            && kept
                .first()
                .is_none_or(|best| account.log_weight > best.log_weight - MARGIN)
        {
            let mut account = account.clone();
            trail.push((account.last_choice, *choice));
            account.last_choice = trail.len() - 1;
            kept.push(account);
        }
    }
    kept
}

fn log_evidence(beam: &[Account]) -> f64 {
    let top = beam[0].log_weight;
    top + beam
        .iter()
        .map(|one| (one.log_weight - top).exp())
        .sum::<f64>()
        .ln()
}

/// Returns the likeliest account of each date.
pub fn explain(series: &Series) -> Vec<Verdict> {
    let (dates, mut trail) = (series.counts.len(), Trail::new());
    let beam = (0..dates).fold(vec![Account::default()], |beam, now| {
        advance(beam, series, now, &mut trail)
    });
    let backwards = |account: &Account| {
        let mut at = account.last_choice;
        let trail = &trail;
        (0..dates).map(move |_| {
            let choice = trail[at].1;
            at = trail[at].0;
            choice
        })
    };
    let (mut verdicts, mut holds) = (Vec::with_capacity(dates), true);
    for choice in backwards(&beam[0]) {
        let mut kind = choice.kind;
        match kind {
            Kind::Held if !holds => kind = Kind::Lost,
            Kind::Held => {}
            _ => holds = choice.holds,
        }
        verdicts.push(Verdict {
            kind,
            expected: choice.expected,
            dissent: 0.0,
        });
    }
    let (total, is_outlier) = (log_evidence(&beam), |kind| {
        matches!(kind, Kind::Backlog | Kind::Short)
    });
    for account in &beam[1..] {
        for (verdict, choice) in verdicts.iter_mut().zip(backwards(account)).take(MEMORY) {
            if is_outlier(verdict.kind) != is_outlier(choice.kind) {
                verdict.dissent += (account.log_weight - total).exp();
            }
        }
    }
    verdicts.reverse();
    verdicts
}

/// Returns the log evidence for each rival set of the series' `shares`, which are 1 before their
/// first date that is incomplete. Dates up to there are gone through only once.
pub fn weigh_shares(series: &Series, rivals: &[&[f64]]) -> Vec<f64> {
    let (dates, mut trail) = (series.counts.len(), Trail::new());
    let mut beams = vec![vec![Account::default()]];
    for now in 0..dates {
        beams.push(advance(beams[now].clone(), series, now, &mut trail));
        beams[now + 1].truncate(RIVAL_BEAM);
    }
    let weigh = |shares: &&[f64]| {
        let first = shares
            .iter()
            .position(|&share| share < 1.0)
            .unwrap_or(dates);
        let rival = Series { shares, ..*series };
        let mut beam = beams[first].clone();
        for now in first..dates {
            beam = advance(beam, &rival, now, &mut trail);
            beam.truncate(RIVAL_BEAM);
            if beam[0].log_weight < beams[now + 1][0].log_weight - HOPELESS {
                return log_evidence(&beams[dates]) - HOPELESS;
            }
        }
        log_evidence(&beam)
    };
    rivals.iter().map(weigh).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAYS: usize = 63;

    fn with_series<T>(counts: &[f64], work: impl Fn(&Series) -> T) -> T {
        work(&Series {
            counts,
            shares: &[1.0; DAYS],
            errors: &[0.0; DAYS],
            spans: &[0; DAYS],
            step: 1,
            holding: 0.5,
            outliers: 1.0,
            bending: 0.005,
        })
    }

    /// Returns the dates that are not regular, when these counts replace 100 a day from `first` on.
    fn odd_dates(first: usize, changed: &[f64]) -> Vec<(usize, Kind)> {
        let mut counts = [100.0; DAYS];
        counts[first..first + changed.len()].copy_from_slice(changed);
        let kinds = with_series(&counts, explain)
            .into_iter()
            .map(|one| one.kind);
        (kinds.enumerate().filter(|(_, kind)| *kind != Kind::Regular)).collect()
    }

    #[test]
    fn a_gap_is_held_only_if_the_next_count_has_its_cases() {
        assert_eq!(odd_dates(40, &[f64::NAN, 200.0]), [(40, Kind::Held)]);
        assert_eq!(odd_dates(40, &[f64::NAN, 100.0]), [(40, Kind::Lost)]);
        assert_eq!(odd_dates(40, &[0.0, 200.0]), [(40, Kind::Held)]);
    }

    #[test]
    fn a_single_count_is_wrong_but_a_lasting_one_is_a_new_level() {
        assert_eq!(odd_dates(56, &[900.0]), [(56, Kind::Backlog)]);
        assert_eq!(odd_dates(56, &[-900.0]), [(56, Kind::Short)]);
        assert_eq!(odd_dates(56, &[900.0; 7]), [(56, Kind::Jump)]);
    }

    #[test]
    fn a_fall_undoes_the_count_before_it_only_if_that_was_too_high() {
        assert_eq!(odd_dates(56, &[900.0, -700.0]), [(56, Kind::Held)]);
        assert_eq!(odd_dates(56, &[100.0, -70.0]), [(57, Kind::Short)]);
    }

    #[test]
    fn the_true_shares_have_the_most_evidence() {
        let tail = |kept: f64| -> Vec<f64> {
            let share = |age: usize| 1.0 - kept.powi(age as i32 + 1);
            (0..DAYS).rev().map(share).collect()
        };
        let (whole, short, long) = (tail(0.0), tail(0.5), tail(0.85));
        let counts: Vec<f64> = short.iter().map(|share| (500.0 * share).round()).collect();
        let found = with_series(&counts, |one| weigh_shares(one, &[&whole, &short, &long]));
        assert!(found[1] > found[0].max(found[2]) + 3.0, "{found:?}");
    }
}
