//! The variance of the log-likelihood, from the descent of the particles in a single pass.
//!
//! The particles are split into families, each of which is nearly a filter of its own, so the
//! scatter of the families' final weights tells the variance (Chan and Lai 2013; Lee and Whiteley
//! 2018). Over a long series one family would come to hold everything. So once a few dominate,
//! their scatter is added to the total, and the particles are split afresh.

use super::block::Block;
use super::resampling::Resampling;

const FAMILIES: usize = 128;
const MOST_SCATTER: f64 = 0.15;

pub struct Families {
    /// The first particle of each, and then the number of particles. Resampling keeps the order.
    bounds: Vec<usize>,
    /// Where those were when the families were made.
    first_bounds: Vec<usize>,
    variance_so_far: f64,
}

impl Families {
    pub fn new(particles: usize) -> Self {
        let count = FAMILIES.min(particles);
        let bounds: Vec<_> = (0..=count).map(|n| n * particles / count).collect();
        Self {
            first_bounds: bounds.clone(),
            bounds,
            variance_so_far: 0.0,
        }
    }

    fn since_the_split(&self, weights: &Resampling, blocks: &[Block]) -> f64 {
        let (count, particles) = (
            self.bounds.len() - 1,
            self.bounds[self.bounds.len() - 1] as f64,
        );
        let gain_before =
            |n: usize| weights.before(self.bounds[n], blocks) - self.first_bounds[n] as f64;
        let gains = (0..count).map(|n| (gain_before(n + 1) - gain_before(n)) / particles);
        let scatter =
            gains.map(|gain| gain * gain).sum::<f64>() * count as f64 / (count - 1) as f64;
        -(1.0 - scatter).max(1.0 / particles).ln()
    }

    pub fn variance(&self, weights: &Resampling, blocks: &[Block]) -> f64 {
        self.variance_so_far + self.since_the_split(weights, blocks)
    }

    /// Follows the families through a resampling of these blocks.
    pub fn descend(&mut self, resampling: &Resampling, blocks: &[Block]) {
        let variance = self.since_the_split(resampling, blocks);
        if variance > MOST_SCATTER {
            self.variance_so_far += variance;
            return self.bounds.clone_from(&self.first_bounds);
        }
        let last = self.bounds.len() - 1;
        let particles = self.bounds[last];
        for bound in &mut self.bounds[1..last] {
            *bound = (resampling.children_before(resampling.before(*bound, blocks))).min(particles);
        }
    }
}
