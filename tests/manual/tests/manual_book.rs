//! The manual builds with mdBook, and the links in the HTML work.

use std::fs;
use std::path::Path;
use std::process::Command;

use steadyheap_cross::checkout;
use steadyheap_manual::{Page, resolve};
use steadyheap_rig::output_of;

#[test]
fn the_book_builds_and_its_links_work() {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(checkout().join("tests/manual/book")).args(["run", "--locked", "--quiet"]);
    // This lints the program as it is built. `cargo clippy` would go through mdBook a second time.
    cargo.env("RUSTC_WORKSPACE_WRAPPER", "clippy-driver");
    output_of(cargo.arg("--target-dir").arg(checkout().join("target/mdbook")));

    let book = checkout().join("target/book");
    let read = |page: &Path| fs::read_to_string(book.join(page)).unwrap();
    let chapters = Page::read("docs/SUMMARY.md").links;
    let (mut followed, mut broken) = (0, Vec::new());
    for page in chapters.iter().map(|chapter| Path::new(chapter).with_extension("html")) {
        let html = read(&page);
        let links = ["<a href=\"", "<img src=\""].iter().flat_map(|tag| html.split(tag).skip(1));
        for link in links.map(|rest| rest.split_once('"').unwrap().0) {
            let Some((file, anchor)) = resolve(&page, link) else { continue };
            let has_anchor = || read(&file).contains(&format!(" id=\"{anchor}\""));
            if !(book.join(&file).is_file() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{}: {link}", page.display()));
            }
            followed += 1;
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(followed > 2 * chapters.len(), "only {followed} links were found in the HTML");
}
