//! The condensed Newton matrix H + Jᵀ·D·J + damping·M, in dense blocks between nodes.

use super::bundles::Bundles;
use super::layout::Layout;
use super::merit::Evaluation;
use crate::linear::factor::Factor;
use crate::linear::pattern::Pattern;
use crate::linear::real::add_columns;
use crate::linear::{add_scaled, vectorized};
use crate::team;
use faer::MatRef;
use gridlift_lift::matrix::MatrixView;
use gridlift_lift::sparse::Lists;

/// The share of the damping that free moments get. They enter linearly, and need next to none.
const FREE_DAMPING: f64 = 1e-3;

/// A thread takes columns with about this many items at a time.
const RUN_ITEMS: usize = 100_000;

/// An edge (i, j, weight) of the metric M = I + Σ weight·|u_i − u_j|², in which damping acts.
pub type Edge = (u32, u32, f64);

pub struct System {
    /// The nodes of each bundle, then the ends of each cell, then those of each edge; each in the
    /// order of elimination.
    cliques: Lists<u32>,
    slots: Lists<u32>,
    /// For each slot, how far down its column of blocks it starts.
    depths: Vec<u32>,
    /// The place of each unknown in the matrix, and for each place where its column would start if
    /// its diagonal block were stored whole.
    places: Vec<usize>,
    column_bases: Vec<usize>,
    values: Vec<f64>,
    factor: Factor,
    /// The entries of damping·M, as (item of the matrix, unknown, unknown, weight).
    metric: Vec<(usize, usize, usize, f64)>,
    damping: f64,
    bundles: Bundles,
    /// For each node in the order of elimination, its bundles and its place in each.
    reaching: Lists<(u32, u32)>,
    /// Where each such node's items start, and where the runs of nodes that threads take do.
    node_items: Vec<usize>,
    runs: Vec<usize>,
    /// What the slack F adds to each run, as (item of the run, coordinate, weight).
    slack_terms: Lists<(u32, u32, i8)>,
    rhs: Vec<f64>,
}

/// Room for one column of a bundle, and for its runs: (start in it, depth in the matrix, length).
type Scratch = (Vec<f64>, Vec<(usize, usize, usize)>);

