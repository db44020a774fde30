//! One account of a series so far, and the ways in which it may go on.

use super::trend::{ODD, Prediction, Trend};
use super::{Choice, Kind, MEMORY, Series};

/// The chances beforehand that a day's report is a backlog, or falls short; and that a day's level jumps.
const BACKLOG: f64 = 0.004;
const SHORT: f64 = 0.002;
const JUMP: f64 = 2e-4;
/// The chance a day that a level which fell suddenly, as over a holiday, returns to where it was.
const RECOVERY: f64 = 0.02;
/// The chance of no report on a date that usually has one.
const SILENCE: f64 = 0.004;
/// The chances that the report after an outlier is one too, and that a pause in reporting goes on.
const AGAIN: f64 = 0.1;
const PAUSE_GOES_ON: f64 = 0.5;
/// The chance a day that counts go on falling short, with the rest held back.
const TRICKLE_GOES_ON: f64 = 0.75;
/// The largest share of its cases in a count whose rest is lost, and in one whose rest comes later.
const MOST_IN_A_SHORT_COUNT: f64 = 0.5;
const MOST_IN_A_LATE_COUNT: f64 = 0.8;
/// The median of the log of a backlog over what was expected.
const USUAL_BACKLOG: f64 = 1.6;
/// Where a week has fewer cases than this, a spike is more likely an outbreak than a backlog.
const FEW_CASES: f64 = 15.0;

#[derive(Clone, Default)]
pub struct Account {
    pub log_weight: f64,
    /// Its position in the trail.
    pub last_choice: usize,
    trend: Trend,
    /// The last choices, four bits each.
    recent: u64,
    last_kind: Option<Kind>,
    /// The dates since the last report, and what was published on them all the same.
    waiting: usize,
    trickle: Option<f64>,
    /// How likely the first of those was to have no report.
    first_silence: f64,
    /// The share of recent dates that had no report: by weekday, and of all.
    weekday_habit: [f64; 7],
    habit: f64,
}

/// A count, taken to be of the `span` dates up to `now`.
struct Report {
    now: usize,
    span: usize,
    count: f64,
    /// The chance beforehand of a report with that span.
    chance: f64,
    predicted: Prediction,
}

type Branches = Vec<(Account, Choice)>;

impl Account {
    pub fn agrees_with(&self, other: &Self) -> bool {
        const _: () = assert!(4 * MEMORY == u64::BITS as usize);
        (self.recent, self.waiting) == (other.recent, other.waiting)
    }

    /// Adds every account that goes on from this one and could explain the count of date `now`.
    pub fn branch(mut self, series: &Series, now: usize, next: &mut Branches) {
        self.trend.advance(series.step, series.bending);
        let count = series.counts[now];
        let silence = self.chance_of_silence(series, now);
        if count.is_nan() {
            return self.wait(series, now, 1.0, next);
        }
        if let given @ 1.. = series.spans[now] {
            return self.close(series, now, given.min(self.waiting + 1), 1.0, next);
        }
        // Zeros for over a week before any report are the time before an outbreak.
        let may_wait = count == 0.0 && (self.last_kind.is_some() || self.waiting < 6);
        if may_wait && (self.waiting > 0 || silence > 0.1 || self.trend.weekly_cases() > 4.0) {
            self.wait(series, now, silence, next);
        }
        let mut holding = 0.0;
        // Dates without a count before the first are no part of the series.
        let has_begun = self.last_kind.is_some() || (now > 0 && !series.counts[now - 1].is_nan());
        if self.waiting > 0 && series.holding > 0.0 && has_begun {
            // What is left out by a schedule is nearly always in the next report.
            let is_usual = (2.0 * self.first_silence).min(1.0);
            holding = series
                .holding
                .max(1.98 * series.holding.min(0.5) * is_usual);
            holding = if self.trickle.is_some() { 1.0 } else { holding };
            self.close(
                series,
                now,
                self.waiting + 1,
                (1.0 - silence) * holding,
                next,
            );
        }
        if holding < 1.0 {
            self.close(series, now, 1, (1.0 - silence) * (1.0 - holding), next);
        }
    }

