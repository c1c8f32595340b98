//! Adds the matrix X = L(ν·νᴴ) to a program, whole or as the cliques of a chordal extension.

use super::View;
use super::assembly::Assembly;
use crate::ball::Ball;
use crate::chordal;
use crate::moments::{Canonical, Moments, Part};
use crate::monomial::{Monomial, ONE, Symbol, Table, merge};
use crate::program::{Cell, Gram};
use crate::sparse::Lists;

/// The basis with the fixed variables put in, less the entries that vanish or repeat.
struct Basis {
    factors: Lists<Symbol>,
    conjugates: Lists<Symbol>,
    entries: Vec<usize>,
    table: Table,
    /// The place in the basis of each monomial of `table` that has one.
    places: Vec<Option<usize>>,
}

impl Basis {
    fn new(source: &Table, moments: &Moments, monomials: &[Monomial]) -> Self {
        let (factors, conjugates, table) = Default::default();
        let mut basis = Self { factors, conjugates, entries: vec![], table, places: vec![] };
        let mut free = vec![];
        for (entry, &monomial) in monomials.iter().enumerate() {
            let vanishes = moments.reduce(source.factors(monomial), &mut free).vanishes();
            let reduced = basis.table.intern(&free);
            if vanishes || basis.place(reduced).is_some() {
                continue;
            }
            let conjugate = basis.table.conj(reduced);
            basis.places.resize(basis.table.count(), None);
            basis.places[reduced as usize] = Some(basis.entries.len());
            basis.entries.push(entry);
            basis.factors.push(free.iter().copied());
            basis.conjugates.push(basis.table.factors(conjugate).iter().copied());
        }
        basis
    }

    fn place(&self, monomial: Monomial) -> Option<usize> {
        self.places.get(monomial as usize).copied().flatten()
    }

    fn cell(&self, moments: &mut Moments, i: usize, j: usize) -> Canonical {
        let mut product = Vec::with_capacity(self.factors[i].len() + self.conjugates[j].len());
        merge(&self.factors[i], &self.conjugates[j], &mut product);
        moments.intern(&product)
    }

    /// The cells (i, j) that hold a monomial, with i ≤ j.
    fn cells_of(&mut self, factors: &[Symbol], cells: &mut Vec<(usize, usize)>) {
        let monomial = self.table.intern(factors);
        // Splitting is slow, and on a grid nearly all monomials are pairs or cannot be in X.
        let splits = match (factors, self.place(ONE)) {
            (&[a, b], None) => vec![(self.table.intern(&[a]), self.table.intern(&[b]))],
            _ => self.table.splits(monomial),
        };
        for (a, b) in splits.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
            let conjugate = self.table.conj(b);
            if let (Some(i), Some(j)) = (self.place(a), self.place(conjugate)) {
                cells.push((i.min(j), i.max(j)));
            }
        }
    }

    /// The diagonal, and the cells whose monomials the program uses.
    fn used_cells(&mut self, moments: &Moments) -> Vec<(usize, usize)> {
        let size = self.entries.len();
        let reach = 2 * self.factors.iter().map(<[Symbol]>::len).max().unwrap_or(0);
        let mut cells: Vec<_> = (0..size).map(|k| (k, k)).collect();
        let used = moments.columns.chunk_by(|a, b| a.0 == b.0);
        for factors in used.map(|parts| moments.table.factors(parts[0].0)) {
            if factors.len() <= reach {
                self.cells_of(factors, &mut cells);
            }
        }
        // The constant ties each entry's first moment to its second.
        if let Some(one) = self.place(ONE) {
            cells.extend((0..size).map(|k| (k.min(one), k.max(one))));
        }
        cells.sort_unstable();
        cells.dedup();
        cells
    }
}

pub fn add(assembly: &mut Assembly, monomials: &[Monomial], sparse: bool, view: View) {
    let mut basis = Basis::new(assembly.source, &assembly.program.moments, monomials);
    let size = basis.entries.len();
    if size == 0 {
        return;
    }
    let hermitian = basis.factors.items != basis.conjugates.items;
    let cells = match sparse {
        true => basis.used_cells(&assembly.program.moments),
        false => (0..size).flat_map(|i| (i..size).map(move |j| (i, j))).collect(),
    };
    if view == View::Whole {
        assembly.program.gram = whole(&mut assembly.program.moments, basis, &cells, hermitian);
        return;
    }
    for clique in chordal::cliques(size, &cells).iter() {
        assembly.add_matrix(clique.len(), hermitian, |assembly, i, j, part, scale| {
            let monomial = basis.cell(&mut assembly.program.moments, clique[i], clique[j]);
            assembly.add_term([Ball::exact(scale), Ball::exact(0.0)], monomial, part);
        });
    }
}

fn whole(moments: &mut Moments, basis: Basis, used: &[(usize, usize)], hermitian: bool) -> Gram {
    let mut cells = vec![];
    for &(i, j) in used {
        let Canonical { first, sign } = basis.cell(moments, i, j);
        let parts = [(Part::Re, 1.0), (Part::Im, sign)].into_iter().filter(|part| part.1 != 0.0);
        cells.extend(parts.map(|(part, sign)| Cell {
            i: i as u32,
            j: j as u32,
            part,
            column: moments.column(first, part),
            sign,
        }));
    }
    let magnitudes = basis.factors.iter().map(|f| moments.domain.range(f).magnitude()).collect();
    Gram { hermitian, magnitudes, cells, entries: basis.entries }
}
