//! The allocator's functions in C and C++, and how logs print their arguments.

use crate::builder::DEFAULT_ALIGN;

/// The alignment of `valloc`.
const PAGE: u64 = 4096;
/// ltrace prints at least this many registers for a function whose prototype it lacks.
const REGISTERS: usize = 4;

/// A call, without its result. The address 0 stands for null.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Call {
    Alloc {
        size: u64,
        align: u64,
    },
    Realloc {
        old: u64,
        size: u64,
    },
    Free(u64),
    /// One that changes no block.
    Query,
}

impl Call {
    /// Whether it returns a block.
    pub(crate) fn allocates(self) -> bool {
        matches!(self, Self::Alloc { .. } | Self::Realloc { .. })
    }
}

/// The functions that have the same parameters share a variant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Malloc,
    Calloc,
    Realloc,
    Reallocf,
    Reallocarray,
    Memalign,
    PosixMemalign,
    Valloc,
    Pvalloc,
    New,
    AlignedNew,
    Free,
    /// `operator delete` and the sized frees: only the first argument matters.
    Delete,
    UsableSize,
    Mallinfo,
}

#[derive(Clone, Copy)]
enum Parameter {
    Address,
    Size,
    Align,
}

impl Function {
    /// `name` is in lower case. The operators are mangled, for 32 or 64 bits.
    pub(crate) fn named(name: &str) -> Option<Self> {
        // macOS puts one more underscore in front.
        let mangled = name.strip_prefix("__z").or_else(|| name.strip_prefix("_z"));
        if let Some((operator, rest)) = mangled.and_then(|name| name.split_at_checked(3)) {
            let rest = rest.strip_suffix("rkst9nothrow_t").unwrap_or(rest);
            let plain = rest.strip_suffix("st11align_val_t");
            return match (operator, plain.unwrap_or(rest)) {
                ("nwm" | "nwj" | "nam" | "naj", "") if plain.is_some() => Some(Self::AlignedNew),
                ("nwm" | "nwj" | "nam" | "naj", "") => Some(Self::New),
                ("dlp" | "dap", "v" | "vm" | "vj") => Some(Self::Delete),
                _ => None,
            };
        }
        let wrapped = ["__wrap_", "__libc_"].iter().find_map(|prefix| name.strip_prefix(prefix));
        Some(match wrapped.unwrap_or(name) {
            "malloc" | "malloc_type_malloc" => Self::Malloc,
            "calloc" => Self::Calloc,
            "realloc" => Self::Realloc,
            "reallocf" => Self::Reallocf,
            "reallocarray" => Self::Reallocarray,
            "memalign" | "aligned_alloc" => Self::Memalign,
            "posix_memalign" => Self::PosixMemalign,
            "valloc" => Self::Valloc,
            "pvalloc" => Self::Pvalloc,
            "builtin_new" | "__builtin_new" | "__builtin_vec_new" => Self::New,
            "free" | "cfree" | "vfree" => Self::Free,
            "free_sized" | "free_aligned_sized" | "__builtin_delete" | "__builtin_vec_delete" => {
                Self::Delete
            }
            "malloc_usable_size" => Self::UsableSize,
            "mallinfo" | "mallinfo2" => Self::Mallinfo,
            _ => return None,
        })
    }