    fn chance_of_silence(&self, series: &Series, now: usize) -> f64 {
        let by_weekday = if series.step == 1 {
            self.weekday_habit[now % 7]
        } else {
            self.habit
        };
        // A series has yet to show its schedule in its first weeks.
        let at_first = 0.1 / (1.0 + now as f64 / 3.0);
        let goes_on = if self.waiting > 0 && self.first_silence < 0.4 {
            PAUSE_GOES_ON
        } else {
            0.0
        };
        (0.8 * by_weekday + 0.2 * self.habit)
            .max(SILENCE + at_first)
            .max(goes_on)
            .min(0.95)
    }

    /// Takes the date's cases, or the rest of them, to be still to come.
    fn wait(&self, series: &Series, now: usize, chance: f64, next: &mut Branches) {
        let (mut account, count) = (self.clone(), series.counts[now]);
        if self.waiting == 0 {
            account.first_silence = self.chance_of_silence(series, now);
        }
        account.waiting += 1;
        if count != 0.0 && !count.is_nan() {
            account.trickle = Some(self.trickle.unwrap_or(0.0) + count);
        }
        let choice = Choice {
            kind: Kind::Held,
            holds: false,
            expected: f64::NAN,
        };
        account.choose(choice, chance.ln(), now, next);
    }

    /// Takes the count for a report of the last `span` dates, in each way that could fit.
    fn close(&self, series: &Series, now: usize, span: usize, chance: f64, next: &mut Branches) {
        let count = series.counts[now] + self.trickle.filter(|_| span > 1).unwrap_or(0.0);
        let shares = &series.shares[now + 1 - span..=now];
        let predict = |trend: &Trend| trend.predict(now, series.step, shares, series.errors[now]);
        let report = Report {
            now,
            span,
            count,
            chance,
            predicted: predict(&self.trend),
        };
        let may_wait = series.holding > 0.0 && series.spans[now] == 0 && span == self.waiting + 1;
        // A total that rises and falls again at once may be a slip, which the two counts undo.
        let is_undone = |&later: &f64| later < 0.0 && count + later >= 0.0;
        if may_wait && series.counts[now] > 0.0 && series.counts.get(now + 1).is_some_and(is_undone)
        {
            self.wait(series, now, chance, next);
        }
        if series.counts[now] < 0.0 && count < 0.0 {
            // A total that falls is corrected for good, or rises again at once.
            self.pass_over(&report, Kind::Short, 1.0, next);
            if may_wait {
                self.wait(series, now, chance, next);
            }
            return;
        }
        if count < 0.0 {
            return self.pass_over(&report, Kind::Short, 0.0, next);
        }

        let mut follow = |kind, mut trend: Trend, predicted: &Prediction, prior: f64| {
            let seen = predicted.compare(count);
            trend.update(predicted, &seen);
            self.settle(&report, kind, prior.ln() + seen.log_likelihood, trend, next);
            seen.surprise
        };
        let surprise = follow(Kind::Regular, self.trend.clone(), &report.predicted, 1.0);
        if surprise.abs() < ODD && !(self.trickle.is_some() && surprise < -1.0) {
            return;
        }
        let days = (span * series.step) as f64;
        let outbreak = 1.0 + 3.0 * FEW_CASES / (self.trend.weekly_cases() + 3.0);
        let jumps = [
            (Some(self.trend.jumped()), JUMP * outbreak),
            (self.trend.recovered(), RECOVERY),
        ];
        for (trend, prior) in jumps {
            if let Some(trend) = trend {
                let predicted = predict(&trend);
                follow(Kind::Jump, trend, &predicted, (prior * days).min(0.2));
            }
        }
        if series.outliers > 0.0 && series.counts[now] > 0.0 {
            self.doubt(series, &report, may_wait, next);
        }
    }

