//! The names of Rust and C++ functions, cut down to what a user would type.

/// A name without parameters, generic arguments and trait: `<a::B<T> as C>::f(int)` is `a::B::f`.
pub(crate) fn bare_path(name: &str) -> String {
    let name = name.replace("->", "");
    let (mut path, mut depth) = (String::new(), 0_u32);
    let mut rest = name.strip_prefix('<').unwrap_or(&name);
    let mut in_trait = false;
    while let Some(char) = rest.chars().next() {
        in_trait |= depth == 0 && rest.starts_with(" as ");
        match char {
            '<' | '(' => depth += 1,
            '>' | ')' if depth > 0 => depth -= 1,
            '>' => in_trait = false,
            _ if depth == 0 && !in_trait => path.push(char),
            _ => {}
        }
        rest = &rest[char.len_utf8()..];
    }
    path.trim_end_matches(" const").trim_end_matches("::").replace("::::", "::")
}

#[cfg(test)]
mod tests {
    use super::bare_path;

    #[test]
    fn a_bare_path_has_only_names() {
        assert_eq!(bare_path("<a::B<T, fn() -> U> as c::D<V>>::f"), "a::B::f");
        assert_eq!(bare_path("<a::B<c::D>>::f::<u8>"), "a::B::f");
        assert_eq!(bare_path("pool::Pool<int>::take(unsigned int) const"), "pool::Pool::take");
    }
}
