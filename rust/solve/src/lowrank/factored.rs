//! The low-rank problem of a program: where to start it, and how to read a solution.

use super::layout::Layout;
use super::system::Edge;
use crate::linear::factor::Factor;
use crate::linear::pattern::Pattern;
use crate::linear::{dot, largest};
use gridlift_certify::factoring::hermitian::Hermitian;
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::program::{Program, Shape};
use gridlift_lift::sparse::Lists;
use num_complex::Complex64;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use std::sync::Arc;

/// The root mean square of the noise in the first U.
const NOISE: f64 = 0.03;
/// Noise is multiplied by M⁻¹ this often, which leaves it nearly level across stiff edges.
const SMOOTHINGS: usize = 2;

pub struct Factored {
    pub program: Arc<Program>,
    /// With its cost divided by `price`.
    pub view: MatrixView,
    pub price: f64,
    pub metric: Vec<Edge>,
    first_column: Vec<Complex64>,
    first_moments: Vec<f64>,
}

/// A factor and multipliers, in the program's terms.
pub struct Reading {
    pub moments: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// An estimate for the slack matrix F, in units of cost.
    pub min_eigenvalue: f64,
    pub eigenvector: Vec<Complex64>,
    /// How far each cone of the view is from holding.
    pub violations: Vec<f64>,
}

impl Reading {
    pub fn violation(&self) -> f64 {
        largest(&self.violations)
    }
}

impl Factored {
    /// The program must have its Gram matrix whole.
    pub fn new(program: Arc<Program>, price: f64) -> Self {
        let mut view = MatrixView::new(&program);
        view.objective.iter_mut().for_each(|cost| *cost /= price);
        for row in program.square_rows() {
            let span = view.rows.span(row);
            view.rows.items[span].iter_mut().for_each(|term| term.1 /= price.sqrt());
        }
        Self { program, view, price, metric: vec![], first_column: vec![], first_moments: vec![] }
    }

    /// `basis` has the value of each entry of the relaxation's basis at the point.
    pub fn start_at(&mut self, basis: &[Complex64], point: &[Complex64]) {
        self.first_column = self.program.gram.entries.iter().map(|&entry| basis[entry]).collect();
        self.first_moments = self.program.moments.at(point);
    }

    /// Takes weighted pairs of entries of the relaxation's basis.
    pub fn set_metric(&mut self, edges: impl Iterator<Item = ((usize, usize), f64)>) {
        let row =
            |entry: usize| self.program.gram.entries.binary_search(&entry).ok().map(|k| k as u32);
        let edges = edges.filter_map(|((a, b), weight)| Some((row(a)?, row(b)?, weight)));
        self.metric = edges.filter(|edge| edge.0 != edge.1).collect();
    }

    pub fn layout(&self, rank: usize) -> Layout {
        Layout::new(&self.view, rank.clamp(1, self.view.order.max(1)))
    }

    /// The known point in the first column, and in the others noise that is smooth in the metric.
    pub fn first_unknowns(&self, layout: &Layout, seed: u64) -> Vec<f64> {
        let mut random = SmallRng::seed_from_u64(seed);
        let count = layout.order * layout.width();
        let mut noise: Vec<f64> = (0..count).map(|_| random.random_range(-1.0..1.0)).collect();
        self.smooth(layout, &mut noise);
        let scale = NOISE * (count as f64 / dot(&noise, &noise)).sqrt();
        let free =
            self.view.coordinates.iter().enumerate().filter(|(_, c)| **c == Coordinate::Free);
        let free: Vec<_> =
            free.map(|(k, _)| self.first_moments.get(k).copied().unwrap_or(0.0)).collect();
        let entry = |row: usize, column: usize| match self.first_column.get(row) {
            Some(&value) if column == 0 => value,
            // Rows that the metric ties together differ as they do at the point, and no more.
            Some(&value) if !self.metric.is_empty() => {
                value * layout.entry(&noise, row, column) * scale
            }
            _ => layout.entry(&noise, row, column) * scale,
        };
        layout.pack(entry, &free)
    }

    fn smooth(&self, layout: &Layout, noise: &mut [f64]) -> Option<()> {
        let mut edges = Lists::default();
        self.metric.iter().for_each(|&(i, j, _)| edges.push([i, j]));
        let pattern = Pattern::new(layout.order, &mut edges, layout.order, 0);
        let mut matrix = vec![0.0; pattern.lower.items.len()];
        let mut metric = Factor::new(pattern.lower.clone(), None)?;
        (0..layout.order).for_each(|row| matrix[pattern.diagonal(row)] = 1.0);
        for (slots, edge) in pattern.slots.iter().zip(&self.metric) {
            let weights = [edge.2, -edge.2, edge.2];
            slots.iter().zip(weights).for_each(|(&slot, weight)| matrix[slot as usize] += weight);
        }
        metric.factorize(&matrix).then_some(())?;
        for column in 0..layout.width() {
            let places = || pattern.order.iter().map(|row| row * layout.width() + column);
            let mut values: Vec<_> = places().map(|k| noise[k]).collect();
            (0..SMOOTHINGS).for_each(|_| metric.solve(&mut values));
            places().zip(values).for_each(|(k, value)| noise[k] = value);
        }
        Some(())
    }

    /// `z` has the multipliers of the view's rows.
    pub fn read(&self, layout: &Layout, x: &[f64], z: &[f64]) -> Reading {
        let view = &self.view;
        let (mut coordinates, mut rows) = (vec![0.0; view.coordinates.len()], vec![0.0; z.len()]);
        layout.coordinates(view, x, &mut coordinates);
        view.rows.multiply(&coordinates, &mut rows);
        let violation = |shape: Shape, g: &[f64]| match shape {
            Shape::Square => 0.0,
            Shape::Zero => g[0].abs(),
            _ => (dot(&g[1..], &g[1..]).sqrt() - g[0]).max(0.0),
        };
        let unknown = || (f64::NAN, vec![Complex64::ZERO; view.order]);
        let (least, eigenvector) = self.least_eigenpair(z).unwrap_or_else(unknown);
        Reading {
            moments: view.moments(&coordinates),
            multipliers: self.multipliers(z),
            min_eigenvalue: least * self.price,
            eigenvector,
            violations: view
                .cones
                .iter()
                .map(|c| violation(c.shape, &rows[c.rows.clone()]))
                .collect(),
        }
    }

    /// The program's, from those of the view's rows.
    pub fn multipliers(&self, z: &[f64]) -> Vec<f64> {
        let mut multipliers = self.view.program_multipliers(&self.program, z);
        multipliers.iter_mut().for_each(|z| *z *= self.price);
        self.program.square_rows().for_each(|row| multipliers[row] /= self.price.sqrt());
        multipliers
    }

    fn least_eigenpair(&self, z: &[f64]) -> Option<(f64, Vec<Complex64>)> {
        let cells: Vec<_> =
            self.view.cells().map(|(_, i, j, part)| (i as usize, j as usize, part)).collect();
        let (mut matrix, slack) = (Hermitian::new(self.view.order, &cells)?, self.view.slack(z));
        matrix.set(self.view.cells().map(|cell| slack[cell.0]));
        matrix.least_eigenpair()
    }
}
