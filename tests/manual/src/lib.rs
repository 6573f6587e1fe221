//! Reads the repository's Markdown files for the tests of the manual.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use steadyheap_cross::checkout;
use steadyheap_rig::output_of;

/// What the tests need of one Markdown file.
#[derive(Default)]
pub struct Page {
    /// From the root of the checkout.
    pub path: PathBuf,
    /// The targets of its links and images, as written.
    pub links: Vec<String>,
    /// The names by which a link reaches its headings in a repository's web view.
    pub anchors: Vec<String>,
    /// Its fenced blocks, in order.
    pub blocks: Vec<Block>,
}

/// A fenced block of code.
pub struct Block {
    /// What follows the opening fence.
    pub language: String,
    /// What stands between the fences.
    pub code: String,
}

impl Page {
    /// Reads the file at `path` from the root of the checkout.
    pub fn read(path: impl AsRef<Path>) -> Self {
        Self::parse(path.as_ref(), &fs::read_to_string(checkout().join(&path)).unwrap())
    }

    /// Every Markdown file of the repository.
    pub fn all() -> Vec<Self> {
        files("*.md").iter().map(Self::read).collect()
    }

    /// Takes `markdown` as the contents of `path`.
    pub fn parse(path: &Path, markdown: &str) -> Self {
        let mut page = Self { path: path.into(), ..Self::default() };
        // The text since the last heading or block began.
        let mut text = String::new();
        let mut language = None;
        for event in Parser::new_ext(markdown, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(name))) => {
                    language = Some(name.into_string());
                    text.clear();
                }
                Event::Text(part) | Event::Code(part) => text += &part,
                Event::End(TagEnd::Heading(_)) => page.add_anchor(&text),
                Event::End(TagEnd::CodeBlock) => {
                    let block = |language| Block { language, code: text.clone() };
                    page.blocks.extend(language.take().map(block));
                }
                _ => {}
            }
        }
        page
    }

    /// Punctuation is dropped, a space becomes a hyphen, and a repeated name gets a number.
    fn add_anchor(&mut self, heading: &str) {
        let mut name = heading.to_lowercase().replace(' ', "-");
        name.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        let numbered = (1..).map(|number| format!("{name}-{number}"));
        let mut names = [name.clone()].into_iter().chain(numbered);
        self.anchors.extend(names.find(|name| !self.anchors.contains(name)));
    }

    /// The code of its blocks in `language`.
    pub fn code(&self, language: &str) -> impl Iterator<Item = &str> {
        self.blocks.iter().filter(move |it| it.language == language).map(|it| it.code.as_str())
    }
}

/// The files that match a git `pattern` and are not ignored, from the root of the checkout.
pub fn files(pattern: &str) -> Vec<PathBuf> {
    let mut git = Command::new("git");
    git.current_dir(checkout()).args(["ls-files", "--cached", "--others", "--exclude-standard"]);
    let listed = output_of(git.arg(pattern));
    assert!(!listed.is_empty(), "no file matches {pattern}");
    listed.lines().map(PathBuf::from).filter(|path| checkout().join(path).is_file()).collect()
}

/// The file and the anchor that a `link` in the file `from` names. Either is empty where the link
/// has none: the file, if the link leads out of the tree that `from` is relative to.
/// A link to another site gives `None`, as the tests use no network.
pub fn resolve<'a>(from: &Path, link: &'a str) -> Option<(PathBuf, &'a str)> {
    if link.starts_with("https://") {
        return None;
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let mut path = from.to_owned();
    if !file.is_empty() {
        path.pop();
        for part in file.split('/').filter(|&part| part != ".") {
            if file.starts_with('/') || (part == ".." && !path.pop()) {
                return Some((PathBuf::new(), anchor));
            } else if part != ".." {
                path.push(part);
            }
        }
    }
    Some((path, anchor))
}
