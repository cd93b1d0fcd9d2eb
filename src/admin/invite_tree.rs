//! Who invited whom, as the rows of a tree.

use std::collections::{BTreeMap, BTreeSet};

use crate::authority::Invited;
use crate::event::Key;

#[derive(Debug, PartialEq, Eq)]
pub struct TreeRow {
    pub key: Key,
    /// `None` for an inviter who did not come in by an invite.
    pub invited: Option<Invited>,
    pub depth: usize,
    /// How many came in through them, directly or not.
    pub branch: usize,
}

/// Each inviter is followed by their branch, in the order of joining.
pub fn rows<'i>(invited: impl Iterator<Item = &'i Invited>) -> Vec<TreeRow> {
    let mut invited = Vec::from_iter(invited.copied());
    invited.sort_by_key(|invited| std::cmp::Reverse(invited.joined_at));
    let keys = BTreeSet::from_iter(invited.iter().map(|invited| invited.key));
    let mut by_inviter = BTreeMap::<Key, Vec<Invited>>::new();
    for invited in invited {
        by_inviter.entry(invited.by).or_default().push(invited);
    }
    // People who have invited each other have no root, so any of them stands for one.
    let (roots, in_loops): (Vec<Key>, Vec<Key>) = by_inviter.keys().partition(|inviter| !keys.contains(inviter));
    let mut rows = Vec::new();
    for root in roots.into_iter().chain(in_loops) {
        let mut next = Vec::from_iter(by_inviter.contains_key(&root).then_some(TreeRow {
            key: root,
            invited: None,
            depth: 0,
            branch: 0,
        }));
        while let Some(row) = next.pop() {
            let below = |invited: Invited| TreeRow {
                key: invited.key,
                invited: Some(invited),
                depth: row.depth + 1,
                branch: 0,
            };
            next.extend(by_inviter.remove(&row.key).into_iter().flatten().map(below));
            rows.push(row);
        }
    }
    let mut later: Vec<(usize, usize)> = Vec::new();
    for row in rows.iter_mut().rev() {
        while let Some((_, size)) = later.pop_if(|(depth, _)| *depth > row.depth) {
            row.branch += size;
        }
        later.push((row.depth, row.branch + 1));
    }
    rows
}

#[test]
fn each_branch_follows_its_inviter_and_a_loop_is_shown_too() {
    let links = [(2, 1), (3, 2), (4, 1), (5, 3), (7, 8), (8, 7)];
    let invited = links.map(|(key, by)| Invited { key: Key([key; 32]), by: Key([by; 32]), joined_at: key.into() });
    let shown = Vec::from_iter(rows(invited.iter()).iter().map(|row| (row.key.0[0], row.depth, row.branch)));
    assert_eq!(shown, [(1, 0, 4), (2, 1, 2), (3, 2, 1), (5, 3, 0), (4, 1, 0), (7, 0, 2), (8, 1, 1), (7, 2, 0)]);
}
