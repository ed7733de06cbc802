//! The manual must not point at what is gone.

use std::path::Path;

use crate::harness::{ROOT, files};

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn each_test_that_shows_conformance_exists() {
    let source: String = files(Path::new(ROOT), ".rs").iter().map(read).collect();
    let page = read(Path::new(ROOT).join("docs/conformance.md"));
    let tables: Vec<&str> = page.split("\n\n").filter(|block| block.contains("| Test |\n|---")).collect();
    assert_eq!(tables.len(), 5, "each specification has one table of tests");
    for row in tables.into_iter().flat_map(|table| table.lines().skip(2)) {
        let names: Vec<_> = row.split('|').nth(3).unwrap().split('`').skip(1).step_by(2).collect();
        assert!(!names.is_empty(), "{row}");
        for name in names {
            assert!(source.contains(&format!("fn {name}(")), "{name}");
        }
    }
}

#[test]
fn each_link_leads_to_a_file_and_its_heading() {
    let anchor = |heading: &str| {
        heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-").replace(['\'', ',', '`'], "")
    };
    for page in files(Path::new(ROOT), ".md") {
        let text = read(&page);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading =
                || read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == heading);
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}
