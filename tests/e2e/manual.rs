//! The README and the manual's pages, as a reader follows their links.

use std::fs;
use std::path::{Path, PathBuf};

/// The Markdown files at or below `path`.
fn pages_under(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries
            .flat_map(|entry| pages_under(entry.unwrap().path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "md") => vec![path],
        Err(_) => Vec::new(),
    }
}

/// The lines of a page that are outside its code blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let outside = text.split("```").step_by(2);
    outside.flat_map(str::lines).map(String::from).collect()
}

/// As GitHub names them.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |line: &String| {
        let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
        let title = title.to_lowercase().replace(' ', "-");
        Some(title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), ""))
    };
    prose(page).iter().filter_map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut pages = pages_under(root.join("docs"));
    pages.push(root.join("README.md"));
    let (mut links, mut broken) = (0, Vec::new());
    for page in pages {
        for after in prose(&page).join(" ").split("](").skip(1) {
            let link = after.split_once(')').unwrap().0;
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ if file.contains("://") => continue,
                _ => page.with_file_name(file),
            };
            links += 1;
            if !target.exists()
                || !(anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor))
            {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(links > 100 && broken.is_empty(), "{links}: {broken:#?}");
}
