//! Jᵀ·D·J as a sum of weighted outer products. Cones on the same nodes, such as all the rows of one
//! bus, form a bundle, whose products reach the matrix in one pass.

use super::layout::Layout;
use super::merit::Evaluation;
use crate::linear::add_scaled;
use crate::team;
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::program::{Cone, Shape};
use gridlift_lift::sparse::Lists;
use rustc_hash::FxHashMap;

/// A thread takes bundles with about this many values at a time.
const BATCH_VALUES: usize = 50_000;

pub struct Bundles {
    cones: Lists<usize>,
    /// For each bundle, its vectors on its nodes' unknowns, each followed by its weight.
    pub vectors: Lists<f64>,
    /// The length of each bundle's vectors, without the weight.
    pub sizes: Vec<usize>,
    batches: Vec<usize>,
}

/// A second-order cone has one vector more than rows.
fn vector_count(cone: &Cone) -> usize {
    cone.rows.len() + usize::from(cone.shape == Shape::SecondOrder)
}

impl Bundles {
    /// Also returns the nodes of each bundle.
    pub fn new(view: &MatrixView, layout: &Layout) -> (Self, Lists<u32>) {
        let (mut numbers, mut cliques, mut members) =
            (FxHashMap::default(), Lists::default(), vec![]);
        for (number, cone) in view.cones.iter().enumerate() {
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
            let bundle = numbers.entry(nodes).or_insert_with_key(|nodes: &Vec<u32>| {
                cliques.push(nodes.iter().copied());
                cliques.count() - 1
            });
            members.push((*bundle, number));
        }
        let cones = Lists::grouped(cliques.count(), members.into_iter());
        let size = |nodes: &[u32]| nodes.iter().map(|&node| layout.span(node).len()).sum();
        let (sizes, mut vectors): (Vec<usize>, _) =
            (cliques.iter().map(size).collect(), Lists::default());
        for (cones, size) in cones.iter().zip(&sizes) {
            let count: usize = cones.iter().map(|&k| vector_count(&view.cones[k])).sum();
            vectors.push(std::iter::repeat_n(0.0, count * (size + 1)));
        }
        let batches = team::runs(vectors.iter().map(<[f64]>::len), BATCH_VALUES);
        (Self { cones, vectors, sizes, batches }, cliques)
    }

    /// `cliques` has each bundle's nodes, in the order that its vectors are to have.
    pub fn set(
        &mut self,
        (view, layout): (&MatrixView, &Layout),
        cliques: &Lists<u32>,
        x: &[f64],
        at: &Evaluation,
    ) {
        let Self { cones, vectors: Lists { starts, items }, sizes, batches } = self;
        let lengths = batches.windows(2).map(|batch| starts[batch[1]] - starts[batch[0]]);
        team::each(batches.windows(2).zip(team::parts(items, lengths)), |(batch, mut rest)| {
            rest.fill(0.0);
            let mut offsets = FxHashMap::default();
            for bundle in batch[0]..batch[1] {
                offsets.clear();
                cliques[bundle].iter().fold(0, |offset, &node| {
                    offsets.insert(node, offset);
                    offset + layout.span(node).len()
                });
                let stride = sizes[bundle] + 1;
                for &number in &cones[bundle] {
                    let cone = &view.cones[number];
                    let own =
                        rest.split_off_mut(..vector_count(cone) * stride).expect("it has room");
                    for (row, gradient) in cone.rows.clone().zip(own.chunks_exact_mut(stride)) {
                        add_gradient((view, layout), row, x, |node| offsets[&node], gradient);
                    }
                    diagonalize(cone, (at, number), own, stride);
                }
            }
        });
    }
}

fn add_gradient(
    (view, layout): (&MatrixView, &Layout),
    row: usize,
    x: &[f64],
    offset: impl Fn(u32) -> usize,
    gradient: &mut [f64],
) {
    for &(k, value) in &view.rows[row] {
        match view.coordinates[k as usize] {
            Coordinate::One => (),
            Coordinate::Free => gradient[offset(layout.free_node(k as usize))] += value,
            Coordinate::Cell { i, j, part } => {
                let [to_i, to_j] = [i, j].map(|n| offset(n).wrapping_sub(layout.span(n).start));
                for (sign, a, b) in layout.cell_terms(i, j, part) {
                    gradient[a.wrapping_add(to_i)] += value * sign * x[b];
                    gradient[b.wrapping_add(to_j)] += value * sign * x[a];
                }
            }
        }
    }
}

/// Turns a cone's gradients into vectors v and weights, with Σ weight·v·vᵀ = Jᵀ·D·J.
fn diagonalize(
    cone: &Cone,
    (at, number): (&Evaluation, usize),
    vectors: &mut [f64],
    stride: usize,
) {
    let (d, weight) = (at.curvature[number], stride - 1);
    if cone.shape != Shape::SecondOrder {
        vectors[weight] = d.outer;
        return;
    }
    let axis = &at.axes[cone.rows.start + 1..cone.rows.end];
    let (head, rest) = vectors.split_at_mut(stride);
    let (tail, along) = rest.split_at_mut(axis.len() * stride);
    tail.chunks_exact(stride).zip(axis).for_each(|(row, &u)| add_scaled(u, row, along));
    for (row, &u) in tail.chunks_exact_mut(stride).zip(axis) {
        add_scaled(-u, along, row);
        row[weight] = d.across;
    }
    head.iter_mut().zip(&mut *along).for_each(|(h, a)| (*h, *a) = (*h + *a, *h - *a));
    (head[weight], along[weight]) = (0.5 * d.outer, 0.5 * d.inner);
}
