//! The real unknowns of the low-rank problem: the rows of U, then the moments outside X = U·Uᴴ.

use crate::team;
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::moments::Part;
use num_complex::Complex64;
use std::ops::Range;

/// A node is a row of U, as real and imaginary parts in turn, or a free moment.
#[derive(Clone)]
pub struct Layout {
    pub order: usize,
    pub rank: usize,
    pub hermitian: bool,
    /// The node of each free coordinate, and 0 for the others.
    free_nodes: Vec<u32>,
    pub nodes: usize,
}

impl Layout {
    pub fn new(view: &MatrixView, rank: usize) -> Self {
        let mut nodes = view.order;
        let mut number = |coordinate: &Coordinate| {
            nodes += usize::from(*coordinate == Coordinate::Free);
            if *coordinate == Coordinate::Free { nodes as u32 - 1 } else { 0 }
        };
        let free_nodes = view.coordinates.iter().map(&mut number).collect();
        Self { order: view.order, rank, hermitian: view.hermitian, free_nodes, nodes }
    }

    pub fn width(&self) -> usize {
        self.rank << usize::from(self.hermitian)
    }

    pub fn unknowns(&self) -> usize {
        self.order * self.width() + self.nodes - self.order
    }

    pub fn span(&self, node: u32) -> Range<usize> {
        let (node, width) = (node as usize, self.width());
        let start = node.min(self.order) * width + node.saturating_sub(self.order);
        start..start + if node < self.order { width } else { 1 }
    }

    pub fn free_node(&self, coordinate: usize) -> u32 {
        self.free_nodes[coordinate]
    }

    pub fn free_unknown(&self, coordinate: usize) -> usize {
        self.span(self.free_nodes[coordinate]).start
    }

    /// A part of X[i, j] is the sum of sign·x[a]·x[b] over these (sign, a, b).
    #[inline(always)]
    pub fn cell_terms(
        &self,
        i: u32,
        j: u32,
        part: Part,
    ) -> impl Iterator<Item = (f64, usize, usize)> {
        let (width, turn) = (self.width(), usize::from(part == Part::Im));
        let (a, b) = (i as usize * width, j as usize * width);
        (0..width).map(move |k| (if turn & !k == 1 { -1.0 } else { 1.0 }, a + k, b + (k ^ turn)))
    }

    /// The coordinates at the unknowns x.
    pub fn coordinates(&self, view: &MatrixView, x: &[f64], out: &mut [f64]) {
        team::fill(out, |k| match view.coordinates[k] {
            Coordinate::One => 1.0,
            Coordinate::Free => x[self.free_unknown(k)],
            Coordinate::Cell { i, j, part } => {
                self.cell_terms(i, j, part).map(|(sign, a, b)| sign * x[a] * x[b]).sum()
            }
        });
    }

    /// The derivative of the coordinates at x along dx.
    pub fn push_forward(&self, view: &MatrixView, x: &[f64], dx: &[f64], out: &mut [f64]) {
        team::fill(out, |k| match view.coordinates[k] {
            Coordinate::One => 0.0,
            Coordinate::Free => dx[self.free_unknown(k)],
            Coordinate::Cell { i, j, part } => {
                let terms = self.cell_terms(i, j, part);
                terms.map(|(sign, a, b)| sign * (x[a] * dx[b] + dx[a] * x[b])).sum()
            }
        });
    }

    /// The gradient at x of Σ weight·coordinate.
    pub fn pull_back(&self, view: &MatrixView, x: &[f64], weights: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (k, (&weight, &coordinate)) in weights.iter().zip(&view.coordinates).enumerate() {
            match coordinate {
                Coordinate::One => (),
                Coordinate::Free => out[self.free_unknown(k)] = weight,
                Coordinate::Cell { i, j, part } => {
                    self.cell_terms(i, j, part).for_each(|(sign, a, b)| {
                        out[a] += weight * sign * x[b];
                        out[b] += weight * sign * x[a];
                    })
                }
            }
        }
    }

    pub fn entry(&self, x: &[f64], row: usize, column: usize) -> Complex64 {
        let k = row * self.rank + column;
        if self.hermitian { Complex64::new(x[2 * k], x[2 * k + 1]) } else { x[k].into() }
    }

    /// The unknowns for a factor given by its entries, and these free moments.
    pub fn pack(&self, mut entry: impl FnMut(usize, usize) -> Complex64, free: &[f64]) -> Vec<f64> {
        let mut x = Vec::with_capacity(self.unknowns());
        for (row, column) in (0..self.order).flat_map(|i| (0..self.rank).map(move |k| (i, k))) {
            let value = entry(row, column);
            x.extend([value.re, value.im].into_iter().take(1 + usize::from(self.hermitian)));
        }
        x.extend(free);
        x
    }

    pub fn free_moments<'a>(&self, x: &'a [f64]) -> &'a [f64] {
        &x[self.order * self.width()..]
    }
}
