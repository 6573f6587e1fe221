//! Programs of `data/bound`, for `steadyheap bound`.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::process::Command;

use serde_json::Value;
use steadyheap_cross::C_COMPILER;
use tempfile::TempPath;

use steadyheap_rig::{Output, json, steadyheap};

pub struct Elf(pub TempPath);

impl Elf {
    /// Links a file of `data/bound` for `cortex-CORE`.
    pub fn of(file: &str, core: &str, level: &str) -> Self {
        let elf = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let fpu = match core {
            "m4" => "-mfloat-abi=hard -mfpu=fpv4-sp-d16",
            "m7" => "-mfloat-abi=hard -mfpu=fpv5-d16",
            "m33" => "-mfloat-abi=hard -mfpu=fpv5-sp-d16",
            _ => "",
        };
        let flags = format!(
            "-mthumb -mcpu=cortex-{core} {fpu} -{level} -Wall -Wextra -Werror -nostartfiles \
             --specs=nosys.specs -Wl,-e,main,-Ttext=0x10000,-Tdata=0x20000000 {file} -o"
        );
        let output = Command::new(C_COMPILER)
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/bound"))
            .args(flags.split_whitespace())
            .arg(&elf)
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Self(elf)
    }

    pub fn run(&self, arguments: &str) -> Output {
        steadyheap(&format!("bound {} --function {arguments}", self.0.display()), "")
    }

    pub fn bound(&self, arguments: &str) -> Value {
        json(&format!("bound {} --function {arguments}", self.0.display()), "")
    }

    pub fn refusal(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert_eq!(output.status, 1, "{arguments}: {}{}", output.stdout, output.stderr);
        output.stderr
    }
}
