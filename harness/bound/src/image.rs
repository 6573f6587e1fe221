//! A linked Thumb program.

use std::ops::Range;
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};
use object::elf::{self, FileHeader32};
use object::read::elf::{FileHeader, SectionHeader, Sym};
use object::{LittleEndian, SectionIndex};

use crate::attributes::Attributes;
use crate::bare_path::bare_path;
use crate::marks::Marks;
use crate::symbols::{Symbol, Symbols};

const LE: LittleEndian = LittleEndian;

/// The code, constants and symbols of an ELF file.
pub struct Image<'a> {
    /// Sorted by address.
    sections: Vec<Section<'a>>,
    /// The addresses that several sections share, as overlays do. Their contents are not known.
    overlaps: Vec<Range<u32>>,
    /// Where Thumb code (true) or something else starts, as the assembler marked it; sorted.
    mapping: Vec<(u32, bool)>,
    pub(crate) symbols: Symbols<'a>,
    /// The statics that the program can write.
    pub(crate) variables: Symbols<'a>,
    /// The records that `buddy` leaves of its loops.
    pub(crate) loop_records: &'a [u8],
    /// Those that can be trusted, once a bound has been asked for.
    pub(crate) marks: OnceLock<Marks>,
    /// The records that `stackpager` leaves of its checks.
    pub(crate) checks: &'a [u8],
    attributes: &'a [u8],
    /// The functions in which a C++ exception can land; sorted.
    catching: Vec<u32>,
}

struct Section<'a> {
    start: u32,
    bytes: &'a [u8],
    executable: bool,
    writable: bool,
}

impl<'a> Image<'a> {
    /// Reads a file. An error says what it is instead.
    pub fn parse(file: &'a [u8]) -> Result<Self> {
        const DAMAGED: &str = "the ELF file is cut short or damaged";
        ensure!(!file.is_empty(), "the file is empty");
        ensure!(file.starts_with(&elf::ELFMAG), "not an ELF file");
        ensure!(file.len() >= size_of::<FileHeader32<LittleEndian>>(), DAMAGED);
        let header = FileHeader32::<LittleEndian>::parse(file).ok();
        let header = header
            .filter(|header| header.is_little_endian() && header.e_machine(LE) == elf::EM_ARM)
            .context("not a Thumb ELF file: it is not for 32-bit little-endian Arm")?;
        if header.e_type(LE) == elf::ET_REL {
            bail!("this is an object file, whose calls have no targets yet: link it first");
        }

        let table = header.sections(LE, file).ok().context(DAMAGED)?;
        let mut sections: Vec<Section<'a>> = Vec::new();
        for section in table.iter() {
            let (start, bytes) =
                (section.sh_addr(LE), section.data(LE, file).ok().context(DAMAGED)?);
            let flags = section.sh_flags(LE);
            if flags.contains(elf::SHF_ALLOC) && !bytes.is_empty() {
                // The last bytes of the address space hold no code, so addresses cannot overflow.
                ensure!(u64::from(start) + bytes.len() as u64 <= 0xffff_ff00, DAMAGED);
                let (executable, writable) =
                    (flags.contains(elf::SHF_EXECINSTR), flags.contains(elf::SHF_WRITE));
                sections.push(Section { start, bytes, executable, writable });
            }
        }
        sections.sort_by_key(|section| section.start);
        let (mut overlaps, mut reached) = (Vec::<Range<u32>>::new(), 0_u32);
        for section in &sections {
            // The larger of the two is unknown throughout, which keeps the search for a section simple.
            let end = section.start + section.bytes.len() as u32;
            overlaps.extend((section.start < reached).then(|| section.start..end.max(reached)));
            reached = reached.max(end);
        }

        let entries = table.symbols(LE, file, elf::SHT_SYMTAB).ok().context(DAMAGED)?;
        let (mut mapping, mut symbols, mut variables) = (Vec::new(), Vec::new(), Vec::new());
        for (index, entry) in entries.enumerate() {
            let home: Option<SectionIndex> =
                entries.symbol_section(LE, entry, index).ok().flatten();
            let Some(home) = home.and_then(|home| table.section(home).ok()) else { continue };
            let name = entry.name(LE, entries.strings()).ok().context(DAMAGED)?;
            let (Ok(name), value) = (str::from_utf8(name), entry.st_value(LE)) else { continue };
            let is_function = entry.st_type() == elf::STT_FUNC;
            let is_label = entry.st_type() == elf::STT_NOTYPE
                && home.sh_flags(LE).contains(elf::SHF_EXECINSTR);
            let is_variable =
                entry.st_type() == elf::STT_OBJECT && home.sh_flags(LE).contains(elf::SHF_WRITE);
            let symbol = Symbol {
                name,
                start: value,
                size: entry.st_size(LE),
                is_function,
                is_local: entry.st_bind() == elf::STB_LOCAL,
                is_arm: is_function && value & 1 == 0,
            };
            match name.split('.').next() {
                _ if !home.sh_flags(LE).contains(elf::SHF_ALLOC) => {}
                Some(mark @ ("$t" | "$d" | "$a")) => mapping.push((value, mark == "$t")),
                // Such a name is the compiler's, as for several statics that it has merged.
                Some("") if is_variable => {}
                _ if is_variable => variables.push(symbol),
                _ if (is_function || is_label) && !name.is_empty() => {
                    symbols.push(Symbol { start: value & !1, ..symbol });
                }
                _ => {}
            }
        }
        ensure!(
            !symbols.is_empty(),
            "the file is stripped: it names no function. Link it without stripping (in Cargo: strip = false)"
        );
        mapping.sort_unstable();
        let named = |name: &[u8]| {
            let section = table.section_by_name(LE, name);
            section.and_then(|(_, section)| section.data(LE, file).ok()).unwrap_or_default()
        };
        let attributes = table.iter().find(|it| it.sh_type(LE) == elf::SHT_ARM_ATTRIBUTES);
        let attributes = attributes.and_then(|it| it.data(LE, file).ok()).unwrap_or_default();
        let image = Self {
            sections,
            overlaps,
            mapping,
            symbols: Symbols::new(Vec::new()),
            variables: Symbols::new(variables),
            loop_records: named(b".steadyheap.loops"),
            marks: OnceLock::new(),
            checks: named(b".steadyheap.checks"),
            attributes,
            catching: Vec::new(),
        };
        // Whatever size it states, no function reaches beyond its section.
        for symbol in &mut symbols {
            symbol.size = symbol.size.min(image.bytes(symbol.start).len() as u32);
        }
        let indices = table.iter().filter(|it| it.sh_type(LE) == elf::SHT_ARM_EXIDX);
        let mut catching: Vec<u32> = indices
            .flat_map(|index| {
                image.functions_with_handlers(
                    index.sh_addr(LE),
                    index.data(LE, file).unwrap_or_default(),
                )
            })
            .collect();
        catching.sort_unstable();
        Ok(Self { symbols: Symbols::new(symbols), catching, ..image })
    }

