//! A program in the matrix view, with X = U·Uᴴ.

use crate::convert::{
    Complexes, Csr, FloatArray, Floats, IntArray, Ints, fitted, indices, owned, to_array, to_cones,
    to_csr, to_ints,
};
use crate::deadline::Deadline;
use crate::polynomials::Polynomials;
use crate::program::{Program, Suggested, suggested};
use crate::smooth::Smooth;
use gridlift_lift::matrix::Coordinate;
use gridlift_lift::polynomial::evaluate;
use gridlift_solve::lowrank::{self, factored};
use gridlift_solve::smooth;
use pyo3::prelude::*;

#[pyclass(module = "gridlift._core")]
pub struct Factored(factored::Factored);

#[pymethods]
impl Factored {
    /// Costs are divided by `price`, the size of a typical multiplier.
    #[new]
    fn new(py: Python<'_>, program: &Program, price: f64) -> Self {
        Self(py.detach(|| factored::Factored::new(program.0.clone(), price)))
    }

    #[getter]
    fn order(&self) -> usize {
        self.0.view.order
    }

    fn objective<'py>(&self, py: Python<'py>) -> FloatArray<'py> {
        to_array(py, self.0.view.objective.iter().copied())
    }

    fn rows<'py>(&self, py: Python<'py>) -> Csr<'py> {
        to_csr(py, &self.0.view.rows)
    }

    fn cones<'py>(&self, py: Python<'py>) -> (IntArray<'py>, IntArray<'py>) {
        to_cones(py, &self.0.view.cones)
    }

    /// The row and column of X for each coordinate in turn, or −1 twice if it is no cell.
    fn cells<'py>(&self, py: Python<'py>) -> IntArray<'py> {
        let cell = |coordinate: &Coordinate| match *coordinate {
            Coordinate::Cell { i, j, .. } => [i64::from(i), i64::from(j)],
            _ => [-1; 2],
        };
        to_ints(py, self.0.view.coordinates.iter().flat_map(cell))
    }

    /// Starts the first column of U at the basis's values at a point.
    fn start_at(&mut self, basis: &Polynomials, at: Ints, point: Complexes) {
        let (table, point) = (basis.table.read(), owned(&point));
        let values: Vec<_> =
            basis.select(&at).map(|terms| evaluate(&table, terms, &point)).collect();
        self.0.start_at(&values, &point);
    }

    /// Weighs differences between these pairs of basis entries, in the damping and the first noise.
    fn set_metric(&mut self, a: Ints, b: Ints, weights: Floats) {
        let pairs = indices(&a).into_iter().zip(indices(&b));
        self.0.set_metric(pairs.zip(owned(&weights)));
    }

    /// Takes the fields of the solver's settings. Also returns the rank, the least eigenvalue of F and the largest violation.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        settings: (usize, bool, (f64, f64, f64), u64, usize),
        deadline: &Deadline,
    ) -> PyResult<(Suggested<'py>, usize, f64, f64)> {
        let (rank, grow, (tolerance, cutoff, cutoff_share), seed, threads) = settings;
        let settings =
            lowrank::Settings { rank, grow, tolerance, cutoff, cutoff_share, seed, threads };
        let outcome = fitted(deadline.run(py, |stop| lowrank::solve(&self.0, settings, stop))?)?;
        Ok((
            suggested(py, outcome.suggestion),
            outcome.rank,
            outcome.min_eigenvalue,
            outcome.violation,
        ))
    }

    /// The problem in U at a rank, for another solver.
    fn smooth(&self, rank: usize) -> Smooth {
        Smooth::new(smooth::Smooth::of_factor(&self.0.view, &self.0.layout(rank)), None)
    }

    fn first_unknowns<'py>(&self, py: Python<'py>, rank: usize, seed: u64) -> FloatArray<'py> {
        to_array(py, self.0.first_unknowns(&self.0.layout(rank), seed))
    }

    /// The program's moments and multipliers, the least eigenvalue of F and the largest violation.
    fn read<'py>(
        &self,
        py: Python<'py>,
        rank: usize,
        x: Floats,
        z: Floats,
    ) -> (FloatArray<'py>, FloatArray<'py>, f64, f64) {
        let reading = self.0.read(&self.0.layout(rank), &owned(&x), &owned(&z));
        let violation = reading.violation();
        (
            to_array(py, reading.moments),
            to_array(py, reading.multipliers),
            reading.min_eigenvalue,
            violation,
        )
    }
}
