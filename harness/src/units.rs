//! The parsers for sizes and times on the command line.

use std::time::Duration;

const SIZE_FORMS: &str = "expected a number of bytes, such as 8448, 8,448, 0x2100, 64K or 1.5M";

/// Each unit's spellings, in lower case, and its bytes. As in linker scripts and data sheets, a K
/// is 1,024 however it is spelled.
const UNITS: [(&[&str], u128); 4] = [
    (&["", "b", "byte", "bytes"], 1),
    (&["k", "kb", "kib"], 1 << 10),
    (&["m", "mb", "mib"], 1 << 20),
    (&["g", "gb", "gib"], 1 << 30),
];

/// A size in bytes: decimal, with or without separators, or hexadecimal; then perhaps a unit.
pub fn bytes<T: TryFrom<u128>>(text: &str) -> Result<T, String> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_prefix('+').unwrap_or(&text);
    let (text, radix) = text.strip_prefix("0x").map_or((text, 10), |rest| (rest, 16));
    let end = text.find(|c: char| !c.is_digit(radix) && !"_,.".contains(c)).unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    let (_, scale) =
        UNITS.iter().find(|(names, _)| names.contains(&unit.trim_start())).ok_or(SIZE_FORMS)?;
    let (whole, fraction) = match number.split_once('.') {
        None => (number, ""),
        // `8.000` may be another country's way to write 8,000.
        Some(parts) if radix == 10 && *scale > 1 => parts,
        Some(_) => return Err(SIZE_FORMS.to_owned()),
    };
    let digits = ungrouped(whole, radix).ok_or(SIZE_FORMS)? + fraction;
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        return Err(SIZE_FORMS.to_owned());
    }
    const TOO_LARGE: &str = "the size is too large";
    let scaled = u128::from_str_radix(&digits, radix).ok().and_then(|it| it.checked_mul(*scale));
    let divisor = u32::try_from(fraction.len()).ok().and_then(|places| 10_u128.checked_pow(places));
    let (scaled, divisor) = scaled.zip(divisor).ok_or(TOO_LARGE)?;
    if scaled % divisor != 0 {
        return Err("that is no whole number of bytes".to_owned());
    }
    T::try_from(scaled / divisor).map_err(|_| TOO_LARGE.to_owned())
}

/// The digits without their separators. Commas must part thousands, since `1,5` may mean 1.5.
fn ungrouped(number: &str, radix: u32) -> Option<String> {
    if let Some((first, rest)) = number.split_once(',') {
        let are_thousands = radix == 10
            && (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && rest.split(',').all(|group| group.len() == 3);
        return are_thousands.then(|| number.replace(',', ""));
    }
    Some(number.replace('_', ""))
}

/// A time in seconds, which may be 0.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds <= 1e8);
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or_else(|| "expected seconds, from 0 to 100,000,000".to_owned())
}

/// A time in seconds, for work that gives no result if it gets no time.
pub fn some_seconds(text: &str) -> Result<Duration, String> {
    // Less than a nanosecond is more than 0 too.
    let time = seconds(text).ok().filter(|_| text.parse() != Ok(0.0));
    time.ok_or_else(|| "expected seconds: more than 0, and at most 100,000,000".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_and_we_write_them() {
        for text in [
            "65536",
            "+65536",
            "65,536",
            "65_536",
            "0x10000",
            "0X1_0000",
            "64K",
            "64k",
            "64 KiB",
            "64KB",
            "0x40K",
            "0.0625M",
            "65,536 B",
            " 65536 bytes",
        ] {
            assert_eq!(bytes::<u64>(text), Ok(65536), "{text}");
        }
        assert_eq!(bytes::<u64>("0x10B"), Ok(0x10b));
        assert_eq!(bytes::<u64>("1,024K"), Ok(1 << 20));
        assert_eq!(bytes::<u64>("2G"), Ok(1 << 31));
        assert_eq!(bytes::<u64>(&crate::output::grouped(1_234_567)), Ok(1_234_567));
    }

    #[test]
    fn a_size_that_may_mean_something_else_is_refused() {
        for text in
            ["", "K", "0x", "1,5K", "0,500K", "8.448", "8.000", "84,48", "-1", "1e3", "1.2.3K"]
        {
            assert_eq!(bytes::<u64>(text), Err(SIZE_FORMS.to_owned()), "{text}");
        }
        assert!(bytes::<u64>("0.1K").unwrap_err().contains("no whole number"));
        assert!(bytes::<u32>("4G").unwrap_err().contains("too large"));
        assert!(bytes::<u64>(&"9".repeat(50)).unwrap_err().contains("too large"));
    }

    #[test]
    fn only_some_limits_may_be_zero() {
        assert_eq!(seconds("0"), Ok(Duration::ZERO));
        assert_eq!(some_seconds("1.5"), Ok(Duration::from_millis(1500)));
        assert!(some_seconds("1e-10").is_ok() && some_seconds("-0.0").is_err());
        assert!(some_seconds("0").is_err() && seconds("-1").is_err() && seconds("nan").is_err());
    }
}
