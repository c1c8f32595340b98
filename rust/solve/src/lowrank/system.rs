//! The condensed Newton matrix H + Jᵀ·D·J + damping·M, in dense blocks between nodes.

use super::layout::Layout;
use super::merit::Evaluation;
use crate::linear::factor::Factor;
use crate::linear::pattern::{Pattern, pair_index};
use crate::linear::{add_scaled, vectorized};
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::program::Shape;
use gridlift_lift::sparse::Lists;

/// The share of the damping that free moments get. They enter linearly, and need next to none.
const FREE_DAMPING: f64 = 1e-3;

/// An edge (i, j, weight) of the metric M = I + Σ weight·|u_i − u_j|², in which damping acts.
pub type Edge = (u32, u32, f64);

pub struct System {
    /// The nodes of each cone, then the ends of each cell, then those of each edge; each in the
    /// order of elimination.
    cliques: Lists<u32>,
    slots: Lists<u32>,
    /// For each slot, how far down its column of blocks it starts.
    depths: Vec<u32>,
    /// The place of each unknown in the matrix, and for each place where its column would start if
    /// its diagonal block were stored whole.
    places: Vec<usize>,
    column_bases: Vec<usize>,
    factor: Factor,
    /// The entries of damping·M, as (item of the matrix, unknown, unknown, weight).
    metric: Vec<(usize, usize, usize, f64)>,
    damping: f64,
    offsets: Vec<usize>,
    gradients: Vec<f64>,
    block: Vec<f64>,
    /// (start in the gradients, depth in the matrix, length)
    runs: Vec<(usize, usize, usize)>,
    rhs: Vec<f64>,
}

fn node_cliques(view: &MatrixView, layout: &Layout, edges: &[Edge]) -> Lists<u32> {
    let mut cliques = Lists::default();
    for cone in &view.cones {
        let mut nodes = vec![];
        for &(k, _) in cone.rows.clone().flat_map(|row| &view.rows[row]) {
            match view.coordinates[k as usize] {
                Coordinate::One => (),
                Coordinate::Free => nodes.push(layout.free_node(k as usize)),
                Coordinate::Cell { i, j, .. } => nodes.extend([i, j]),
            }
        }
        nodes.sort_unstable();
        nodes.dedup();
        cliques.push(nodes);
    }
    view.cells().for_each(|(_, i, j, _)| cliques.push([i, j]));
    edges.iter().for_each(|&(i, j, _)| cliques.push([i, j]));
    cliques
}

impl System {
    /// None if the factor does not fit in memory.
    pub fn new(view: &MatrixView, layout: &Layout, edges: &[Edge]) -> Option<Self> {
        let given = node_cliques(view, layout, edges);
        let pattern = Pattern::new(layout.nodes, &given, layout.nodes);
        let (mut cliques, mut slots) = (Lists::default(), Lists::default());
        for (nodes, given_slots) in given.iter().zip(pattern.slots.iter()) {
            let mut sorted: Vec<_> = (0..nodes.len()).collect();
            sorted.sort_by_key(|&k| pattern.position[nodes[k] as usize]);
            let pairs = (0..nodes.len()).flat_map(|b| (b..nodes.len()).map(move |a| (a, b)));
            slots.push(
                pairs.map(|(a, b)| given_slots[pair_index(nodes.len(), sorted[a], sorted[b])]),
            );
            cliques.push(sorted.iter().map(|&k| nodes[k]));
        }

        let spans: Vec<_> = pattern.order.iter().map(|&node| layout.span(node as u32)).collect();
        let mut places = vec![0; layout.unknowns()];
        spans
            .iter()
            .cloned()
            .flatten()
            .enumerate()
            .for_each(|(place, unknown)| places[unknown] = place);
        let (mut lower, mut depths, mut column_bases) = (Lists::default(), vec![], vec![]);
        for (span, blocks) in spans.iter().zip(pattern.lower.iter()) {
            let mut rows = vec![];
            for &block in blocks {
                depths.push(rows.len() as u32);
                rows.extend(&places[spans[block].clone()]);
            }
            for skipped in 0..span.len() {
                column_bases.push(lower.items.len() - skipped);
                lower.push(rows[skipped..].iter().copied());
            }
        }
        let (factor, rhs) = (Factor::new(lower, None)?, vec![0.0; places.len()]);
        let (metric, gradients, block, offsets) = (vec![], vec![], vec![], vec![0; layout.nodes]);
        let mut system = Self {
            cliques,
            slots,
            depths,
            places,
            column_bases,
            factor,
            metric,
            damping: 0.0,
            offsets,
            gradients,
            block,
            runs: vec![],
            rhs,
        };
        system.set_metric(layout, edges);
        Some(system)
    }

