//! Runs the README's walk-through and each guide from top to bottom, as written.
//!
//! | In the page | The test |
//! |---|---|
//! | A block of `sh` | Runs it. Every command must succeed |
//! | A block of `sh background` | Starts it, as if in another terminal, and waits for its first line of output |
//! | A block of `sh fails` | Runs it, and expects it to fail |
//! | A block of `sh online` | Runs it first, where it can reach a package index |
//! | A block of `text` after one of those | Expects each line in that output. `…` stands for anything |
//! | `<!-- wait: COMMAND -->` | Runs the command, where a person would have been slower than the exchange |

use std::fmt::Write as _;
use std::path::Path;
use std::time::Duration;

use tempfile::TempDir;

use crate::harness::{ROOT, release, run_within};

const LIMIT: Duration = Duration::from_mins(5);
const START_IN_BACKGROUND: &str = r#"in_background() {
  bash -ec "$1" >"$2" 2>&1 &
  until grep -qv '^20[0-9-]*T' "$2"; do kill -0 $! || { cat "$2"; exit 1; }; sleep 0.1; done
}"#;

struct Block<'a> {
    kind: &'a str,
    body: &'a str,
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let mut all = Vec::new();
    for (index, part) in page.split("```").enumerate() {
        if index % 2 == 1 {
            let (kind, body) = part.split_once('\n').unwrap();
            all.push(Block { kind, body });
        } else {
            let waits =
                part.lines().filter_map(|line| line.strip_prefix("<!-- wait: ")?.strip_suffix(" -->"));
            all.extend(waits.map(|body| Block { kind: "sh", body }));
        }
    }
    all
}

/// Returns the script that needs a package index, and the one that does not. Block N's output goes to `.shown/N`.
fn scripts(blocks: &[Block<'_>]) -> [String; 2] {
    let (mut online, mut offline) = (String::new(), format!("shown=$PWD/.shown\n{START_IN_BACKGROUND}\n"));
    for (index, Block { kind, body }) in blocks.iter().enumerate() {
        let quoted = format!("'{}'", body.replace('\'', r"'\''"));
        match *kind {
            "sh" => writeln!(offline, "{{\n{body}\n}} >$shown/{index} 2>&1"),
            "sh background" => writeln!(offline, "in_background {quoted} $shown/{index}"),
            "sh fails" => writeln!(offline, "if bash -ec {quoted} >$shown/{index} 2>&1; then exit 1; fi"),
            "sh online" => writeln!(online, "{body}"),
            other => {
                assert!(!other.starts_with("sh"), "no such kind of block: {other}");
                Ok(())
            }
        }
        .unwrap();
    }
    [online, offline]
}

fn has_line(shown: &str, wanted: &str) -> bool {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let matches = |line: &str| {
        let line = words(line);
        wanted
            .split('…')
            .try_fold(line.as_str(), |rest, part| Some(rest.split_once(&words(part))?.1))
            .is_some()
    };
    wanted.trim().is_empty() || shown.lines().any(matches)
}

/// Follows `page` in a new folder that has the checkout's examples, and with a network of its own, so that the default
/// ports are free. Whatever is still running at the end is killed.
async fn follow(page: &str) {
    let (folder, blocks) = (TempDir::new().unwrap(), blocks(page));
    let binaries = Path::new(env!("CARGO_BIN_EXE_sep")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let [online, offline] = scripts(&blocks);
    let online = format!("mkdir .shown; cp -R \"$0/examples\" \"$0/python\" .\n{online}");
    run_within(LIMIT, release("bash", folder.path()).args(["-ec", &online, ROOT])).await.succeeded();

    let mut shell = release("bwrap", folder.path());
    shell.args([
        "--dev-bind",
        "/",
        "/",
        "--unshare-net",
        "--unshare-pid",
        "--proc",
        "/proc",
        "--die-with-parent",
    ]);
    let outcome = run_within(LIMIT, shell.args(["bash", "-ec", &offline]).env("PATH", path)).await;
    let shown = |index: usize| std::fs::read_to_string(folder.path().join(format!(".shown/{index}"))).ok();
    let last = (0..blocks.len()).rev().find_map(|index| Some((blocks[index].body, shown(index)?)));
    assert_eq!(outcome.code, Some(0), "{outcome:?}\nThe last block, and its output: {last:#?}");

    let mut checked = 0;
    for (index, expected) in blocks.iter().enumerate().skip(1).filter(|(_, block)| block.kind == "text") {
        let shown = shown(index - 1).unwrap_or_else(|| panic!("no command gives {}", expected.body));
        for line in expected.body.lines() {
            assert!(has_line(&shown, line), "expected {line:?} in:\n{shown}");
        }
        checked += 1;
    }
    assert!(checked > 0, "the page shows no result");
}

#[tokio::test]
async fn the_readme_completes_a_chain_in_ten_commands() {
    let section =
        include_str!("../../README.md").split("\n## ").find(|part| part.starts_with("Your first chain"));
    let (walk_through, _) = section.unwrap().split_once("That completes the chain").unwrap();
    let typed = walk_through.lines().filter(|line| line.starts_with("sep "));
    assert_eq!(typed.count(), 10);
    follow(section.unwrap()).await;
}

#[tokio::test]
async fn the_guide_for_a_business_runs_as_written() {
    follow(include_str!("../../docs/guides/business.md")).await;
}

#[tokio::test]
async fn the_guide_for_a_broker_runs_as_written() {
    follow(include_str!("../../docs/guides/broker.md")).await;
}

#[tokio::test]
async fn the_guide_for_an_adapters_author_runs_as_written() {
    follow(include_str!("../../docs/guides/adapter.md")).await;
}

#[tokio::test]
async fn the_guide_for_an_auditor_runs_as_written() {
    follow(include_str!("../../docs/guides/auditor.md")).await;
}

#[tokio::test]
async fn the_guide_for_an_operator_runs_as_written() {
    follow(include_str!("../../docs/guides/operator.md")).await;
}
