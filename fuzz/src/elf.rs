//! The analyses of machine code end, without a panic, on any file.
//!
//! An input is a byte of options, up to three changes to the headers of a small ELF file, and its code.

use steadyheap_bound::{
    Accesses, Assumptions, Core, Image, Model, analyse, analyse_stacks, check_movable,
};

const TEXT: u32 = 0x100;
const NAMES: &[u8] = b"\0.steadyheap.checks\0$t\0$d\0main\0steadyheap_stackpager::check::body\0";

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Two functions and some data. The headers come first.
fn file(code: &[u8]) -> Vec<u8> {
    let len = code.len() as u32;
    let (second, data) = (len / 4 * 2, len - len / 8);
    let (function, in_text) = (0x12, 1 << 16);
    let symbols = [
        [0; 4],
        [20, TEXT, 0, in_text],
        [23, TEXT + data, 0, in_text],
        [26, TEXT + 1, second, function | in_text],
        [31, TEXT + second + 1, len - second, function | in_text],
    ];
    let (symbols, checks) = (bytes(symbols.as_flattened()), bytes(&[TEXT + second, 64, 0]));
    let symbols_at: u32 = 52 + 5 * 40;
    let checks_at = symbols_at + symbols.len() as u32;
    let (names_at, code_at) = (checks_at + 12, checks_at + 12 + NAMES.len() as u32);
    let header =
        [0x464c_457f, 0x0001_0101, 0, 0, 0x0028_0002, 1, TEXT, 0, 52, 0, 52, 40 << 16, 3 << 16 | 5];
    let sections = [
        [0; 10],
        [0, 1, 6, TEXT, code_at, len, 0, 0, 2, 0],
        [0, 2, 0, 0, symbols_at, symbols.len() as u32, 3, 3, 4, 16],
        [0, 3, 0, 0, names_at, NAMES.len() as u32, 0, 0, 1, 0],
        [1, 1, 0, 0, checks_at, 12, 0, 0, 1, 0],
    ];
    [&bytes(&header), &bytes(sections.as_flattened()), &symbols, &checks, NAMES, code].concat()
}

/// Bounds, stacks and accesses.
pub fn elf(input: &[u8]) {
    let Some((&options, rest)) = input.split_first() else { return };
    let Some((changes, code)) = rest.split_at_checked(3 * usize::from(options % 4)) else { return };
    let mut file = file(code);
    for &[low, high, value] in changes.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % (file.len() - code.len());
        file[at] = value;
    }
    let Ok(image) = Image::parse(&file) else { return };
    let Ok(entry) = image.resolve("main") else { return };
    let (core, mut stated) =
        (if options & 4 == 0 { Core::M4 } else { Core::M0Plus }, Assumptions::default());
    if options & 8 != 0 {
        drop(stated.add_loop_bound(&image, if options & 16 == 0 { "3" } else { "4000000000" }));
    }
    if options & 32 != 0 {
        let problems = analyse_stacks(&image, &[entry][..usize::from(options >> 7)], &stated);
        problems
            .iter()
            .flat_map(|stacks| &stacks.problems)
            .for_each(|it| drop(it.describe(&image)));
    } else if let Ok(analysis) =
        analyse(&image, entry, Model::new(core), &stated, options & 64 != 0)
    {
        drop((Accesses::find(&image, core, &analysis.code), Accesses::everywhere(&image, core)));
        analysis.code.iter().for_each(|code| drop(check_movable(&image, code.clone())));
        match analysis.bound {
            Ok(bound) => assert!(bound.time.instructions > 0),
            Err(problems) => problems.iter().for_each(|it| drop(it.describe(&image))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_that_adds_its_own_address_is_not_movable_but_for_a_table_jump() {
        let is_movable = |code: [u16; 4]| {
            let file = file(&[code.map(u16::to_le_bytes).as_flattened(), &[0; 8]].concat());
            check_movable(&Image::parse(&file).unwrap(), TEXT..TEXT + 8).is_ok()
        };
        let (add_r0_pc, ldrb, lsls, add_pc_r0, bx_lr, far_literal) =
            (0x4478, 0x7900, 0x0040, 0x4487, 0x4770, 0x4810);
        assert!(is_movable([add_r0_pc, ldrb, lsls, add_pc_r0]));
        assert!(!is_movable([add_r0_pc, ldrb, lsls, bx_lr]));
        assert!(!is_movable([far_literal, ldrb, lsls, bx_lr]));
    }

    #[test]
    fn the_unchanged_file_reaches_the_analyses() {
        let file = file(&[0x00, 0xbf, 0x70, 0x47, 0x70, 0x47, 0, 0]);
        let (image, stated) = (Image::parse(&file).unwrap(), Assumptions::default());
        let entry = image.resolve("main").unwrap();
        let analysis = analyse(&image, entry, Model::new(Core::M4), &stated, false).unwrap();
        assert_eq!(analysis.bound.ok().unwrap().time.instructions, 2);
        assert_eq!(analyse_stacks(&image, &[], &stated).unwrap().segments.len(), 1);
    }
}
