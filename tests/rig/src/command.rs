//! Runs the `steadyheap` command as a user would.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;
use steadyheap_cross::checkout;

/// How the command ended, and what it printed.
pub struct Output {
    /// The exit status.
    pub status: i32,
    /// Its results.
    pub stdout: String,
    /// Its warnings and errors.
    pub stderr: String,
}

/// The command's program file, built from the present source.
pub fn path_of_command() -> &'static Path {
    // Cargo names it only to the tests of its own package.
    static PATH: LazyLock<PathBuf> =
        LazyLock::new(|| env::var_os("CARGO_BIN_EXE_steadyheap").map_or_else(build, PathBuf::from));
    &PATH
}

/// Asks for one of the command's own tests, and so gets the very build that
/// `cargo test --workspace` has made. `cargo build` would enable other features, and build anew.
fn build() -> PathBuf {
    let arguments = "test --locked --workspace --no-run --test size --message-format=json";
    let mut cargo = Command::new("cargo");
    let output = cargo.current_dir(checkout()).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let mut built = messages.flatten().filter(|message| message["target"]["name"] == "steadyheap");
    built.find_map(|message| message["executable"].as_str().map(PathBuf::from)).unwrap()
}

/// Runs the command with `arguments`, which are separated by spaces.
pub fn steadyheap(arguments: &str, stdin: impl AsRef<[u8]>) -> Output {
    run(Command::new(path_of_command()).args(arguments.split_whitespace()), stdin)
}

/// Runs the command from a shell, which runs `before` first. `arguments` may end with redirections.
pub fn in_shell(before: &str, arguments: &str, stdin: impl AsRef<[u8]>) -> Output {
    let line = format!("{before}\nexec \"$0\" {arguments}");
    run(Command::new("sh").args(["-c", &line]).arg(path_of_command()), stdin)
}

fn run(command: &mut Command, stdin: impl AsRef<[u8]>) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // It may exit without reading.
    drop(child.stdin.take().unwrap().write_all(stdin.as_ref()));
    let output = child.wait_with_output().unwrap();
    Output {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// The JSON report of a run that succeeds.
pub fn json(arguments: &str, stdin: impl AsRef<[u8]>) -> Value {
    let output = steadyheap(&format!("{arguments} --format json"), stdin);
    assert_eq!(output.status, 0, "{}", output.stderr);
    serde_json::from_str(&output.stdout).unwrap()
}

/// The address of each copy of a generic function, as the error for its name lists them.
pub fn addresses(elf: &str, function: &str) -> Vec<String> {
    let error = steadyheap(&format!("bound {elf} --function {function}"), "").stderr;
    let found: Vec<String> =
        error.split_whitespace().filter(|word| word.starts_with("0x")).map(String::from).collect();
    assert!(found.len() > 1, "{error}");
    found
}

/// What any program prints, if it succeeds.
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?}\n{stdout}{stderr}");
    String::from_utf8(output.stdout).unwrap()
}