    /// Reads the unwinding index at `start` (Arm IHI 0038). An entry is a function's address and
    /// either compact data, with the top bit set, or a pointer; each is 31 bits from its own place.
    /// Handlers need a personality routine, which the first word behind that pointer then names.
    fn functions_with_handlers(&self, start: u32, index: &[u8]) -> Vec<u32> {
        const CANNOT_UNWIND: u32 = 1;
        let entry = |(number, entry): (u32, &[u8; 8])| {
            let words = entry.as_chunks::<4>().0;
            let [function, data] = [0, 1].map(|word| u32::from_le_bytes(words[word]));
            let at = start.wrapping_add(8 * number);
            let follow = |at: u32, word: u32| at.wrapping_add(((word << 1) as i32 >> 1) as u32);
            let has_handlers = data != CANNOT_UNWIND
                && data >> 31 == 0
                && self
                    .bytes(follow(at.wrapping_add(4), data))
                    .get(3)
                    .is_none_or(|top| top >> 7 == 0);
            has_handlers.then(|| follow(at, function) & !1)
        };
        (0..).zip(index.as_chunks().0).filter_map(entry).collect()
    }

    /// Whether a C++ exception can land in the function that starts here.
    pub(crate) fn may_catch(&self, start: u32) -> bool {
        self.catching.binary_search(&start).is_ok()
    }

    /// What the file says that it was built for.
    pub fn attributes(&self) -> Result<Attributes> {
        if self.attributes.is_empty() {
            return Ok(Attributes::default());
        }
        Attributes::parse(self.attributes).ok().context("its build attributes are damaged")
    }