impl System {
    /// None if the factor does not fit in memory.
    pub fn new(view: &MatrixView, layout: &Layout, edges: &[Edge]) -> Option<Self> {
        let (bundles, mut cliques) = Bundles::new(view, layout);
        view.cells().for_each(|(_, i, j, _)| cliques.push([i, j]));
        edges.iter().for_each(|&(i, j, _)| cliques.push([i, j]));
        let pattern = Pattern::new(layout.nodes, &mut cliques, layout.nodes, 0);
        let members =
            (0..).zip(cliques.iter().take(bundles.sizes.len())).flat_map(|(bundle, nodes)| {
                let position = &pattern.position;
                (0..)
                    .zip(nodes)
                    .map(move |(place, &node)| (position[node as usize], (bundle, place)))
            });
        let reaching = Lists::grouped(layout.nodes, members);

        let spans: Vec<_> = pattern.order.iter().map(|&node| layout.span(node as u32)).collect();
        let mut places = vec![0; layout.unknowns()];
        spans
            .iter()
            .cloned()
            .flatten()
            .enumerate()
            .for_each(|(place, unknown)| places[unknown] = place);
        let (mut lower, mut depths, mut column_bases) = (Lists::default(), vec![], vec![]);
        let mut node_items = vec![0];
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
            node_items.push(lower.items.len());
        }
        let values = vec![0.0; lower.items.len()];
        let (factor, rhs) = (Factor::new(lower, None)?, vec![0.0; places.len()]);
        let runs = team::runs(node_items.windows(2).map(|items| items[1] - items[0]), RUN_ITEMS);
        let mut system = Self {
            cliques,
            slots: pattern.slots,
            values,
            depths,
            places,
            column_bases,
            factor,
            metric: vec![],
            damping: 0.0,
            bundles,
            reaching,
            node_items,
            runs,
            slack_terms: Lists::default(),
            rhs,
        };
        system.set_metric(layout, edges);
        system.set_slack_terms(view, layout);
        Some(system)
    }

    /// The item of the matrix for two unknowns, of which neither comes before `node`'s in the matrix.
    fn item(&self, layout: &Layout, slot: u32, a: usize, b: usize) -> usize {
        let (row, column) = if self.places[a] < self.places[b] { (b, a) } else { (a, b) };
        let within = if row < layout.order * layout.width() { row % layout.width() } else { 0 };
        self.column_bases[self.places[column]] + self.depths[slot as usize] as usize + within
    }

    fn set_slack_terms(&mut self, view: &MatrixView, layout: &Layout) {
        let starts: Vec<_> = self.runs.iter().map(|&node| self.node_items[node]).collect();
        let mut terms = vec![];
        for (clique, (k, i, j, part)) in (self.bundles.sizes.len()..).zip(view.cells()) {
            for (sign, a, b) in layout.cell_terms(i, j, part) {
                let item = self.item(layout, self.slots[clique][1], a, b);
                let run = starts.partition_point(|&start| start <= item) - 1;
                let weight = sign as i8 * if i == j { 2 } else { 1 };
                terms.push((run, ((item - starts[run]) as u32, k as u32, weight)));
            }
        }
        self.slack_terms = Lists::grouped(starts.len() - 1, terms.iter().copied());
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
        self.damping = 0.0;
        self.bundles.set((view, layout), &self.cliques, x, at);
        let (mut values, items) = (std::mem::take(&mut self.values), &self.node_items);
        let lengths = self.runs.windows(2).map(|run| items[run[1]] - items[run[0]]);
        let runs = self.runs.windows(2).zip(self.slack_terms.iter());
        team::each(runs.zip(team::parts(&mut values, lengths)), |((run, terms), out)| {
            out.fill(0.0);
            for &(item, coordinate, weight) in terms {
                out[item as usize] += f64::from(weight) * slack[coordinate as usize];
            }
            let mut scratch = Scratch::default();
            vectorized(
                #[inline(always)]
                || {
                    for &member in (run[0]..run[1]).flat_map(|node| &self.reaching[node]) {
                        self.add_bundle(layout, member, (out, items[run[0]]), &mut scratch);
                    }
                },
            );
        });
        self.values = values;
    }

    /// Adds what a bundle has in the columns of one of its nodes. `out` starts at the item `base`.
    #[inline(always)]
    fn add_bundle(
        &self,
        layout: &Layout,
        (bundle, place): (u32, u32),
        (out, base): (&mut [f64], usize),
        (sum, runs): &mut Scratch,
    ) {
        let (bundle, place) = (bundle as usize, place as usize);
        let (nodes, size) = (&self.cliques[bundle], self.bundles.sizes[bundle]);
        let slots = &self.slots[bundle][place * (2 * nodes.len() + 1 - place) / 2..];
        // Blocks that follow one another in the matrix are added in one run.
        runs.clear();
        let mut height = 0;
        for (&other, &slot) in nodes[place..].iter().zip(slots) {
            let (depth, width) = (self.depths[slot as usize] as usize, layout.span(other).len());
            match runs.last_mut() {
                Some((_, first, length)) if *first + *length == depth => *length += width,
                _ => runs.push((height, depth, width)),
            }
            height += width;
        }
        let values = &self.bundles.vectors[bundle];
        let vectors = MatRef::from_column_major_slice(values, size + 1, values.len() / (size + 1));
        let (top, below) = (size - height, vectors.subrows(size - height, height));
        for (within, unknown) in layout.span(nodes[place]).enumerate() {
            sum.clear();
            sum.resize(height, 0.0);
            add_columns(sum, below, |k| vectors[(size, k)] * vectors[(top + within, k)]);
            let (column, mut skipped) = (self.column_bases[self.places[unknown]], within);
            for &(source, depth, length) in &*runs {
                let target = &mut out[column + depth + skipped - base..];
                add_scaled(1.0, &sum[source + skipped..source + length], target);
                skipped = 0;
            }
        }
    }

    /// False if the matrix is not definite with this much damping.
    pub fn factorize(&mut self, damping: f64) -> bool {
        let change = damping - std::mem::replace(&mut self.damping, damping);
        self.metric.iter().for_each(|&(item, _, _, weight)| self.values[item] += change * weight);
        self.factor.factorize(&self.values)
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
