//! The sparsity of a symmetric matrix that is a sum of dense cliques.

use gridlift_lift::chordal::{order_with_dense_last, positions};
use gridlift_lift::sparse::Lists;

/// With the usual 10, the moments of a large clique count as dense, and end up in one huge block.
const DENSE: f64 = 60.0;

pub struct Pattern {
    /// The vertices in the order of elimination, and the place of each in that order.
    pub order: Vec<usize>,
    pub position: Vec<usize>,
    /// The lower triangle in that order, by columns, each with its diagonal first.
    pub lower: Lists<usize>,
    /// For each clique of m vertices, the item of `lower` for each pair: (0, 0), (1, 0), …,
    /// (m − 1, 0), (1, 1), and so on.
    pub slots: Lists<u32>,
}

/// Where the pair of the vertices at places a and b stands among the slots of a clique.
fn pair_index(size: usize, a: usize, b: usize) -> usize {
    let (low, high) = (a.min(b), a.max(b));
    low * (2 * size - low - 1) / 2 + high
}

/// For each vertex, its cliques and its place in each.
fn memberships(size: usize, cliques: &Lists<u32>) -> Lists<(u32, u32)> {
    let places = cliques.iter().enumerate().flat_map(|(clique, vertices)| {
        let places = vertices.iter().enumerate();
        places.map(move |(place, &vertex)| (vertex as usize, (clique as u32, place as u32)))
    });
    Lists::grouped(size, places)
}

impl Pattern {
    /// Vertices from `first_late` on are eliminated only after all their neighbours. The cliques
    /// from `first_sorted` on are put in the order of elimination.
    pub fn new(
        size: usize,
        cliques: &mut Lists<u32>,
        first_late: usize,
        first_sorted: usize,
    ) -> Self {
        let natural: Vec<_> = (0..size).collect();
        let graph =
            lower_triangle(cliques, &memberships(size, cliques), &natural, &natural, |_, _, _| ());
        let mut order = order_with_dense_last(&graph, DENSE);
        postpone(&mut order, &graph, first_late);
        drop(graph);
        let position = positions(&order);
        for clique in first_sorted..cliques.count() {
            let span = cliques.span(clique);
            cliques.items[span].sort_unstable_by_key(|&vertex| position[vertex as usize]);
        }

        let mut slots = Lists::default();
        for vertices in cliques.iter() {
            slots.push(std::iter::repeat_n(0, vertices.len() * (vertices.len() + 1) / 2));
        }
        let memberships = memberships(size, cliques);
        let lower =
            lower_triangle(cliques, &memberships, &order, &position, |clique, pair, slot| {
                slots.items[slots.starts[clique] + pair] = slot as u32;
            });
        Self { order, position, lower, slots }
    }

    pub fn diagonal(&self, vertex: usize) -> usize {
        self.lower.starts[self.position[vertex]]
    }
}

fn lower_triangle(
    cliques: &Lists<u32>,
    memberships: &Lists<(u32, u32)>,
    order: &[usize],
    position: &[usize],
    mut record: impl FnMut(usize, usize, usize),
) -> Lists<usize> {
    let mut lower = Lists::default();
    let mut slot_after = vec![0; order.len()];
    for (column, &vertex) in order.iter().enumerate() {
        let start = lower.items.len();
        lower.items.push(column);
        slot_after[column] = start + 1;
        for &(clique, place) in &memberships[vertex] {
            let vertices = &cliques[clique as usize];
            for (other, row) in vertices.iter().map(|&v| position[v as usize]).enumerate() {
                if row < column {
                    continue;
                }
                if slot_after[row] <= start {
                    lower.items.push(row);
                    slot_after[row] = lower.items.len();
                }
                let pair = pair_index(vertices.len(), place as usize, other);
                record(clique as usize, pair, slot_after[row] - 1);
            }
        }
        lower.starts.push(lower.items.len());
    }
    lower
}

fn postpone(order: &mut [usize], graph: &Lists<usize>, first_late: usize) {
    let mut turn = positions(order);
    for vertex in 0..first_late.min(order.len()) {
        for &late in graph[vertex].iter().filter(|&&other| other >= first_late) {
            turn[late] = turn[late].max(turn[vertex]);
        }
    }
    order.sort_by_key(|&vertex| (turn[vertex], vertex));
}
