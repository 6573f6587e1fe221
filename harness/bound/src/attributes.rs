//! What the build attributes of an ELF file say of its core (Arm IHI 0045, the addenda to the ABI).

use object::LittleEndian;
use object::elf::{FileHeader32, Tag_File};
use object::read::elf::{AttributeReader, AttributesSection};

const CPU_RAW_NAME: u64 = 4;
const CPU_NAME: u64 = 5;
const CPU_ARCH: u64 = 6;
const CPU_ARCH_PROFILE: u64 = 7;
const FP_ARCH: u64 = 10;
/// A number and then a string. Above it, an odd tag has a string and an even one a number.
const COMPATIBILITY: u64 = 32;

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Architecture {
    V6m,
    V7m,
    V7em,
    V8mBaseline,
    V8mMainline,
    V81mMainline,
    /// None of Cortex-M, or one that is newer than these.
    Other,
}

impl Architecture {
    /// As Arm writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::V6m => "ARMv6-M",
            Self::V7m => "ARMv7-M",
            Self::V7em => "ARMv7E-M",
            Self::V8mBaseline => "ARMv8-M Baseline",
            Self::V8mMainline => "ARMv8-M Mainline",
            Self::V81mMainline => "ARMv8.1-M",
            Self::Other => "an architecture that is not known as Cortex-M",
        }
    }
}

/// What a file was built for.
#[derive(Clone, Debug, Default)]
pub struct Attributes {
    /// `None` if the file does not say.
    pub architecture: Option<Architecture>,
    /// In lower case. Some compilers give a core here, such as `cortex-m7`, and others do not.
    pub cpu_name: String,
    /// Whether it may use FPv5, the floating-point unit that Cortex-M4 lacks.
    pub has_fpv5: bool,
}

impl Attributes {
    /// Reads the section `.ARM.attributes`.
    pub(crate) fn parse(bytes: &[u8]) -> object::Result<Self> {
        let mut found = Self::default();
        let section = AttributesSection::<FileHeader32<LittleEndian>>::new(LittleEndian, bytes)?;
        let mut vendors = section.subsections()?;
        while let Some(vendor) = vendors.next()? {
            let mut scopes = vendor.subsubsections();
            while vendor.vendor() == b"aeabi"
                && let Some(scope) = scopes.next()?
            {
                if scope.tag() == Tag_File {
                    found = Self::read(scope.attributes())?;
                }
            }
        }
        Ok(found)
    }

    fn read(mut reader: AttributeReader<'_>) -> object::Result<Self> {
        let (mut found, mut architecture, mut profile) = (Self::default(), None, 0);
        while let Some(tag) = reader.read_tag()? {
            match tag {
                CPU_NAME => {
                    found.cpu_name = String::from_utf8_lossy(reader.read_string()?).to_lowercase();
                }
                CPU_ARCH => architecture = Some(reader.read_integer()?),
                CPU_ARCH_PROFILE => profile = reader.read_integer()?,
                FP_ARCH => found.has_fpv5 = reader.read_integer()? >= 7,
                COMPATIBILITY => _ = (reader.read_integer()?, reader.read_string()?),
                _ if tag == CPU_RAW_NAME || tag > COMPATIBILITY && tag % 2 == 1 => {
                    _ = reader.read_string()?;
                }
                _ => _ = reader.read_integer()?,
            }
        }
        found.architecture = architecture.map(|architecture| match architecture {
            10 if profile == u64::from(b'M') => Architecture::V7m,
            11 | 12 => Architecture::V6m,
            13 => Architecture::V7em,
            16 => Architecture::V8mBaseline,
            17 => Architecture::V8mMainline,
            21 => Architecture::V81mMainline,
            _ => Architecture::Other,
        });
        Ok(found)
    }
}
