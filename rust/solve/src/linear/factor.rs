//! faer's sparse LLᵀ and LDLᵀ on a fixed pattern, with all memory taken once.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};
use gridlift_lift::sparse::Lists;

/// A pivot that is smaller than this, or of the wrong sign, is noise.
const LEAST_PIVOT: f64 = 1e-13;

/// Replaces such a pivot. A huge one leaves its unknown unmoved, where a tiny one would blow it up.
const STAND_IN_PIVOT: f64 = 1e32;

pub struct Factor {
    /// The matrix to factor, by the items of the pattern.
    pub values: Vec<f64>,
    pattern: SymbolicSparseColMat<usize>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    memory: MemBuffer,
    /// The sign of each pivot of a quasi-definite matrix, or nothing for a definite one.
    signs: Option<Vec<i8>>,
}

impl Factor {
    /// `lower` is in the order of elimination. None if the factor does not fit in memory.
    pub fn new(lower: Lists<usize>, signs: Option<Vec<i8>>) -> Option<Self> {
        let (size, values) = (lower.count(), vec![0.0; lower.items.len()]);
        let pattern =
            SymbolicSparseColMat::new_unsorted_checked(size, size, lower.starts, None, lower.items);
        let order: Vec<_> = (0..size).collect();
        let order =
            SymmetricOrdering::Custom(faer::perm::PermRef::new_checked(&order, &order, size));
        let symbolic =
            factorize_symbolic_cholesky(pattern.as_ref(), Side::Lower, order, Default::default())
                .ok()?;
        let numeric = match signs {
            Some(_) => symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
            None => symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
        };
        let scratch = StackReq::or(numeric, symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let mut factor = vec![];
        factor.try_reserve_exact(symbolic.len_val()).ok()?;
        factor.resize(symbolic.len_val(), 0.0);
        Some(Self {
            values,
            pattern,
            symbolic,
            factor,
            memory: MemBuffer::try_new(scratch).ok()?,
            signs,
        })
    }

    /// False if a matrix that should be definite is not.
    pub fn factorize(&mut self) -> bool {
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &self.values);
        let (factor, stack) = (&mut self.factor[..], MemStack::new(&mut self.memory));
        let (side, par) = (Side::Lower, Par::Seq);
        let Some(signs) = &self.signs else {
            let (exact, spec) = Default::default();
            return self
                .symbolic
                .factorize_numeric_llt(factor, matrix, side, exact, par, stack, spec)
                .is_ok();
        };
        let guard = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: STAND_IN_PIVOT,
            dynamic_regularization_epsilon: LEAST_PIVOT,
        };
        let spec = Default::default();
        self.symbolic.factorize_numeric_ldlt(factor, matrix, side, guard, par, stack, spec).is_ok()
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let rhs = MatMut::from_column_major_slice_mut(rhs, self.symbolic.nrows(), 1);
        let stack = MemStack::new(&mut self.memory);
        match self.signs {
            Some(_) => LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
                Conj::No,
                rhs,
                Par::Seq,
                stack,
            ),
            None => LltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
                Conj::No,
                rhs,
                Par::Seq,
                stack,
            ),
        }
    }
}