    /// The call with the arguments in `list`, if they are what the function takes.
    pub(crate) fn call(self, list: &str) -> Option<Call> {
        use Parameter::{Address, Align, Size};
        let plain = |size: u64| Call::Alloc { size, align: DEFAULT_ALIGN };
        // `memalign` rounds an alignment up, and fails on one that is too large.
        let aligned = |size: u64, align: u64| Call::Alloc {
            size,
            align: align.checked_next_power_of_two().unwrap_or(u64::MAX),
        };
        match self {
            Self::Malloc => arguments(list, [Size]).map(|[size]| plain(size)),
            Self::New => leading(list, [Size]).map(|[size]| plain(size)),
            Self::AlignedNew => leading(list, [Size, Align]).map(|[size, to]| aligned(size, to)),
            Self::Calloc => {
                arguments(list, [Size, Size]).map(|[count, size]| plain(count.saturating_mul(size)))
            }
            Self::Realloc | Self::Reallocf => {
                arguments(list, [Address, Size]).map(|[old, size]| Call::Realloc { old, size })
            }
            Self::Reallocarray => arguments(list, [Address, Size, Size])
                .map(|[old, count, size]| Call::Realloc { old, size: count.saturating_mul(size) }),
            Self::PosixMemalign if list.split(',').count() > 2 => {
                arguments(list.split_once(',')?.1, [Align, Size])
                    .or_else(|| arguments(list, [Address, Align, Size]).map(|[_, a, b]| [a, b]))
                    .map(|[align, size]| aligned(size, align))
            }
            Self::Memalign | Self::PosixMemalign => {
                arguments(list, [Align, Size]).map(|[align, size]| aligned(size, align))
            }
            Self::Valloc => arguments(list, [Size]).map(|[size]| aligned(size, PAGE)),
            Self::Pvalloc => arguments(list, [Size])
                .map(|[size]| aligned(size.div_ceil(PAGE).saturating_mul(PAGE), PAGE)),
            Self::Free => arguments(list, [Address]).map(|[block]| Call::Free(block)),
            Self::Delete => leading(list, [Address]).map(|[block]| Call::Free(block)),
            Self::UsableSize | Self::Mallinfo => Some(Call::Query),
        }
    }
}

/// The values of a function's `parameters`, where `list` has no other argument.
fn arguments<const N: usize>(list: &str, parameters: [Parameter; N]) -> Option<[u64; N]> {
    let are_registers = || {
        let mut others = list.split(',').skip(N);
        list.split(',').count() >= REGISTERS
            && others.all(|it| it.starts_with(char::is_whitespace) && size(it.trim()).is_some())
    };
    leading(list, parameters).filter(|_| list.split(',').count() == N || are_registers())
}

/// The values of a function's first `parameters`.
fn leading<const N: usize>(list: &str, parameters: [Parameter; N]) -> Option<[u64; N]> {
    let (mut texts, mut values) = (list.split(','), [0; N]);
    for (value, parameter) in values.iter_mut().zip(parameters) {
        *value = argument(texts.next()?, parameter)?;
    }
    Some(values)
}

/// A label in front of the value must name the parameter that is due.
fn argument(text: &str, parameter: Parameter) -> Option<u64> {
    let labels: &[&str] = match parameter {
        Parameter::Address => &["ptr", "p", "addr", "old"],
        Parameter::Size => &["size", "n", "nmemb", "count", "num", "bytes"],
        Parameter::Align => &["al", "align", "alignment"],
    };
    let is_gap = |letter: char| letter.is_whitespace() || matches!(letter, '=' | ':');
    let mut words = text.split(is_gap).filter(|word| !word.is_empty()).peekable();
    words.next_if(|word| labels.contains(word));
    let value = match parameter {
        Parameter::Address => address(words.next()?),
        Parameter::Size | Parameter::Align => size(words.next()?),
    };
    words.next_if(|&word| word == "bytes" && labels.contains(&word));
    value.filter(|_| words.next().is_none())
}

fn digits(word: &str, radix: u32) -> Option<u64> {
    u64::from_str_radix(word, radix).ok().filter(|_| !word.starts_with('+'))
}

/// A size in decimal, or with `0x`. A negative one is a huge size that was printed as signed. With
/// zeros in front it might be hexadecimal as well, so that is none.
pub(crate) fn size(word: &str) -> Option<u64> {
    match word.as_bytes() {
        [b'0', b'x', ..] => digits(&word[2..], 16),
        [b'0', _, ..] => None,
        [b'-', ..] => digits(&word[1..], 10).map(u64::wrapping_neg),
        _ => digits(word, 10),
    }
}

/// A pointer, as some C library prints it. An address only names a block, so one in decimal may
/// be read as hexadecimal.
pub(crate) fn address(word: &str) -> Option<u64> {
    match word {
        "(nil)" | "nil" | "null" | "(null)" | "nullptr" => Some(0),
        // This leaves out words such as "bad".
        _ if word.len() < 8 && !word.contains(|letter: char| letter.is_ascii_digit()) => None,
        _ => digits(word.strip_prefix("0x").unwrap_or(word), 16),
    }
}

/// Whether `letter` may be part of a function's name, or of a number.
pub(crate) fn is_in_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// The name or number at the start of `text`, which may be empty, and the rest.
pub(crate) fn split_word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter| !is_in_word(letter)).unwrap_or(text.len()))
}
