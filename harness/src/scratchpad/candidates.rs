//! The list that `steadyheap_scratchpad::ranking!` leaves in an ELF file.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use object::{Object, ObjectSection, ObjectSymbol};
use steadyheap_bound::Image;
use steadyheap_scratchpad::layout::{PHASES, kind};

const RECORD_BYTES: usize = 32;
const KIND_AT: usize = 20;
const MAX_CANDIDATES: usize = 1024;

pub struct Candidate {
    /// Its path, as the ranking has it.
    pub name: String,
    pub home: Range<u32>,
    pub align: u32,
    pub kind: u32,
    /// Its entry in the list.
    pub record: Range<u32>,
    /// Where its kind stands in the file.
    kind_at: usize,
}

impl Candidate {
    pub fn kind_name(&self) -> &'static str {
        match self.kind {
            kind::STATIC => "static",
            kind::STACK => "stack",
            kind::FUNCTION => "function",
            _ => "scoped",
        }
    }

    pub fn phase(&self) -> Option<u32> {
        (self.kind < PHASES as u32).then_some(self.kind)
    }
}

pub fn read(file: &[u8], image: &Image<'_>) -> Result<Vec<Candidate>> {
    const DAMAGED: &str = "its list of candidates is damaged";
    let elf = object::File::parse(file)?;
    let mut lists = elf
        .symbols()
        .filter(|it| it.name().is_ok_and(|name| name.contains("STEADYHEAP_CANDIDATES")));
    let Some(list) = lists.next().filter(|list| list.size() > 0) else {
        bail!(
            "it has no candidates: list them in a `steadyheap_scratchpad::ranking!`, and place that"
        );
    };
    ensure!(lists.next().is_none(), "it has several rankings: build it with one");
    let section = elf.section_by_index(list.section_index().context(DAMAGED)?)?;
    let within = list.address().checked_sub(section.address()).context(DAMAGED)?;
    let start = (section.file_range().context(DAMAGED)?.0 + within) as usize;
    let records = file.get(start..start + list.size() as usize).context(DAMAGED)?;
    ensure!(
        records.len() <= MAX_CANDIDATES * RECORD_BYTES,
        "the limit is {MAX_CANDIDATES} candidates"
    );

    let candidate = |(index, record): (usize, &[u8; RECORD_BYTES])| {
        let words: [u32; 8] =
            std::array::from_fn(|at| u32::from_le_bytes(record.as_chunks().0[at]));
        let [name, name_len, home, end, align, kind, _, version] = words;
        ensure!(
            version == 1,
            "its list of candidates is damaged, or of a later version than this command"
        );
        let name =
            image.bytes(name).get(..name_len as usize).and_then(|it| str::from_utf8(it).ok());
        let is_path =
            |name: &&str| name.chars().all(|it| it.is_alphanumeric() || "_:# \n".contains(it));
        let name = name.filter(is_path).context(DAMAGED)?.split_whitespace().collect();
        let is_known = kind < PHASES as u32 || (kind::STATIC..=kind::FUNCTION).contains(&kind);
        let is_in_file = kind != kind::FUNCTION || image.bytes(home).len() >= (home..end).len();
        ensure!(home <= end && align.is_power_of_two() && is_known && is_in_file, DAMAGED);
        let address = (list.address() as usize + index * RECORD_BYTES) as u32;
        let record = address..address.saturating_add(RECORD_BYTES as u32);
        Ok(Candidate {
            name,
            home: home..end,
            align,
            kind,
            record,
            kind_at: start + index * RECORD_BYTES + KIND_AT,
        })
    };
    let candidates: Vec<Candidate> =
        records.as_chunks().0.iter().enumerate().map(candidate).collect::<Result<_>>()?;
    for (index, it) in candidates.iter().enumerate() {
        ensure!(
            candidates[..index].iter().all(|other| other.name != it.name),
            "its ranking lists `{}` twice",
            it.name
        );
    }
    Ok(candidates)
}

/// A copy of the program in which every candidate stays at home.
pub fn pinned(file: &[u8], candidates: &[Candidate]) -> Vec<u8> {
    let mut copy = file.to_vec();
    for candidate in candidates {
        copy[candidate.kind_at..][..4].copy_from_slice(&kind::PINNED.to_le_bytes());
    }
    copy
}
