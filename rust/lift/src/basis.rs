//! The tuple matrix of a real basis: which monomial each cell of X holds.

use crate::monomial::{Monomial, Table};

/// The monomials of the upper triangle, row by row.
pub fn tuple_matrix(table: &mut Table, basis: &[Monomial]) -> Vec<Monomial> {
    let cells = basis.len() * (basis.len() + 1) / 2;
    table.reserve(cells / 2);
    let mut tuples = Vec::with_capacity(cells);
    for (i, &row) in basis.iter().enumerate() {
        tuples.extend(basis[i..].iter().map(|&column| table.product(row, column)));
    }
    tuples
}

/// A link (i, j, k, l) ties the cell (k, l) to the last cell before it with the same monomial.
pub fn links(table: &mut Table, basis: &[Monomial]) -> Vec<[u32; 4]> {
    let tuples = tuple_matrix(table, basis);
    let size = basis.len() as u32;
    let cells = (0..size).flat_map(|i| (i..size).map(move |j| [i, j]));
    let mut last = vec![[u32::MAX; 2]; table.count()];
    let mut links = vec![];
    for ([k, l], monomial) in cells.zip(tuples) {
        let [i, j] = std::mem::replace(&mut last[monomial as usize], [k, l]);
        if i != u32::MAX {
            links.push([i, j, k, l]);
        }
    }
    links
}

/// For each monomial of the table, whether some cell holds it.
pub fn held(table: &mut Table, basis: &[Monomial]) -> Vec<bool> {
    let tuples = tuple_matrix(table, basis);
    let mut held = vec![false; table.count()];
    tuples.into_iter().for_each(|monomial| held[monomial as usize] = true);
    held
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monomial::{Kind, ONE, Symbol};

    #[test]
    fn links_chain_the_cells_of_a_monomial() {
        let mut table = Table::default();
        let [a, b] = [0, 1].map(|k| table.intern(&[Symbol::new(k, Kind::Binary)]));
        let basis = [ONE, a, b, table.product(a, b)];
        let expected =
            [[0, 1, 1, 1], [0, 3, 1, 2], [1, 2, 1, 3], [0, 2, 2, 2], [1, 3, 2, 3], [2, 3, 3, 3]];
        assert_eq!(links(&mut table, &basis), expected);
    }
}
