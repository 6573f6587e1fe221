//! What a user may have meant by a name that no function has.

use crate::bare_path::bare_path;

/// The items whose names are near `wanted`, the nearest first.
pub(crate) fn closest<T: Copy>(wanted: &str, named: &[(T, String)]) -> Vec<T> {
    let mut near: Vec<(Distance, T)> =
        named.iter().filter_map(|(item, name)| Some((distance(wanted, name)?, *item))).collect();
    near.sort_by_key(|&(distance, _)| distance);
    near.into_iter().map(|(_, item)| item).collect()
}

/// How a name differs from the one that was asked for, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Distance {
    /// By this many slips of the keyboard.
    Slips(usize),
    /// It has this many characters around it.
    Holds(usize),
    /// It is in another module or type, and its last part differs by this many slips.
    Elsewhere(usize),
}

fn distance(wanted: &str, name: &str) -> Option<Distance> {
    let (wanted, name) = (wanted.to_lowercase(), name.to_lowercase());
    let (wanted_path, path) = (bare_path(&wanted), bare_path(&name));
    let slips = |parts: usize| {
        let [wanted, name] = [&wanted_path, &path].map(|path| last_parts(path, parts));
        let slips = strsim::osa_distance(wanted, name);
        (slips <= (wanted.len() / 3).min(3) && !wanted.is_empty()).then_some(slips)
    };
    slips(wanted_path.split("::").count())
        .map(Distance::Slips)
        .or_else(|| name.contains(&wanted).then(|| Distance::Holds(name.len() - wanted.len())))
        .or_else(|| slips(1).map(Distance::Elsewhere))
}

fn last_parts(path: &str, parts: usize) -> &str {
    path.rmatch_indices("::").nth(parts - 1).map_or(path, |(at, _)| &path[at + 2..])
}

/// Whether it reads like the name of an allocator, or of one of its calls.
pub(crate) fn is_allocator_call(name: &str) -> bool {
    const WORDS: [&str; 11] = [
        "alloc", "free", "heap", "attempt", "release", "resize", "tlsf", "halffit", "buddy",
        "cama", "prada",
    ];
    let name = name.to_lowercase();
    WORDS.iter().any(|word| name.contains(word)) || name.starts_with("box::")
}

#[cfg(test)]
mod tests {
    use super::closest;

    #[test]
    fn slips_come_before_longer_names_and_other_modules() {
        let names = ["net::Queue::take", "app::Pool<T>::take_all", "app::Pool<T>::take", "main"];
        let named = names.map(|name| (name, name.to_owned()));
        assert_eq!(closest("Pool::tkae", &named), [names[2], names[0]]);
        assert_eq!(closest("tak", &named), [names[0], names[2], names[1]]);
        assert_eq!(closest("mian", &named), ["main"]);
        assert_eq!(closest("x", &named), [""; 0]);
    }
}
