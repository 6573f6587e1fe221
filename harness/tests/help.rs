//! The examples in `--help`, taken from its text and run.

use steadyheap_rig::steadyheap;

/// The lines below `heading` in the help of `command`, which is `None` for the top level.
fn section(command: Option<&str>, heading: &str) -> Vec<String> {
    let help = steadyheap(&format!("{} --help", command.unwrap_or_default()), "").stdout;
    let below = help.lines().skip_while(|&line| line != heading).skip(1);
    let indented = below.filter(|line| !line.is_empty()).map_while(|line| line.strip_prefix("  "));
    indented.map(str::to_owned).collect()
}

#[test]
fn each_command_has_examples_that_run_or_lack_only_the_users_file() {
    let listed = section(None, "Commands:");
    let names = listed.iter().filter_map(|line| line.split(' ').next());
    let commands: Vec<&str> = names.filter(|&name| name != "help").collect();
    assert!(commands.contains(&"compare"), "{listed:?}");

    for command in commands.into_iter().map(Some).chain([None]) {
        let lines = section(command, "Examples:");
        let examples: Vec<&String> = lines.iter().filter(|line| !line.starts_with('#')).collect();
        assert!(!examples.is_empty(), "{command:?} has no example");
        for example in examples {
            let words = example.strip_prefix("steadyheap ").unwrap().split(' ');
            let args: Vec<&str> = words.take_while(|&word| word != ">").collect();
            assert!(command.is_none_or(|name| name == args[0]), "{example}");
            let output = steadyheap(&args.join(" "), "");
            let stderr = &output.stderr;
            match args.iter().find(|arg| arg.starts_with("my.")) {
                // The command looks for the file only after it has parsed all its arguments.
                Some(file) => assert!(
                    stderr.contains(&format!("{file}: no such file"))
                        || stderr.contains(&format!("cannot read {file}")),
                    "{example}: {stderr}"
                ),
                None => {
                    assert!(output.status == 0 && !output.stdout.is_empty(), "{example}: {stderr}")
                }
            }
        }
    }
}
