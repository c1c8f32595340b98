//! The tuple matrix of a real basis: which monomial each cell of X holds.

use crate::monomial::{Monomial, Symbol, Table, hash, merge};
use hashbrown::HashTable;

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
///
/// A monomial is known by its last cell, and is multiplied out again to be compared. That is faster
/// than interning it, since the basis stays in cache where the table would not.
pub fn links(table: &Table, basis: &[Monomial]) -> Vec<[u32; 4]> {
    let factors: Vec<_> = basis.iter().map(|&monomial| table.factors(monomial)).collect();
    let fill = |[i, j]: [u32; 2], product: &mut Vec<Symbol>| merge(factors[i as usize], factors[j as usize], product);
    let size = basis.len() as u32;
    let cells = basis.len() * (basis.len() + 1) / 2;
    let (mut last, mut links) = (HashTable::with_capacity(cells / 2), Vec::with_capacity(cells));
    let (mut product, mut other) = (vec![], vec![]);
    for cell @ [k, l] in (0..size).flat_map(|i| (i..size).map(move |j| [i, j])) {
        fill(cell, &mut product);
        let key = hash(&product) as u32;
        let same = |&(known, earlier): &(u32, [u32; 2])| {
            known == key && {
                fill(earlier, &mut other);
                other == product
            }
        };
        match last.find_mut(spread(key), same) {
            Some((_, earlier)) => {
                let [i, j] = std::mem::replace(earlier, cell);
                links.push([i, j, k, l]);
            }
            None => _ = last.insert_unique(spread(key), (key, cell), |entry| spread(entry.0)),
        }
    }
    links
}

/// A hash with bits at both ends, which is where the hash table looks.
fn spread(key: u32) -> u64 {
    u64::from(key) << 32 | u64::from(key)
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
    use crate::monomial::{Kind, ONE};

    #[test]
    fn links_chain_the_cells_of_a_monomial() {
        let mut table = Table::default();
        let [a, b] = [0, 1].map(|k| table.intern(&[Symbol::new(k, Kind::Binary)]));
        let basis = [ONE, a, b, table.product(a, b)];
        let expected =
            [[0, 1, 1, 1], [0, 3, 1, 2], [1, 2, 1, 3], [0, 2, 2, 2], [1, 3, 2, 3], [2, 3, 3, 3]];
        assert_eq!(links(&table, &basis), expected);
    }
}
