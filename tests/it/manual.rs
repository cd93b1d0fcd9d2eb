//! The manual holds together.

use std::path::{Path, PathBuf};

use crate::support::repository;

fn pages_in(folder: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(repository(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let text = std::fs::read_to_string(page).unwrap().to_lowercase();
    let mut headings =
        text.lines().filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches(['#', ' ']));
    headings.any(|heading| {
        heading.replace(' ', "-").replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "") == anchor
    })
}

#[test]
fn every_link_leads_somewhere() {
    let mut broken = Vec::new();
    for page in ["", "docs", "docs/guides", "docs/reference", "docs/development"].into_iter().flat_map(pages_in) {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !(anchor.is_empty() || has_heading(&target, anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn the_guides_stay_short() {
    let words = pages_in("docs/guides")
        .into_iter()
        .map(|page| std::fs::read_to_string(page).unwrap().split_whitespace().count());
    assert!((1..7000).contains(&words.sum::<usize>()));
}
