//! An assembled program: its data, its native solvers and its certifier.

use crate::convert::{
    ComplexArray, Complexes, Csr, FloatArray, Floats, IntArray, Ints, fitted, named, owned,
    to_array, to_cones, to_csr, to_ints,
};
use crate::deadline::Deadline;
use crate::polynomials::Polynomials;
use gridlift_certify::bound;
use gridlift_lift::moments::Part;
use gridlift_lift::program;
use gridlift_solve::{Status, Suggestion, conic};
use pyo3::prelude::*;
use std::sync::Arc;

/// Status, moments, multipliers and iterations.
pub type Suggested<'py> = (&'static str, FloatArray<'py>, FloatArray<'py>, usize);

pub fn status_name(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::Cutoff => "cutoff",
        Status::Infeasible => "infeasible",
        Status::Stalled => "stalled",
        Status::Stopped => "stopped",
    }
}

pub fn suggested(py: Python<'_>, suggestion: Suggestion) -> Suggested<'_> {
    let Suggestion { status, moments, multipliers, iterations } = suggestion;
    (status_name(status), to_array(py, moments), to_array(py, multipliers), iterations)
}

#[pyclass(frozen, module = "gridlift._core")]
pub struct Program(pub Arc<program::Program>);

impl From<program::Program> for Program {
    fn from(program: program::Program) -> Self {
        Self(Arc::new(program))
    }
}

#[pymethods]
impl Program {
    #[getter]
    fn columns(&self) -> usize {
        self.0.moments.count()
    }

    #[getter]
    fn nonzeros(&self) -> usize {
        self.0.rows.items.len()
    }

    #[getter]
    fn multiplier_count(&self) -> usize {
        self.0.multiplier_count()
    }

    #[getter]
    fn gram_order(&self) -> usize {
        self.0.gram.entries.len()
    }

    #[getter]
    fn step_work(&self) -> f64 {
        conic::step_work(&self.0)
    }

    /// The work that the cliques of a whole matrix would add to a conic step.
    fn clique_work(&self) -> f64 {
        conic::block_work(self.0.gram.clique_sizes().into_iter().map(|size| size * size))
    }

    fn clique_sizes<'py>(&self, py: Python<'py>) -> IntArray<'py> {
        to_ints(py, self.0.gram.clique_sizes())
    }

    fn objective<'py>(&self, py: Python<'py>) -> FloatArray<'py> {
        to_array(py, self.0.dense_objective())
    }

    fn rows<'py>(&self, py: Python<'py>) -> Csr<'py> {
        to_csr(py, &self.0.rows)
    }

    fn errors<'py>(&self, py: Python<'py>) -> FloatArray<'py> {
        to_array(py, self.0.errors.iter().copied())
    }

    fn origins<'py>(&self, py: Python<'py>) -> IntArray<'py> {
        to_ints(py, self.0.origins.iter().copied())
    }

    fn cones<'py>(&self, py: Python<'py>) -> (IntArray<'py>, IntArray<'py>) {
        to_cones(py, &self.0.cones)
    }

    /// The pieces, the cliques' sizes, their entries, and the two entries of each cell of a whole X.
    fn outline<'py>(&self, py: Python<'py>) -> [IntArray<'py>; 4] {
        let program::Outline { pieces, cliques, cells } = &self.0.outline;
        [
            to_ints(py, pieces.iter().copied()),
            to_ints(py, cliques.iter().map(<[usize]>::len)),
            to_ints(py, cliques.items.iter().copied()),
            to_ints(py, cells.iter().flat_map(|&(i, j)| [i, j])),
        ]
    }

    /// Each column's factors as (variable, conjugated), and whether it is an imaginary part.
    fn column_names(&self) -> Vec<(Vec<(usize, bool)>, bool)> {
        let moments = &self.0.moments;
        let name = |k: usize| (named(moments.factors(k)), moments.columns[k].1 == Part::Im);
        (0..moments.count()).map(name).collect()
    }

    fn moments_at<'py>(&self, py: Python<'py>, point: Complexes) -> FloatArray<'py> {
        to_array(py, self.0.moments.at(&owned(&point)))
    }

    fn cost(&self, moments: Floats) -> f64 {
        self.0.cost(&owned(&moments))
    }

    /// L(p) for the selected polynomials.
    fn apply<'py>(
        &self,
        py: Python<'py>,
        polynomials: &Polynomials,
        at: Ints,
        moments: Floats,
    ) -> ComplexArray<'py> {
        let (table, moments) = (polynomials.table.read(), owned(&moments));
        to_array(
            py,
            polynomials.select(&at).map(|terms| self.0.moments.apply(&table, terms, &moments)),
        )
    }

    fn certify(&self, py: Python<'_>, multipliers: Floats) -> f64 {
        let multipliers = owned(&multipliers);
        py.detach(|| bound::certify(&self.0, &multipliers))
    }

    /// Free binaries, and for each the bounds at 0 and at 1 in turn.
    fn bounds_by_binary<'py>(
        &self,
        py: Python<'py>,
        multipliers: Floats,
        certified: f64,
    ) -> (IntArray<'py>, FloatArray<'py>) {
        let bounds = bound::by_binary(&self.0, &owned(&multipliers), certified);
        (to_ints(py, bounds.iter().map(|b| b.0)), to_array(py, bounds.iter().flat_map(|b| b.1)))
    }

    fn solve_conic<'py>(
        &self,
        py: Python<'py>,
        limits: (f64, f64, f64, usize),
        start: Option<&Centre>,
        deadline: &Deadline,
    ) -> PyResult<(Suggested<'py>, Centre)> {
        let (tolerance, cutoff, cutoff_share, threads) = limits;
        let settings = conic::Settings { tolerance, cutoff, cutoff_share, accuracy: 0.0, threads };
        let (found, centre) = fitted(deadline.run(py, |stop| {
            let start = start.map(|start| start.centre.moved(&start.program, &self.0));
            conic::solve_from(&self.0, start.as_ref(), settings, stop)
        })?)?;
        Ok((suggested(py, found), Centre { program: self.0.clone(), centre }))
    }
}

/// An iterate of the conic solver, from which a program of the same relaxation can start.
#[pyclass(frozen, module = "gridlift._core")]
pub struct Centre {
    program: Arc<program::Program>,
    centre: conic::Centre,
}

#[pymethods]
impl Centre {
    #[getter]
    fn program(&self) -> Program {
        Program(self.program.clone())
    }
}
