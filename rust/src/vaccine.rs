//! All-or-nothing vaccination of people picked at random, whatever their state, once each.

use crate::random::{Stream, binomial, hypergeometric};

/// The record of one group.
#[derive(Clone, Default)]
pub struct Vaccinated {
    dosed: f64,
    /// Those in whom the dose took. None of them is susceptible, and everyone else is alike, so
    /// the people whose dose failed need no state of their own.
    taken: f64,
}

impl Vaccinated {
    /// Returns the doses given and the susceptibles protected: the means, if there is no stream.
    pub fn give(
        &mut self,
        (doses, effectiveness): (f64, f64),
        (people, susceptibles): (f64, f64),
        stream: Option<&mut Stream>,
    ) -> (f64, f64) {
        let doses = doses.min(people - self.dosed);
        if doses <= 0.0 {
            return (0.0, 0.0);
        }
        let others = people - self.taken;
        // Waning can return people in whom a dose once took.
        let susceptibles = susceptibles.min(others);
        let (taken, protected) = match stream {
            Some(stream) => {
                let taken = binomial(stream, doses, effectiveness);
                (taken, hypergeometric(stream, others, susceptibles, taken))
            }
            None => {
                let taken = doses * effectiveness;
                (taken, susceptibles * (taken / others).min(1.0))
            }
        };
        self.dosed += doses;
        self.taken += taken;
        (doses, protected)
    }
}
