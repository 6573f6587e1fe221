//! What the calls of some functions really take under QEMU.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;
use std::path::Path;
use std::time::Duration;

use steadyheap_bound::Image;
use steadyheap_cross::{Board, Ending, Qemu};

/// The most of each, over the calls of one function.
#[derive(Clone, Default)]
pub struct Seen {
    pub calls: usize,
    pub instructions: u64,
    pub masked: u64,
    pub stack: u64,
    /// How often each instruction ran in one call.
    pub runs: HashMap<u32, u64>,
    /// Each instruction that entered one of the functions, and that function.
    pub calls_made: HashSet<(u32, u32)>,
}

struct Call {
    function: usize,
    /// The stack pointer and the program counter once it has returned.
    after: (u32, u32),
    instructions: u64,
    last: u32,
    /// The number of the instruction that masked interrupts.
    masked_at: Option<u64>,
    runs: HashMap<u32, u64>,
}

pub fn observe(board: Board, elf: &Path, image: &Image<'_>, entries: &[u32]) -> Vec<Seen> {
    let (mut all, mut running) = (vec![Seen::default(); entries.len()], None::<Call>);
    let mut step = |sp: u32, lr: u32, pc: u32| {
        if let Some(call) = running.take_if(|call| call.after == (sp, pc)) {
            let seen = &mut all[call.function];
            seen.calls += 1;
            for (address, count) in call.runs {
                let most = seen.runs.entry(address).or_default();
                *most = count.max(*most);
            }
        }
        if running.is_none() {
            running = entries.iter().position(|&entry| entry == pc).map(|function| Call {
                function,
                after: (sp, lr & !1),
                instructions: 0,
                last: 0,
                masked_at: None,
                runs: HashMap::new(),
            });
        }
        let Some(call) = &mut running else { return };
        let seen = &mut all[call.function];
        let opcode = &image.bytes(pc)[..2];
        if opcode == CPSID {
            call.masked_at.get_or_insert(call.instructions);
        }
        seen.calls_made.extend(entries.contains(&pc).then_some((call.last, pc)));
        (call.instructions, call.last) = (call.instructions + 1, pc);
        *call.runs.entry(pc).or_default() += 1;
        seen.instructions = seen.instructions.max(call.instructions);
        seen.stack = seen.stack.max(call.after.0.saturating_sub(sp).into());
        seen.masked = seen.masked.max(call.masked_at.map_or(0, |at| call.instructions - at));
        call.masked_at.take_if(|_| opcode == CPSIE);
    };
    let code = (0..image.bytes(0).len() as u32).step_by(2);
    let run = Qemu::new(board, elf).step(code, Duration::from_secs(300), |mut log| {
        let mut line = String::new();
        while log.read_line(&mut line).unwrap() != 0 {
            // R12=00000000 R13=203fbf40 R14=00001c3d R15=00005cf6
            if line.starts_with("R12=") {
                let word = |at: usize| u32::from_str_radix(&line[13 * at + 4..][..8], 16).unwrap();
                step(word(1), word(2), word(3));
            }
            line.clear();
        }
    });
    assert_eq!(run.unwrap().0, Ending::Exited(0), "{}", elf.display());
    all
}

const CPSID: [u8; 2] = [0x72, 0xb6];
const CPSIE: [u8; 2] = [0x62, 0xb6];
