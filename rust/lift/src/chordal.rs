//! Fill-reducing orders and the cliques of a chordal extension.

use crate::sparse::Lists;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// The vertices in approximate minimum degree order. Each edge is listed under one of its ends.
pub fn elimination_order(graph: &Lists<usize>) -> Vec<usize> {
    order_with_dense_last(graph, amd::Control::default().dense)
}

/// The same, where a vertex is dense from this many times √size neighbours.
pub fn order_with_dense_last(graph: &Lists<usize>, dense: f64) -> Vec<usize> {
    let (size, control) = (graph.count(), amd::Control { dense, ..Default::default() });
    let pattern = SymbolicSparseColMatRef::new_unsorted_checked(
        size,
        size,
        &graph.starts,
        None,
        &graph.items,
    );
    let (mut order, mut position) = (vec![0; size], vec![0; size]);
    let scratch = amd::order_maybe_unsorted_scratch::<usize>(size, graph.items.len());
    let mut memory = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut memory);
    match amd::order_maybe_unsorted(&mut order, &mut position, pattern, control, stack) {
        Ok(_) => order,
        Err(_) => (0..size).collect(),
    }
}

/// Where each vertex stands in an order.
pub fn positions(order: &[usize]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &vertex)| position[vertex] = place);
    position
}

/// The maximal cliques of a chordal graph that has all these edges, each sorted.
pub fn cliques(size: usize, edges: &[(usize, usize)]) -> Lists<usize> {
    let order = elimination_order(&Lists::grouped(size, edges.iter().copied()));
    let position = positions(&order);
    let mut later = vec![vec![]; size];
    for (a, b) in edges.iter().map(|&(a, b)| (position[a], position[b])).filter(|(a, b)| a != b) {
        later[a.min(b)].push(a.max(b));
    }
    let mut largest_inherited = vec![0; size];
    let mut cliques = Lists::default();
    for place in 0..size {
        let mut neighbours = std::mem::take(&mut later[place]);
        neighbours.sort_unstable();
        neighbours.dedup();
        // A clique is not maximal just if a child handed all of it down.
        if largest_inherited[place] <= neighbours.len() {
            let mut clique: Vec<_> = neighbours.iter().chain([&place]).map(|&k| order[k]).collect();
            clique.sort_unstable();
            cliques.push(clique);
        }
        if let Some((&parent, rest)) = neighbours.split_first() {
            later[parent].extend(rest);
            largest_inherited[parent] = largest_inherited[parent].max(neighbours.len());
        }
    }
    cliques
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_becomes_triangles_and_a_lone_vertex_stays() {
        let ring: Vec<_> = (0..6).map(|k| (k, (k + 1) % 6)).collect();
        let cliques = cliques(7, &ring);
        let mut sizes: Vec<_> = cliques.iter().map(<[usize]>::len).collect();
        sizes.sort_unstable();
        assert_eq!(sizes, [1, 3, 3, 3, 3]);
        assert!(ring.iter().all(|(a, b)| cliques.iter().any(|c| c.contains(a) && c.contains(b))));
    }
}
