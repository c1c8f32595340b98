//! The tuple matrix of a real basis: which monomial each cell of X holds.

use crate::monomial::{Monomial, Symbol, Table, merge};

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
/// Equal products have the same first symbol. Taking one such group at a time keeps its table of
/// products in the cache, which is most of the speed. The basis must have under 2¹⁶ entries.
pub fn links(table: &Table, basis: &[Monomial]) -> impl Iterator<Item = [u16; 4]> + use<> {
    const FIRST: [u16; 2] = [u16::MAX; 2];
    let factors: Vec<_> = basis.iter().map(|&monomial| table.factors(monomial)).collect();
    let lead =
        |entry: usize| factors[entry].first().map_or(Symbol::LIMIT, |symbol| symbol.variable());
    let size = basis.len();
    let mut by_lead: Vec<_> = (0..size).collect();
    by_lead.sort_by_key(|&entry| lead(entry));
    let mut previous = vec![FIRST; size * (size + 1) / 2];
    let (mut products, mut last, mut product) = (Table::default(), vec![], vec![]);
    let mut remaining: Vec<_> = (0..size).collect();
    for group in by_lead.chunk_by(|&a, &b| lead(a) == lead(b)) {
        let variable = lead(group[0]);
        products.clear();
        last.clear();
        for (place, &i) in remaining.iter().enumerate() {
            let later = || &group[group.partition_point(|&j| j < i)..];
            for &j in if lead(i) == variable { &remaining[place..] } else { later() } {
                merge(factors[i], factors[j], &mut product);
                let monomial = products.intern(&product) as usize;
                last.resize(products.count(), FIRST);
                let cell = i * (2 * size - i - 1) / 2 + j;
                previous[cell] = std::mem::replace(&mut last[monomial], [i as u16, j as u16]);
            }
        }
        remaining.retain(|&entry| lead(entry) != variable);
    }
    let cells = (0..size as u16).flat_map(move |k| (k..size as u16).map(move |l| [k, l]));
    previous
        .into_iter()
        .zip(cells)
        .filter(|link| link.0 != FIRST)
        .map(|([i, j], [k, l])| [i, j, k, l])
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
        assert_eq!(links(&table, &basis).collect::<Vec<_>>(), expected);
    }
}
