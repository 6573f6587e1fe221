//! Functions and labels, by address and by name.

use anyhow::{Context, Result, bail, ensure};

use crate::bare_path::bare_path;
use crate::suggest;

#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a> {
    pub(crate) name: &'a str,
    pub(crate) start: u32,
    /// 0 if it is not stated.
    pub(crate) size: u32,
    /// False for a plain label.
    pub(crate) is_function: bool,
    pub(crate) is_local: bool,
    /// Whether it is marked as Arm code, which Cortex-M cannot run.
    pub(crate) is_arm: bool,
}

impl Symbol<'_> {
    pub(crate) fn end(&self) -> u32 {
        self.start.saturating_add(self.size)
    }

    pub(crate) fn demangled(&self) -> String {
        if let Ok(rust) = rustc_demangle::try_demangle(self.name) {
            return format!("{rust:#}");
        }
        let cpp = self
            .name
            .starts_with("_Z")
            .then(|| cpp_demangle::Symbol::new(self.name).ok()?.demangle().ok());
        cpp.flatten().unwrap_or_else(|| self.name.escape_debug().to_string())
    }
}

pub(crate) struct Symbols<'a> {
    /// Sorted by address; at one address, the best name last.
    all: Vec<Symbol<'a>>,
    /// Those with a size, likewise.
    sized: Vec<Symbol<'a>>,
}

impl<'a> Symbols<'a> {
    pub(crate) fn new(mut all: Vec<Symbol<'a>>) -> Self {
        all.sort_by_key(|symbol| (symbol.start, symbol.is_function, symbol.size));
        let sized = all.iter().copied().filter(|symbol| symbol.size > 0).collect();
        Self { all, sized }
    }

    /// The function whose stated extent holds `address`.
    pub(crate) fn holding(&self, address: u32) -> Option<&Symbol<'a>> {
        last_from(&self.sized, address).filter(|symbol| address < symbol.end())
    }

    /// That function, or else the nearest label.
    pub(crate) fn before(&self, address: u32) -> Option<&Symbol<'a>> {
        self.holding(address).or_else(|| last_from(&self.all, address))
    }

    /// The start of the function that holds `address`. Without a stated size, that reaches to the
    /// next symbol that is no local label.
    pub(crate) fn function_start(&self, address: u32) -> Option<u32> {
        let earlier = &self.all[..self.all.partition_point(|symbol| symbol.start <= address)];
        let nearest = || earlier.iter().rfind(|symbol| symbol.is_function || !symbol.is_local);
        self.holding(address).or_else(nearest).map(|symbol| symbol.start)
    }

    pub(crate) fn functions(&self) -> impl Iterator<Item = &Symbol<'a>> {
        self.all.iter().filter(|symbol| symbol.is_function)
    }

    /// All that name `address`.
    pub(crate) fn at(&self, address: u32) -> &[Symbol<'a>] {
        let from = &self.all[self.all.partition_point(|symbol| symbol.start < address)..];
        &from[..from.partition_point(|symbol| symbol.start == address)]
    }

    pub(crate) fn starts_function(&self, address: u32) -> bool {
        last_from(&self.all, address)
            .is_some_and(|symbol| symbol.start == address && symbol.is_function)
    }

    pub(crate) fn place(&self, address: u32) -> String {
        match self.before(address) {
            Some(symbol) if symbol.start == address => symbol.demangled(),
            Some(symbol) => format!("{}+{:#x}", symbol.demangled(), address - symbol.start),
            None => format!("{address:#x}"),
        }
    }

    pub(crate) fn resolve(&self, place: &str) -> Result<u32> {
        if let Some(digits) = place.strip_prefix("0x") {
            let address = u32::from_str_radix(digits, 16);
            return Ok(address.with_context(|| format!("`{place}` is no 32-bit address"))? & !1);
        }
        let (name, offset) = split_offset(place).unwrap_or((place, 0));
        Ok(self.find(name)?.start.wrapping_add(offset))
    }

    /// By its symbol, else its demangled name, else the last parts of that name's path.
    fn find(&self, name: &str) -> Result<&Symbol<'a>> {
        let mut found: Vec<&Symbol<'a>> =
            self.all.iter().filter(|symbol| symbol.name == name).collect();
        if found.is_empty() {
            let named: Vec<(&Symbol<'a>, String)> =
                self.all.iter().map(|symbol| (symbol, symbol.demangled())).collect();
            let matching = |test: &dyn Fn(&str) -> bool| -> Vec<&Symbol<'a>> {
                named.iter().filter(|(_, full)| test(full)).map(|(symbol, _)| *symbol).collect()
            };
            found = matching(&|full| full == name);
            if found.is_empty() {
                let tail = format!("::{name}");
                found = matching(&|full| format!("::{}", bare_path(full)).ends_with(&tail));
            }
            if found.is_empty() {
                let similar = suggest::closest(name, &named);
                let mut hint = String::new();
                if suggest::is_allocator_call(name) {
                    hint += " To find the calls of a heap, use `steadyheap bound ELF --heap`.";
                }
                if !similar.is_empty() {
                    hint += &format!(" Similar names:{}", list(&similar));
                }
                bail!(
                    "no function `{name}`. If it was inlined, name its caller, or mark it #[inline(never)].{hint}"
                );
            }
        }
        found.dedup_by_key(|symbol| symbol.start);
        ensure!(
            found.len() == 1,
            "`{name}` is ambiguous; give one of these, or its address:{}",
            list(&found)
        );
        ensure!(!found[0].is_arm, "`{name}` is Arm code, not Thumb code: Cortex-M cannot run it");
        Ok(found[0])
    }
}

/// `NAME+OFFSET`, in its parts.
fn split_offset(place: &str) -> Option<(&str, u32)> {
    let (name, offset) = place.rsplit_once('+')?;
    let offset = match offset.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => offset.parse().ok(),
    };
    Some((name, offset?))
}

/// Whether a place is a name alone, with no offset, and not an address.
pub(crate) fn is_name(place: &str) -> bool {
    !place.starts_with("0x") && split_offset(place).is_none()
}

fn last_from<'s, 'a>(sorted: &'s [Symbol<'a>], address: u32) -> Option<&'s Symbol<'a>> {
    sorted[..sorted.partition_point(|symbol| symbol.start <= address)].last()
}

fn list(symbols: &[&Symbol<'_>]) -> String {
    let line = |symbol: &&Symbol<'_>| format!("\n  {:#010x} {}", symbol.start, symbol.demangled());
    let more = if symbols.len() > 12 {
        format!("\n  and {} more", symbols.len() - 12)
    } else {
        String::new()
    };
    symbols.iter().take(12).map(line).collect::<String>() + &more
}