    /// Takes a report that is far off the trend for a backlog, or for one that falls short.
    fn doubt(&self, series: &Series, report: &Report, may_wait: bool, next: &mut Branches) {
        let (ratio, days) = (
            report.count / report.predicted.count,
            (report.span * series.step) as f64,
        );
        let prior = |kind, usual| {
            if self.last_kind == Some(kind) {
                AGAIN
            } else {
                usual * series.outliers
            }
        };
        if ratio > 1.0 {
            // The log of the ratio is log-logistic.
            let cube = (ratio.ln() / USUAL_BACKLOG).powi(3);
            let density = 3.0 * cube / ratio.ln() / (1.0 + cube).powi(2) / report.count;
            let cases = self.trend.weekly_cases();
            let usual = BACKLOG * days.powf(0.7) * (0.02 + cases / (cases + FEW_CASES));
            return self.pass_over(
                report,
                Kind::Backlog,
                prior(Kind::Backlog, usual) * density,
                next,
            );
        }
        // The ratio is most often near 0, and never above `most`.
        let density =
            |most: f64| 2.0 * (1.0 - ratio / most).max(0.0) / most / report.predicted.count;
        // A whole week seldom goes wrong as a single day can.
        let short = prior(Kind::Short, SHORT / days);
        self.pass_over(
            report,
            Kind::Short,
            short * density(MOST_IN_A_SHORT_COUNT),
            next,
        );
        if may_wait {
            let by_habit = 0.3 * self.weekday_habit[report.now % 7] * f64::from(series.step == 1);
            let likelihood = match self.trickle {
                Some(so_far) if so_far > 0.0 => self.trickles_on(series, report, so_far),
                _ => short.max(by_habit) * density(MOST_IN_A_LATE_COUNT),
            };
            self.wait(series, report.now, report.chance * likelihood, next);
        }
    }

    /// Returns the chance that counts stay short by about as much as they have since the last report.
    fn trickles_on(&self, series: &Series, report: &Report, so_far: f64) -> f64 {
        let now = report.now;
        let own = (self.trend).predict(now, series.step, &series.shares[now..=now], 0.0);
        let share = so_far / (report.predicted.count - own.count).max(so_far);
        if share > MOST_IN_A_LATE_COUNT {
            return 0.0;
        }
        let goes_on = TRICKLE_GOES_ON.powi(series.step as i32);
        goes_on
            * self
                .trend
                .about(own.count * share)
                .compare(series.counts[now])
                .log_likelihood
                .exp()
    }

    /// Takes a report for an outlier, which says nothing of the trend.
    fn pass_over(&self, report: &Report, kind: Kind, likelihood: f64, next: &mut Branches) {
        let mut trend = self.trend.clone();
        trend.pass_over(&report.predicted);
        self.settle(report, kind, likelihood.ln(), trend, next);
    }

    fn settle(
        &self,
        report: &Report,
        kind: Kind,
        log_chance: f64,
        trend: Trend,
        next: &mut Branches,
    ) {
        let account = Account {
            trend,
            waiting: 0,
            trickle: None,
            ..*self
        };
        let choice = Choice {
            kind,
            holds: report.span > 1,
            expected: report.predicted.count,
        };
        account.choose(choice, report.chance.ln() + log_chance, report.now, next);
    }

    fn choose(mut self, choice: Choice, log_chance: f64, now: usize, next: &mut Branches) {
        let is_silent = f64::from(choice.kind == Kind::Held);
        self.weekday_habit[now % 7] += 0.5 * (is_silent - self.weekday_habit[now % 7]);
        self.habit += 0.1 * (is_silent - self.habit);
        // A likelihood can underflow, but some account must go on.
        self.log_weight += log_chance.max(-1e4);
        self.recent = self.recent << 4 | (choice.kind as u64) << 1 | u64::from(choice.holds);
        if choice.kind != Kind::Held {
            self.last_kind = Some(choice.kind);
        }
        next.push((self, choice));
    }
}
