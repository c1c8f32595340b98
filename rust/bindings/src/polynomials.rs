//! An immutable list of polynomials. Python does the shapes and broadcasting, and passes indices.

use crate::convert::{
    ComplexArray, Complexes, FloatArray, Floats, IntArray, Ints, domain, indices, owned, to_array,
    to_ints,
};
use crate::table::Table;
use gridlift_lift::polynomial::{self, Term};
use gridlift_lift::sparse::Lists;
use pyo3::prelude::*;

#[pyclass(frozen, module = "gridlift._core")]
pub struct Polynomials {
    pub table: Table,
    pub items: polynomial::Polynomials,
}

impl Polynomials {
    pub fn select(&self, at: &Ints) -> impl Iterator<Item = &[Term]> + use<'_> {
        indices(at).into_iter().map(|k| &self.items[k])
    }
}

#[pymethods]
impl Polynomials {
    fn add(&self, at: Ints, other: &Self, other_at: Ints) -> Self {
        let pairs = self.select(&at).zip(other.select(&other_at));
        self.table.build(|_, out| pairs.for_each(|(a, b)| out.push_sum(a.iter().chain(b).copied())))
    }

    fn multiply(&self, py: Python<'_>, at: Ints, other: &Self, other_at: Ints) -> Self {
        let pairs = self.select(&at).zip(other.select(&other_at));
        py.detach(|| {
            self.table.build(|table, out| pairs.for_each(|(a, b)| out.push_product(table, a, b)))
        })
    }

    fn conjugate(&self, at: Ints) -> Self {
        self.table.build(|table, out| self.select(&at).for_each(|a| out.push_conjugate(table, a)))
    }

    /// Sums the selected polynomials by group.
    fn sum(&self, at: Ints, groups: Ints, count: usize) -> Self {
        let members = Lists::grouped(count, indices(&groups).into_iter().zip(indices(&at)));
        self.table.build(|_, out| {
            for members in members.iter() {
                out.push_sum(members.iter().flat_map(|&k| &self.items[k]).copied());
            }
        })
    }

    /// The selected polynomials, and then those of each other list.
    fn concatenate(&self, at: Ints, others: Vec<(PyRef<Self>, Ints)>) -> Self {
        let all = self.select(&at).chain(others.iter().flat_map(|(list, at)| list.select(at)));
        self.table.build(|_, out| all.for_each(|terms| out.push(terms.iter().copied())))
    }

    fn in_parts(&self, at: Ints, lower: Floats, upper: Floats) -> Self {
        let domain = domain(&lower, &upper);
        self.table
            .build(|table, out| self.select(&at).for_each(|a| out.push_in_parts(table, &domain, a)))
    }

    /// For each term: which of the selected polynomials has it, its monomial and its coefficient.
    fn terms<'py>(
        &self,
        py: Python<'py>,
        at: Ints,
    ) -> (IntArray<'py>, IntArray<'py>, ComplexArray<'py>) {
        let owned = self.select(&at).enumerate().flat_map(|(k, a)| a.iter().map(move |t| (k, t)));
        let terms: Vec<_> = owned.filter(|(_, term)| term.is_present()).collect();
        (
            to_ints(py, terms.iter().map(|(owner, _)| *owner)),
            to_ints(py, terms.iter().map(|(_, term)| term.monomial)),
            to_array(py, terms.iter().map(|(_, term)| term.coefficient.mid)),
        )
    }

    fn evaluate<'py>(&self, py: Python<'py>, at: Ints, point: Complexes) -> ComplexArray<'py> {
        let (table, point) = (self.table.read(), owned(&point));
        to_array(py, self.select(&at).map(|terms| polynomial::evaluate(&table, terms, &point)))
    }

    /// The derivative of the selected polynomials' sum along each binary, by variable.
    fn binary_slopes<'py>(&self, py: Python<'py>, at: Ints, point: Complexes) -> FloatArray<'py> {
        let (table, point) = (self.table.read(), owned(&point));
        let mut slopes = vec![0.0; point.len()];
        self.select(&at)
            .for_each(|terms| polynomial::add_binary_slopes(&table, terms, &point, &mut slopes));
        to_array(py, slopes)
    }

    fn enclose<'py>(
        &self,
        py: Python<'py>,
        at: Ints,
        lower: Floats,
        upper: Floats,
    ) -> (FloatArray<'py>, FloatArray<'py>) {
        let (table, domain) = (self.table.read(), domain(&lower, &upper));
        let ranges: Vec<_> =
            self.select(&at).map(|a| polynomial::enclose(&table, a, &domain)).collect();
        (to_array(py, ranges.iter().map(|r| r.lower)), to_array(py, ranges.iter().map(|r| r.upper)))
    }
}