    /// The item of the matrix for two unknowns, of which neither comes before `node`'s in the matrix.
    fn item(&self, layout: &Layout, slot: u32, a: usize, b: usize) -> usize {
        let (row, column) = if self.places[a] < self.places[b] { (b, a) } else { (a, b) };
        let within = if row < layout.order * layout.width() { row % layout.width() } else { 0 };
        self.column_bases[self.places[column]] + self.depths[slot as usize] as usize + within
    }

    fn set_metric(&mut self, layout: &Layout, edges: &[Edge]) {
        for node in 0..layout.nodes as u32 {
            let weight = if (node as usize) < layout.order { 1.0 } else { FREE_DAMPING };
            for (within, unknown) in layout.span(node).enumerate() {
                self.metric.push((
                    self.column_bases[self.places[unknown]] + within,
                    unknown,
                    unknown,
                    weight,
                ));
            }
        }
        for (clique, &(i, j, weight)) in (self.cliques.count() - edges.len()..).zip(edges) {
            for (a, b) in layout.span(i).zip(layout.span(j)).filter(|(a, b)| a != b) {
                self.metric[a].3 += weight;
                self.metric[b].3 += weight;
                self.metric.push((self.item(layout, self.slots[clique][1], a, b), a, b, -weight));
            }
        }
    }

    /// Sets the matrix at x, with the Hessian of the slack F in place of H.
    pub fn assemble(
        &mut self,
        view: &MatrixView,
        layout: &Layout,
        x: &[f64],
        at: &Evaluation,
        slack: &[f64],
    ) {
        self.factor.values.fill(0.0);
        self.damping = 0.0;
        for clique in 0..view.cones.len() {
            let size = self.set_gradients(view, layout, x, clique);
            self.set_block(view, at, clique, size);
            vectorized(
                #[inline(always)]
                || self.add_block(layout, clique, size),
            );
        }
        for (clique, (k, i, j, part)) in (view.cones.len()..).zip(view.cells()) {
            let weight = if i == j { 2.0 * slack[k] } else { slack[k] };
            for (sign, a, b) in layout.cell_terms(i, j, part) {
                let item = self.item(layout, self.slots[clique][1], a, b);
                self.factor.values[item] += sign * weight;
            }
        }
    }

    /// Writes the gradients of a cone's rows on its nodes, and returns their length.
    fn set_gradients(
        &mut self,
        view: &MatrixView,
        layout: &Layout,
        x: &[f64],
        clique: usize,
    ) -> usize {
        let mut size = 0;
        for &node in &self.cliques[clique] {
            self.offsets[node as usize] = size;
            size += layout.span(node).len();
        }
        let rows = view.cones[clique].rows.clone();
        self.gradients.clear();
        self.gradients.resize((rows.len() + 1) * size, 0.0);
        for (local, row) in rows.enumerate() {
            let gradient = &mut self.gradients[local * size..][..size];
            for &(k, value) in &view.rows[row] {
                match view.coordinates[k as usize] {
                    Coordinate::One => (),
                    Coordinate::Free => {
                        gradient[self.offsets[layout.free_node(k as usize) as usize]] += value
                    }
                    Coordinate::Cell { i, j, part } => {
                        let [to_i, to_j] = [i, j]
                            .map(|n| self.offsets[n as usize].wrapping_sub(layout.span(n).start));
                        for (sign, a, b) in layout.cell_terms(i, j, part) {
                            gradient[a.wrapping_add(to_i)] += value * sign * x[b];
                            gradient[b.wrapping_add(to_j)] += value * sign * x[a];
                        }
                    }
                }
            }
        }
        size
    }

