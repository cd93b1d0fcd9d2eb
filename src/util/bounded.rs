//! Queues that people share, in which nobody can crowd the others out.

use std::collections::VecDeque;

/// Makes room for one more entry: drops its person's oldest if they have `each`, or else the oldest of `total`.
pub fn make_room<T>(queue: &mut VecDeque<T>, is_theirs: impl Fn(&T) -> bool, each: usize, total: usize) {
    let theirs = Vec::from_iter((0..queue.len()).filter(|index| is_theirs(&queue[*index])));
    if theirs.len() >= each {
        queue.remove(theirs[0]);
    } else if queue.len() >= total {
        queue.pop_front();
    }
}
