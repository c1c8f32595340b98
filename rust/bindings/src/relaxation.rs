//! A relaxation that Python fills once, and then assembles on any number of boxes.

use crate::convert::{Floats, Ints, domain, monomials, shape};
use crate::polynomials::Polynomials;
use crate::program::Program;
use gridlift_lift::relaxation::{self, View};
use pyo3::prelude::*;

#[pyclass(module = "gridlift._core")]
pub struct Relaxation(relaxation::Relaxation);

#[pymethods]
impl Relaxation {
    #[new]
    fn new(basis: Ints, sparse: bool) -> Self {
        Self(relaxation::Relaxation::new(monomials(&basis), sparse))
    }

    #[getter]
    fn entry_count(&self) -> usize {
        self.0.entry_count()
    }

    /// Adds a row or cone for each `size` of the selected polynomials.
    fn add(
        &mut self,
        code: usize,
        size: usize,
        polynomials: &Polynomials,
        at: Ints,
    ) -> PyResult<()> {
        let (shape, entries) = (shape(code)?, polynomials.select(&at).collect::<Vec<_>>());
        entries.chunks(size.max(1)).for_each(|entries| self.0.add(shape, entries.iter().copied()));
        Ok(())
    }

    /// Adds a block for each weight, on the next `size` entries of the bases.
    fn add_blocks(
        &mut self,
        weights: &Polynomials,
        weights_at: Ints,
        size: usize,
        bases: &Polynomials,
        at: Ints,
    ) {
        let (mut table, entries) = (bases.table.write(), bases.select(&at).collect::<Vec<_>>());
        for (weight, basis) in weights.select(&weights_at).zip(entries.chunks(size.max(1))) {
            self.0.add_block(&mut table, weight, basis);
        }
    }

    fn assemble(
        &self,
        py: Python<'_>,
        objectives: &Polynomials,
        at: usize,
        lower: Floats,
        upper: Floats,
        whole: bool,
    ) -> Program {
        let (domain, view) =
            (domain(&lower, &upper), if whole { View::Whole } else { View::Cliques });
        py.detach(|| {
            Program::from(self.0.assemble(
                &objectives.table.read(),
                &objectives.items[at],
                domain,
                view,
            ))
        })
    }
}
