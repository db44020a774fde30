//! The covariance of the cells, changed by a few linear steps that a smoother can go over again.

use fearless_simd::{Level, dispatch};

/// What a short time does to small differences: the exponential of a sparse matrix.
#[derive(Clone, Default)]
pub struct Slopes {
    /// (cell changed, cell that changes it, slope × time)
    pub entries: Vec<(usize, usize, f64)>,
}

/// Terms of the exponential's series. No rate × time is over 1.
const ORDER: usize = 4;

impl Slopes {
    /// `rows` has `width` numbers for each cell. `spare` is scratch space.
    pub fn apply(&self, rows: &mut [f64], width: usize, backwards: bool, spare: &mut Spare) {
        let [inner, outer] = spare;
        for term in (2..=ORDER).rev() {
            outer.clear();
            outer.extend_from_slice(rows);
            let source = if term == ORDER { &*rows } else { &*inner };
            self.add_product(outer, source, width, backwards, 1.0 / term as f64);
            std::mem::swap(inner, outer);
        }
        self.add_product(rows, inner, width, backwards, 1.0);
    }

    /// The filter's hottest loop. Wider instructions do not change its result.
    fn add_product(
        &self,
        sums: &mut [f64],
        rows: &[f64],
        width: usize,
        backwards: bool,
        weight: f64,
    ) {
        dispatch!(Level::new(), _ => for &(to, from, slope) in &self.entries {
            let (to, from) = if backwards { (from, to) } else { (to, from) };
            let source = &rows[from * width..][..width];
            add_times(&mut sums[to * width..][..width], slope * weight, source);
        });
    }
}

pub type Spare = [Vec<f64>; 2];

#[inline(always)]
pub fn add_times(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// Factors on some cells' errors. A state's partner takes up the difference, so that totals hold.
#[derive(Default)]
pub struct Rescaling(Vec<(usize, f64, Option<usize>)>);

impl Rescaling {
    pub fn note(&mut self, cell: usize, factor: f64, partner: Option<usize>) {
        if factor != 1.0 {
            self.0.push((cell, factor, partner));
        }
    }

    /// `rows` has `width` numbers for each cell. No partner is rescaled itself.
    pub fn apply(&self, rows: &mut [f64], width: usize, backwards: bool) {
        for &(cell, factor, partner) in &self.0 {
            for column in 0..width {
                let own = cell * width + column;
                let value = rows[own];
                rows[own] *= factor;
                match partner.map(|partner| partner * width + column) {
                    Some(other) if backwards => rows[own] += (1.0 - factor) * rows[other],
                    Some(other) => rows[other] += (1.0 - factor) * value,
                    None => {}
                }
            }
        }
    }
}

/// Cells, each with a weight.
pub type Mix = [(usize, f64)];

pub enum Step {
    Flow(Slopes),
    /// Adds a multiple of one cell to another, or to itself.
    Add {
        from: usize,
        to: usize,
        by: f64,
    },
    /// One random number of this deviation, added to each cell by its weight.
    Noise(f64, Vec<(usize, f64)>),
    Report(Update),
    Rescale(Rescaling),
    /// A day's row is complete.
    Day,
}

pub struct Update {
    pub seen: Vec<(usize, f64)>,
    /// By cell: its change for each unit of innovation (the count less its prediction).
    pub gains: Vec<f64>,
    pub surprise: f64,
    /// Of the surprise, and of the part of it that is the report's own noise.
    pub variance: f64,
    pub noise: f64,
}

pub struct Covariance {
    size: usize,
    covariance: Vec<f64>,
    spare: Spare,
    pub steps: Option<Vec<Step>>,
}

impl Covariance {
    pub fn new(size: usize, keeps_steps: bool) -> Self {
        Self {
            size,
            covariance: vec![0.0; size * size],
            spare: Spare::default(),
            steps: keeps_steps.then(Vec::new),
        }
    }

    pub fn keep(&mut self, step: impl FnOnce() -> Step) {
        if let Some(steps) = &mut self.steps {
            steps.push(step());
        }
    }

    pub fn flow(&mut self, slopes: &Slopes) {
        let size = self.size;
        slopes.apply(&mut self.covariance, size, false, &mut self.spare);
        for row in 0..size {
            for column in 0..row {
                (self.covariance).swap(row * size + column, column * size + row);
            }
        }
        slopes.apply(&mut self.covariance, size, false, &mut self.spare);
        self.keep(|| Step::Flow(slopes.clone()));
    }

    pub fn rescale(&mut self, rescaling: Rescaling) {
        if rescaling.0.is_empty() {
            return;
        }
        rescaling.apply(&mut self.covariance, self.size, false);
        for row in self.covariance.chunks_mut(self.size) {
            rescaling.apply(row, 1, false);
        }
        self.keep(|| Step::Rescale(rescaling));
    }

    pub fn add(&mut self, from: usize, to: usize, by: f64) {
        let (size, cells) = (self.size, &mut self.covariance);
        for other in 0..size {
            cells[to * size + other] += by * cells[from * size + other];
        }
        for other in 0..size {
            cells[other * size + to] += by * cells[other * size + from];
        }
        self.keep(|| Step::Add { from, to, by });
    }

    pub fn add_noise(&mut self, variance: f64, cells: &Mix) {
        if variance <= 0.0 {
            return;
        }
        for &(row, first) in cells {
            for &(column, second) in cells {
                self.covariance[row * self.size + column] += variance * first * second;
            }
        }
        self.keep(|| Step::Noise(variance.sqrt(), cells.to_vec()));
    }

    /// The covariance of each cell with a mix, and the mix's own variance.
    pub fn with(&self, seen: &Mix) -> (Vec<f64>, f64) {
        let mut each = vec![0.0; self.size];
        for &(cell, weight) in seen {
            let row = &self.covariance[cell * self.size..][..self.size];
            add_times(&mut each, weight, row);
        }
        let variance: f64 = seen.iter().map(|&(cell, weight)| weight * each[cell]).sum();
        (each, variance.max(0.0))
    }

    pub fn learn(&mut self, update: Update) {
        for (row, gain) in self.covariance.chunks_mut(self.size).zip(&update.gains) {
            add_times(row, -gain * update.variance, &update.gains);
        }
        self.keep(|| Step::Report(update));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rescaled(mut cells: [f64; 4], backwards: bool) -> [f64; 4] {
        let by = Rescaling(vec![(1, 3.0, Some(0)), (2, 0.25, Some(0)), (3, 2.0, None)]);
        by.apply(&mut cells, 1, backwards);
        cells
    }

    #[test]
    fn rescaling_keeps_the_total_of_the_states() {
        assert_eq!(rescaled([-6., 2., 4., 5.], false), [-7., 6., 1., 10.]);
    }

    #[test]
    fn going_backwards_is_the_transpose() {
        let unit = |at: usize| std::array::from_fn(|cell| f64::from(u8::from(cell == at)));
        for (row, column) in (0..16).map(|n| (n / 4, n % 4)) {
            let forwards = rescaled(unit(column), false)[row];
            assert_eq!(forwards, rescaled(unit(row), true)[column]);
        }
    }
}
