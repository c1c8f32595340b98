//! Edges that a graph cannot lose, for problems whose binaries must keep it connected.

use crate::sparse::Lists;

const UNSEEN: usize = usize::MAX;

/// The edges that alone join two vertices of one group. None if a group is already in pieces.
pub fn bridges(groups: &[usize], edges: &[(usize, usize)]) -> Option<Vec<usize>> {
    let size = groups.len();
    let ends =
        edges.iter().enumerate().flat_map(|(edge, &(a, b))| [(a, (b, edge)), (b, (a, edge))]);
    let neighbours = Lists::grouped(size, ends);

    // Number the vertices depth-first, so that each subtree is a run of numbers.
    let (mut number, mut order, mut stack) = (vec![UNSEEN; size], vec![], vec![]);
    for root in 0..size {
        stack.push((root, root, UNSEEN));
        while let Some((vertex, parent, edge)) = stack.pop() {
            if number[vertex] == UNSEEN {
                number[vertex] = order.len();
                order.push((vertex, parent, edge));
                stack.extend(neighbours[vertex].iter().map(|&(next, edge)| (next, vertex, edge)));
            }
        }
    }
    let mut spans = vec![(UNSEEN, 0); size];
    for (vertex, &group) in groups.iter().enumerate() {
        spans[group] = (spans[group].0.min(number[vertex]), spans[group].1.max(number[vertex]));
    }

    // For each subtree: its size, the earliest vertex that it reaches, and the span of its groups.
    let mut subtrees: Vec<_> = groups.iter().map(|&group| (1, UNSEEN, spans[group])).collect();
    let mut bridges = vec![];
    for &(vertex, parent, edge) in order.iter().rev() {
        let (count, reach, (first, last)) = subtrees[vertex];
        let others = neighbours[vertex].iter().filter(|other| other.1 != edge);
        let reach = others.map(|other| number[other.0]).fold(reach, usize::min);
        let splits_a_group = first < number[vertex] || last >= number[vertex] + count;
        if splits_a_group && edge == UNSEEN {
            return None;
        }
        if splits_a_group && reach >= number[vertex] {
            bridges.push(edge);
        }
        let (total, earliest, span) = subtrees[parent];
        subtrees[parent] =
            (total + count, earliest.min(reach), (span.0.min(first), span.1.max(last)));
    }
    Some(bridges)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_edge_that_splits_a_group_counts() {
        // A triangle, a doubled edge, a bridge within the group and one to another group.
        let edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 2), (3, 4), (4, 5)];
        assert_eq!(bridges(&[0, 0, 0, 0, 0, 1], &edges), Some(vec![5]));
        assert_eq!(bridges(&[0, 0, 0, 0, 0, 0], &edges[..6]), None);
    }
}
