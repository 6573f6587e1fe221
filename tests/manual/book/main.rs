//! Does what `mdbook build` does in the root of the checkout.

use mdbook::{MDBook, errors::Result};

fn main() -> Result<()> {
    MDBook::load(concat!(env!("CARGO_MANIFEST_DIR"), "/../../.."))?.build()
}