    /// The address that `place` stands for: `NAME`, `NAME+OFFSET` or `0xADDRESS`.
    pub fn resolve(&self, place: &str) -> Result<u32> {
        let address = self.symbols.resolve(place)?;
        ensure!(
            !self.is_overlaid(address),
            "`{place}`, at {address:#x}, is in an overlay: several sections share that address. \
             Link a copy in which they lie apart"
        );
        ensure!(
            self.is_code(address) && address.is_multiple_of(2),
            "`{place}`, at {address:#x}, is not Thumb code"
        );
        Ok(address)
    }

    /// `function+0x12`.
    pub fn place(&self, address: u32) -> String {
        self.symbols.place(address)
    }

    /// The name of the function that holds `address`.
    pub fn function(&self, address: u32) -> String {
        self.symbols.before(address).map_or_else(|| format!("{address:#x}"), Symbol::demangled)
    }

    /// The type or module of the function that holds `address`.
    pub fn owner(&self, address: u32) -> String {
        let path = bare_path(&self.function(address));
        path.rsplit_once("::").map_or(&*path, |(owner, _)| owner).to_owned()
    }

    /// How to name `address` on a command line: by its symbol, if that is plain and unique.
    pub(crate) fn argument(&self, address: u32) -> String {
        let name = self.place(address);
        let is_plain =
            name.chars().all(|char| char.is_ascii_alphanumeric() || "_:.+".contains(char));
        if is_plain && self.resolve(&name).is_ok_and(|found| found == address) {
            name
        } else {
            format!("{address:#x}")
        }
    }

    fn is_overlaid(&self, address: u32) -> bool {
        self.overlaps.iter().any(|overlap| overlap.contains(&address))
    }

    fn section(&self, address: u32) -> Option<&Section<'a>> {
        if self.is_overlaid(address) {
            return None;
        }
        let after = self.sections.partition_point(|section| section.start <= address);
        let section = self.sections[..after].last()?;
        ((address - section.start) < section.bytes.len() as u32).then_some(section)
    }

    /// The sections that hold code.
    pub(crate) fn executable(&self) -> Vec<Range<u32>> {
        let code = self.sections.iter().filter(|section| section.executable);
        code.map(|section| section.start..section.start + section.bytes.len() as u32).collect()
    }

    /// The bytes from `address` to the end of its section.
    pub fn bytes(&self, address: u32) -> &'a [u8] {
        self.section(address)
            .map_or(&[], |section| &section.bytes[(address - section.start) as usize..])
    }

    /// The run of code or data that holds `address`, if it is marked, and whether it is code.
    pub(crate) fn run(&self, address: u32) -> Option<(Range<u32>, bool)> {
        let section = self.section(address)?;
        let after = self.mapping.partition_point(|&(start, _)| start <= address);
        let &(start, is_code) =
            self.mapping[..after].last().filter(|mark| mark.0 >= section.start)?;
        let end = section.start + section.bytes.len() as u32;
        Some((start..self.mapping.get(after).map_or(end, |next| next.0.min(end)), is_code))
    }

    pub(crate) fn is_code(&self, address: u32) -> bool {
        match self.run(address) {
            Some((_, is_code)) => is_code,
            None => self.section(address).is_some_and(|section| section.executable),
        }
    }

    /// Whether the linker has filled a gap between functions here.
    pub(crate) fn is_padding(&self, address: u32) -> bool {
        self.bytes(address).starts_with(&[0xd4, 0xd4]) && self.symbols.holding(address).is_none()
    }

    /// The data within a function that holds `address`: a jump table or a literal pool.
    pub(crate) fn inline_data(&self, address: u32) -> Option<Range<u32>> {
        let (run, is_code) = self.run(address)?;
        let function = self.symbols.holding(address)?;
        (!is_code).then(|| run.start..run.end.min(function.end()))
    }

    /// A number that the program cannot change.
    pub(crate) fn constant(&self, address: u32, width: u8, signed: bool) -> Option<u32> {
        if self.section(address)?.writable && self.inline_data(address).is_none() {
            return None;
        }
        let bytes = self.bytes(address).get(..width.into())?;
        let value = bytes.iter().rev().fold(0, |value: u32, &byte| value << 8 | u32::from(byte));
        let unused = 32 - 8 * u32::from(width);
        Some(if signed { ((value << unused) as i32 >> unused) as u32 } else { value })
    }
}
