//! A relaxation as polynomials, from which the program of any box is assembled.

mod assembly;
mod gram;

use crate::domain::Domain;
use crate::monomial::{Monomial, Table};
use crate::polynomial::{Polynomials, Term};
use crate::program::{Program, Shape};
use assembly::Assembly;
use rustc_hash::FxHashSet;

/// How the matrix X reaches the solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    Cliques,
    Whole,
}

/// A row, cone or block. A block's entries are its weight and then its upper triangle.
#[derive(Clone, Debug)]
struct Piece {
    shape: Shape,
    entries: std::ops::Range<usize>,
    /// The block is a weight times a principal submatrix of X.
    within_gram: bool,
}

#[derive(Clone, Default)]
pub struct Relaxation {
    entries: Polynomials,
    pieces: Vec<Piece>,
    basis: Vec<Monomial>,
    in_basis: FxHashSet<Monomial>,
    sparse: bool,
}

impl Relaxation {
    /// X = L(ν·νᴴ) on this basis. If `sparse`, X has only the cells that other pieces use.
    pub fn new(basis: Vec<Monomial>, sparse: bool) -> Self {
        Self { in_basis: basis.iter().copied().collect(), basis, sparse, ..Self::default() }
    }

    /// How many polynomials the pieces hold. [`Program::origins`] counts in these.
    pub fn entry_count(&self) -> usize {
        self.entries.count()
    }

    /// Adds a square, a row or a second-order cone on the real parts of the entries.
    pub fn add<'a>(&mut self, shape: Shape, entries: impl Iterator<Item = &'a [Term]>) {
        let start = self.entries.count();
        entries.for_each(|terms| self.entries.push(terms.iter().copied()));
        self.pieces.push(Piece { shape, entries: start..self.entries.count(), within_gram: false });
    }

    /// Adds L(weight·ν·νᴴ) ⪰ 0, where the entries of ν are any polynomials.
    pub fn add_block(&mut self, table: &mut Table, weight: &[Term], basis: &[&[Term]]) {
        let (mut weighted, mut conjugates) = (Polynomials::default(), Polynomials::default());
        for terms in basis {
            weighted.push_product(table, weight, terms);
            conjugates.push_conjugate(table, terms);
        }
        let same =
            |a: &Term, b: &Term| a.monomial == b.monomial && a.coefficient.mid == b.coefficient.mid;
        let hermitian = !basis.iter().zip(conjugates.iter()).all(|(terms, conjugate)| {
            terms.len() == conjugate.len() && terms.iter().zip(conjugate).all(|(a, b)| same(a, b))
        });
        let start = self.entries.count();
        self.entries.push(weight.iter().copied());
        for j in 0..basis.len() {
            (0..=j).for_each(|i| self.entries.push_product(table, &weighted[i], &conjugates[j]));
        }
        let in_gram = |terms: &&[Term]| matches!(terms, [t] if self.in_basis.contains(&t.monomial));
        self.pieces.push(Piece {
            shape: Shape::Semidefinite { order: basis.len(), hermitian },
            entries: start..self.entries.count(),
            within_gram: basis.iter().all(in_gram),
        });
    }

    /// The program on a box: fixed variables are put in, and what that makes needless is left out.
    pub fn assemble(
        &self,
        table: &Table,
        objective: &[Term],
        domain: Domain,
        view: View,
    ) -> Program {
        let mut assembly = Assembly::new(table, domain);
        assembly.set_objective(objective);
        self.pieces.iter().for_each(|piece| assembly.add_piece(&self.entries, piece));
        gram::add(&mut assembly, &self.basis, self.sparse, view);
        assembly.program
    }
}
