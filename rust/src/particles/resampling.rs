//! Systematic resampling, which each block can do for itself from the others' sums of weights.

use super::block::Block;

/// The particles' weights, laid end to end on a line as long as their number. The new particles
/// stand one apart on it, so they keep their parents' order.
pub struct Resampling {
    /// Where each block's particles begin on the line, and then its end.
    starts: Vec<f64>,
    /// What turns each block's sums into lengths on it.
    scales: Vec<f64>,
    /// The first new particle stands at one less this.
    shift: f64,
    pub log_mean: f64,
    pub effective: f64,
}

impl Resampling {
    pub fn new(blocks: &[Block]) -> Self {
        let highest = (blocks.iter().map(|block| block.highest)).fold(f64::MIN, f64::max);
        let (length, mut scales) = (blocks[0].sums.len(), Vec::new());
        let (mut total, mut squares) = (0.0, 0.0);
        for block in blocks {
            let scale = (block.highest - highest).exp();
            total += scale * block.sums[length - 1];
            squares += scale * scale * block.squares;
            scales.push(scale);
        }
        let (particles, mut starts) = ((length * blocks.len()) as f64, vec![0.0]);
        for (scale, block) in scales.iter_mut().zip(blocks) {
            *scale *= particles / total;
            starts.push(starts[starts.len() - 1] + *scale * block.sums[length - 1]);
        }
        Self {
            starts,
            scales,
            shift: 0.0,
            log_mean: highest + (total / particles).ln(),
            effective: if total > 0.0 {
                total * total / squares
            } else {
                0.0
            },
        }
    }

    /// By a uniform number.
    pub fn shifted(self, shift: f64) -> Self {
        Self { shift, ..self }
    }

    /// The length of the line before a particle, or all of it after the last.
    pub fn before(&self, particle: usize, blocks: &[Block]) -> f64 {
        let length = blocks[0].sums.len();
        match (particle / length, particle % length) {
            (block, 0) => self.starts[block],
            (block, lane) => self.starts[block] + self.scales[block] * blocks[block].sums[lane - 1],
        }
    }

    /// How many new particles stand before a point on the line.
    pub fn children_before(&self, point: f64) -> usize {
        // By way of a signed number, which takes one instruction.
        (point + self.shift) as i64 as usize
    }

    /// The particle that lies at a share of the line.
    pub fn particle_at(&self, share: f64, blocks: &[Block]) -> usize {
        let point = share * self.starts[blocks.len()];
        let block = self.starts[1..blocks.len()].partition_point(|&start| start <= point);
        let (sums, scale) = (&blocks[block].sums, self.scales[block]);
        let lane = sums.partition_point(|sum| self.starts[block] + scale * sum <= point);
        block * sums.len() + lane.min(sums.len() - 1)
    }

    /// Makes `block`, which has this number, of copies of the `earlier` particles.
    pub fn fill(&self, block: &mut Block, number: usize, earlier: &[Block]) {
        let (length, inner) = (block.sums.len(), &self.starts[1..earlier.len()]);
        let (first, mut filled) = (number * length, 0);
        // Each parent is marked at its first child. One with no child is overwritten by the next.
        let mut lanes = [0_u16; super::BLOCK + 1];
        while filled < length {
            let from =
                inner.partition_point(|&start| self.children_before(start) <= first + filled);
            let (source, start, scale) = (&earlier[from], self.starts[from], self.scales[from]);
            let place = |point| {
                self.children_before(point)
                    .clamp(first + filled, first + length)
                    - first
            };
            let end = inner.get(from).map_or(length, |&next| place(next));
            lanes[filled..].fill(0);
            for (lane, sum) in source.sums[..length - 1].iter().enumerate() {
                lanes[place(start + scale * sum)] = lane as u16 + 1;
            }
            let mut last = 0;
            for (lane, parent) in lanes[filled..end]
                .iter_mut()
                .zip(&mut block.parents[filled..])
            {
                last = last.max(*lane);
                (*lane, *parent) = (last, (from * length) as u32 + u32::from(last));
            }
            let lanes = &lanes[filled..end];
            for (column, theirs) in block.cells.iter_mut().zip(&source.cells) {
                let (own, theirs) = (column[filled..end].iter_mut(), &theirs[..]);
                own.zip(lanes)
                    .for_each(|(value, &lane)| *value = theirs[usize::from(lane)]);
            }
            for (run, &lane) in block.runs.iter_mut().skip(filled).zip(lanes) {
                *run = source.runs[usize::from(lane)].clone();
            }
            filled = end;
        }
        block.log_weights.fill(0.0);
    }
}
