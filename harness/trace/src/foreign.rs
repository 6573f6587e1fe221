//! Names the kinds of file that are no trace, by their first bytes.

const UNPACK: &str = "unpack it first, since only gzip is read as it is";
const RECORD: &str = "give a recording or a log of the program's calls";

/// The offset of a mark, the mark, the kind of file that has it, and what to do.
const MARKS: [(usize, &[u8], &str, &str); 19] = [
    (0, b"\x7fELF", "an ELF file", RECORD),
    (0, b"\xcf\xfa\xed\xfe", "a Mach-O program", RECORD),
    (0, b"MZ\x90\0", "a Windows program", RECORD),
    (0, b"UF2\nWQ]\x9e", "a UF2 firmware image", RECORD),
    (0, b"PK\x03\x04", "a zip archive or a spreadsheet", UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
    (0, b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (4, b"1AY&SY", "compressed with bzip2", UNPACK),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4", UNPACK),
    (0, b"\x1f\x8b\x08", "compressed with gzip twice", "unpack it once"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", UNPACK),
    (0, b"Rar!\x1a\x07", "a rar archive", UNPACK),
    (257, b"ustar\0", "a tar archive", UNPACK),
    (257, b"ustar  \0", "a tar archive", UNPACK),
    (0, b"PERFILE2", "a recording of perf", RECORD),
    (0, b"%PDF-", "a PDF document", RECORD),
    (0, b"\x89PNG", "a PNG image", RECORD),
    (0, b"\xff\xfe\0\0", "text in UTF-32", "save it as UTF-8"),
    (0, b"\0\0\xfe\xff", "text in UTF-32", "save it as UTF-8"),
];

/// What a file is, if it bears the mark of a binary format.
pub(crate) fn marked(head: &[u8]) -> Option<String> {
    let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|it| it.starts_with(mark));
    let (.., kind, advice) = MARKS.iter().find(|&&(at, mark, ..)| has(at, mark))?;
    Some(format!("this is a binary file that cannot be read as a trace. It is {kind}: {advice}"))
}

/// What a file seems to be, in which no reader has found a call. A log may hold some noise too, so
/// this is no reason not to try.
pub(crate) fn guessed(head: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&head[..head.len().min(256)]);
    let first: Vec<&str> = start.lines().next()?.split(' ').collect();
    let is_hex = |word: &str| u32::from_str_radix(word, 16).is_ok();
    let kind = match first[..] {
        ["v", version, ..] if version.len() >= 5 && is_hex(version) => "a recording of heaptrack",
        ["desc:", ..] if start.contains("\ncmd: ") => "a profile of valgrind's massif",
        _ if start.contains("\"dhatFileVersion\"") => "a profile of DHAT",
        _ if start.contains("SEGGER SystemView") => {
            return Some(
                "this is SystemView's binary file: give what `sysviewtrace_proc.py -p` prints of it"
                    .to_owned(),
            );
        }
        _ if is_binary(head) => "a binary file, and no recording of steadyheap-record",
        _ => return None,
    };
    Some(format!("this is {kind}, so it cannot be read as a trace"))
}

fn is_binary(head: &[u8]) -> bool {
    let is_control = |unit: u16| matches!(unit, 0..=8 | 14..=25 | 28..=31);
    let has_many = |count: usize| count >= 2 && count * 50 > head.len();
    let in_bytes = head.iter().filter(|&&byte| is_control(byte.into())).count();
    // In UTF-16, nearly every pair of bytes is an ASCII character.
    let is_utf16 = |decode: fn([u8; 2]) -> u16| {
        let units = head.as_chunks().0.iter().map(|&pair| decode(pair));
        units.filter(|&unit| unit < 128 && !is_control(unit)).count() * 3 > head.len()
    };
    has_many(in_bytes) && !is_utf16(u16::from_le_bytes) && !is_utf16(u16::from_be_bytes)
}
