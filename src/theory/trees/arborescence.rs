//! The minimum-cost arborescence of a complete graph in O(n²): Edmonds's algorithm in Tarjan's form.

/// Each vertex's parent, for vertices `0..count` and a root numbered `count`.
///
/// `costs` has a row of `count + 1` entries for each vertex: the cost of entering it from each
/// other vertex. The edges from the root must be finite. The rows are used as scratch space.
pub(super) fn minimum_arborescence(count: usize, costs: &mut [f64]) -> Vec<usize> {
    let (root, width) = (count, count + 1);
    // Groups are the vertices, the root, and then the contracted cycles. Each uses one member's row.
    let mut group_of: Vec<usize> = (0..width).collect();
    let mut row_of: Vec<usize> = (0..width).collect();
    let mut merged_into = vec![usize::MAX; width];
    let mut entry = vec![(0, 0, 0.0); width];
    // For the rows of cycles, the member that each cheapest edge enters.
    let mut entered: Vec<Vec<u32>> = vec![Vec::new(); count];
    let mut rooted = vec![false; 2 * width];
    rooted[root] = true;
    (0..count).for_each(|vertex| costs[vertex * width + vertex] = f64::INFINITY);

    for start in 0..count {
        let mut path: Vec<usize> = Vec::new();
        let mut group = group_of[start];
        while !rooted[group] {
            let row = row_of[group];
            // Scanning down from the root makes ties favour shallow trees.
            let mut best = (root, costs[row * width + root]);
            for (from, &cost) in costs[row * width..][..count].iter().enumerate() {
                if cost < best.1 {
                    best = (from, cost);
                }
            }
            entry[group] = (best.0, entered[row].get(best.0).map_or(row, |&member| member as usize), best.1);
            path.push(group);
            group = group_of[best.0];
            let Some(cycle_start) = path.iter().rposition(|&earlier| earlier == group) else { continue };

            let (cycle, target) = (path.split_off(cycle_start), row_of[group]);
            group = row_of.len();
            let mut cheapest = vec![f64::INFINITY; width];
            let mut members = vec![0; width];
            for &part in &cycle {
                let row = row_of[part];
                for (from, cost) in costs[row * width..][..width].iter().enumerate() {
                    if cost - entry[part].2 < cheapest[from] {
                        cheapest[from] = cost - entry[part].2;
                        members[from] = entered[row].get(from).copied().unwrap_or(row as u32);
                    }
                }
                merged_into[part] = group;
            }
            for vertex in 0..count {
                if merged_into[group_of[vertex]] == group {
                    group_of[vertex] = group;
                    cheapest[vertex] = f64::INFINITY;
                }
            }
            costs[target * width..][..width].copy_from_slice(&cheapest);
            entered[target] = members;
            row_of.push(target);
            merged_into.push(usize::MAX);
            entry.push((0, 0, 0.0));
        }
        path.into_iter().for_each(|group| rooted[group] = true);
    }

    // An edge into a cycle replaces the edges into every group around the vertex that it enters.
    let mut parents = vec![root; count];
    let mut replaced = vec![false; entry.len()];
    for group in (0..entry.len()).rev().filter(|&group| group != root) {
        if !replaced[group] {
            let (from, mut inner, _) = entry[group];
            parents[inner] = from;
            while inner != group {
                replaced[inner] = true;
                inner = merged_into[inner];
            }
        }
    }
    parents
}
