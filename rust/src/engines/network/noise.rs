//! Gamma white noise on rates, as in Bretó et al. 2009, held over each day or each given step.

use rand::RngExt;
use rand_distr::Gamma;

use super::flows::{Flows, step_number};
use crate::math::random::Stream;

#[derive(Clone)]
pub struct Noise {
    draws_a_day: f64,
    /// The number of the period that the present draws are for.
    period: f64,
}

impl Noise {
    pub fn new(draws_a_day: f64) -> Self {
        Self {
            draws_a_day,
            period: f64::NAN,
        }
    }

    /// Draws afresh if `time` is in a new period. If so, the flows must adopt their rates again.
    #[inline(always)]
    pub fn renew(&mut self, flows: &mut Flows<f64>, time: f64, stream: &mut Stream) -> bool {
        if flows.program.noises.is_empty() {
            return false;
        }
        let period = step_number(time, self.draws_a_day);
        if period == std::mem::replace(&mut self.period, period) {
            return false;
        }
        for row in flows.registers.chunks_mut(flows.program.width) {
            for &[_, register, intensity] in &flows.program.noises {
                let variance = row[intensity] * row[intensity] * self.draws_a_day;
                row[register] = match Gamma::new(1.0 / variance, variance) {
                    _ if variance < 1e-20 => 1.0,
                    Ok(gamma) => stream.sample(gamma),
                    Err(_) => f64::NAN,
                };
            }
        }
        true
    }
}
