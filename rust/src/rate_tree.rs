//! A sum tree that finds the leaf at a given cumulative rate in logarithmic time.

const WIDTH: usize = 8;

/// The running sums of up to eight children.
type Node = [f64; WIDTH];

/// Row i is 1 from column i on: the running sums that child i is part of.
const STEPS: [Node; WIDTH] = {
    let mut steps = [[0.0; WIDTH]; WIDTH];
    let mut cell = 0;
    while cell < WIDTH * WIDTH {
        if cell % WIDTH >= cell / WIDTH {
            steps[cell / WIDTH][cell % WIDTH] = 1.0;
        }
        cell += 1;
    }
    steps
};

/// Sums are kept by adding differences. They stay exact, and so cannot drift, as long as every
/// rate is a multiple of one power of two and the total is under 2⁵³ of those.
#[derive(Debug, Default, PartialEq)]
pub struct RateTree {
    root: Node,
    /// The layers under the root, leaves first.
    layers: Vec<Vec<Node>>,
}

impl RateTree {
    pub fn new(leaves: impl Iterator<Item = f64>) -> Self {
        let mut sums: Vec<f64> = leaves.collect();
        let mut layers = Vec::new();
        while sums.len() > WIDTH {
            let layer: Vec<Node> = sums.chunks(WIDTH).map(running_sums).collect();
            sums = layer.iter().map(|node| node[WIDTH - 1]).collect();
            layers.push(layer);
        }
        let root = running_sums(&sums);
        Self { root, layers }
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        self.root[WIDTH - 1]
    }

    /// The leaf that covers `point`, which must be under the total. Never one whose rate is zero.
    #[inline(always)]
    pub fn find(&self, mut point: f64) -> usize {
        let mut node = &self.root;
        let mut index = child_at(node, point);
        for layer in self.layers.iter().rev() {
            let child = index % WIDTH;
            point -= node[child.wrapping_sub(1) % WIDTH] * f64::from(u8::from(child > 0));
            node = &layer[index];
            index = index * WIDTH + child_at(node, point);
        }
        index
    }

    /// Takes a rate from one leaf and gives a rate to another.
    #[inline(always)]
    pub fn shift(&mut self, (mut from, lost): (usize, f64), (mut to, gained): (usize, f64)) {
        for layer in &mut self.layers {
            add(&mut layer[from / WIDTH], from, -lost);
            add(&mut layer[to / WIDTH], to, gained);
            from /= WIDTH;
            to /= WIDTH;
        }
        add(&mut self.root, from, -lost);
        add(&mut self.root, to, gained);
    }
}

fn running_sums(rates: &[f64]) -> Node {
    let mut sum = 0.0;
    std::array::from_fn(|child| {
        sum += rates.get(child).unwrap_or(&0.0);
        sum
    })
}

/// Counting beats searching here: which child comes up is random, so a branch would mispredict.
#[inline(always)]
fn child_at(node: &Node, point: f64) -> usize {
    node.iter().map(|&sum| usize::from(sum <= point)).sum()
}

#[inline(always)]
fn add(node: &mut Node, child: usize, change: f64) {
    for (sum, step) in node.iter_mut().zip(&STEPS[child % WIDTH]) {
        *sum += step * change;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_each_leaf_over_exactly_its_own_rate() {
        for leaves in [1, 7, 8, 9, 64, 65, 600] {
            let rates: Vec<usize> = (0..leaves).map(|leaf| (leaf * 7 + 1) % 4).collect();
            let tree = RateTree::new(rates.iter().map(|&rate| rate as f64));
            let mut found = vec![0; leaves];
            for point in 0..tree.total() as usize {
                found[tree.find(point as f64)] += 1;
            }
            assert_eq!(found, rates);
        }
    }

    #[test]
    fn shifting_equals_building_anew() {
        let mut rates = vec![100.0; 77];
        let mut tree = RateTree::new(rates.iter().copied());
        for step in 0..500 {
            let (from, to) = (step * 13 % 77, step * 29 % 77);
            rates[from] -= 0.25;
            rates[to] += 1.5;
            tree.shift((from, 0.25), (to, 1.5));
        }
        assert_eq!(tree, RateTree::new(rates.into_iter()));
    }
}
