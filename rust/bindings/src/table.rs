//! A problem's table of monomials, and what can be asked of a basis.

use crate::convert::{Complexes, Floats, IntArray, Ints, indices, monomials, to_array, to_ints};
use crate::polynomials::Polynomials;
use gridlift_lift::ball::Ball;
use gridlift_lift::monomial::{self, Kind, ONE, Symbol};
use gridlift_lift::polynomial::{self, Term};
use gridlift_lift::{basis, cover};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

#[pyclass(frozen, module = "gridlift._core")]
#[derive(Clone, Default)]
pub struct Table(Arc<RwLock<monomial::Table>>);

impl Table {
    pub fn read(&self) -> RwLockReadGuard<'_, monomial::Table> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, monomial::Table> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Builds polynomials on this table.
    pub fn build(
        &self,
        fill: impl FnOnce(&mut monomial::Table, &mut polynomial::Polynomials),
    ) -> Polynomials {
        let mut items = polynomial::Polynomials::default();
        fill(&mut self.write(), &mut items);
        Polynomials { table: self.clone(), items }
    }
}

#[pymethods]
impl Table {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn variables(&self, numbers: Ints, kinds: Ints) -> Polynomials {
        self.build(|table, out| {
            for (variable, kind) in indices(&numbers).into_iter().zip(indices(&kinds)) {
                let kind = [Kind::Real, Kind::Binary, Kind::Complex][kind];
                out.push([Term::unit(table.intern(&[Symbol::new(variable, kind)]))]);
            }
        })
    }

    fn constants(&self, values: Complexes, errors: Floats) -> Polynomials {
        self.build(|_, out| {
            for (&mid, &radius) in values.as_array().iter().zip(errors.as_array()) {
                out.push_sum([Term { monomial: ONE, coefficient: Ball { mid, radius } }]);
            }
        })
    }

    fn monomials(&self, numbers: Ints) -> Polynomials {
        self.build(|_, out| monomials(&numbers).into_iter().for_each(|m| out.push([Term::unit(m)])))
    }

    /// A monomial's factors as (variable, conjugated).
    fn factors(&self, monomial: u32) -> Vec<(usize, bool)> {
        let table = self.read();
        table
            .factors(monomial)
            .iter()
            .map(|s| (s.variable(), s.kind() == Kind::Conjugate))
            .collect()
    }

    fn degrees<'py>(&self, py: Python<'py>, numbers: Ints) -> IntArray<'py> {
        let table = self.read();
        to_ints(py, monomials(&numbers).into_iter().map(|m| table.degree(m)))
    }

    fn charges<'py>(&self, py: Python<'py>, numbers: Ints) -> IntArray<'py> {
        let table = self.read();
        to_ints(py, monomials(&numbers).into_iter().map(|m| table.charge(m)))
    }

    /// The links, four numbers each. Touching new memory is much of the time, hence 32 bits.
    fn links<'py>(&self, py: Python<'py>, basis: Ints) -> Bound<'py, PyArray1<i32>> {
        let basis = monomials(&basis);
        let links = py.detach(|| {
            let mut flat = Vec::with_capacity(2 * basis.len() * basis.len());
            basis::links(&self.read(), &basis).for_each(|link| flat.extend(link.map(i32::from)));
            flat
        });
        links.into_pyarray(py)
    }

    /// For each of some monomials, whether a cell of the basis's matrix holds it.
    fn held<'py>(&self, py: Python<'py>, basis: Ints, wanted: Ints) -> Bound<'py, PyArray1<bool>> {
        let held = basis::held(&mut self.write(), &monomials(&basis));
        to_array(py, indices(&wanted).into_iter().map(|m| held[m]))
    }

    fn expansion<'py>(&self, py: Python<'py>, basis: Ints, wanted: Ints) -> IntArray<'py> {
        let (basis, wanted) = (monomials(&basis), monomials(&wanted));
        to_ints(py, py.detach(|| cover::expansion(&mut self.write(), &basis, &wanted)))
    }
}