    /// Turns the gradients into vectors v, and `block` into weights, with Σ weight·v·vᵀ = Jᵀ·D·J.
    fn set_block(&mut self, view: &MatrixView, at: &Evaluation, clique: usize, size: usize) {
        let (cone, d) = (&view.cones[clique], at.curvature[clique]);
        self.block.clear();
        if cone.shape != Shape::SecondOrder || size == 0 {
            return self.block.push(d.outer);
        }
        let axis = &at.axes[cone.rows.start + 1..cone.rows.end];
        let (head, rest) = self.gradients.split_at_mut(size);
        let (tail, along) = rest.split_at_mut(axis.len() * size);
        tail.chunks_exact(size).zip(axis).for_each(|(row, &u)| add_scaled(u, row, along));
        tail.chunks_exact_mut(size).zip(axis).for_each(|(row, &u)| add_scaled(-u, along, row));
        head.iter_mut().zip(along).for_each(|(h, a)| (*h, *a) = (*h + *a, *h - *a));
        self.block.push(0.5 * d.outer);
        self.block.extend(axis.iter().map(|_| d.across));
        self.block.push(0.5 * d.inner);
    }

    #[inline(always)]
    fn add_block(&mut self, layout: &Layout, clique: usize, size: usize) {
        let (nodes, mut slots) = (&self.cliques[clique], &self.slots[clique]);
        for (place, &node) in nodes.iter().enumerate() {
            let column_slots;
            (column_slots, slots) = slots.split_at(nodes.len() - place);
            // Blocks that follow one another in the matrix are added in one run.
            self.runs.clear();
            for (&other, &slot) in nodes[place..].iter().zip(column_slots) {
                let (depth, width) =
                    (self.depths[slot as usize] as usize, layout.span(other).len());
                match self.runs.last_mut() {
                    Some((_, first, length)) if *first + *length == depth => *length += width,
                    _ => self.runs.push((self.offsets[other as usize], depth, width)),
                }
            }
            for (within, unknown) in layout.span(node).enumerate() {
                let local = self.offsets[node as usize] + within;
                let (mut scale, mut column) =
                    (self.block[0] * self.gradients[local], &self.gradients[..size]);
                if self.block.len() > 1 {
                    let sum = &mut self.rhs[local..size];
                    sum.fill(0.0);
                    for (vector, weight) in self.gradients.chunks_exact(size).zip(&self.block) {
                        add_scaled(weight * vector[local], &vector[local..], sum);
                    }
                    (scale, column) = (1.0, &self.rhs[..size]);
                }
                let target = &mut self.factor.values[self.column_bases[self.places[unknown]]..];
                let mut skipped = within;
                for &(source, depth, length) in &self.runs {
                    add_scaled(
                        scale,
                        &column[source + skipped..source + length],
                        &mut target[depth + skipped..],
                    );
                    skipped = 0;
                }
            }
        }
    }

    /// False if the matrix is not definite with this much damping.
    pub fn factorize(&mut self, damping: f64) -> bool {
        let change = damping - std::mem::replace(&mut self.damping, damping);
        self.metric
            .iter()
            .for_each(|&(item, _, _, weight)| self.factor.values[item] += change * weight);
        self.factor.factorize()
    }

    /// M·x
    pub fn times_metric(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; x.len()];
        for &(_, a, b, weight) in &self.metric {
            product[a] += weight * x[b];
            product[b] += if a == b { 0.0 } else { weight * x[a] };
        }
        product
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        self.places.iter().zip(&*vector).for_each(|(&place, &value)| self.rhs[place] = value);
        self.factor.solve(&mut self.rhs);
        self.places.iter().zip(vector).for_each(|(&place, value)| *value = self.rhs[place]);
    }
}
