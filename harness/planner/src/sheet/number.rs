//! Whole numbers, as people and spreadsheets write them.

use steadyheap_trace::quoted;

/// The error calls it `what`.
pub(super) fn parse(what: &str, cell: &str, decimal_mark: char) -> Result<i64, String> {
    if let Ok(plain) = cell.parse() {
        return Ok(plain);
    }
    let refuse = |why: &str| format!("the {what} {} {why}", quoted(cell));
    if cell.is_empty() {
        return Err(format!("the {what} is missing"));
    }
    let (sign, mut digits) =
        cell.strip_prefix(['-', '\u{2212}']).map_or((1, cell), |rest| (-1, rest));
    if let Some((mantissa, exponent)) =
        digits.split_once(['e', 'E']).filter(|it| it.1.starts_with('+'))
    {
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let shown = exponent.parse().ok().and_then(|places| fraction.split_at_checked(places));
        let exact = shown.filter(|(_, rest)| rest.bytes().all(|digit| digit == b'0'));
        let value = exact.and_then(|(more, _)| format!("{whole}{more}").parse::<i64>().ok());
        let lossy =
            || refuse("may have lost digits: format the column as a number, and save it again");
        return value.filter(|&value| value >= 0).map(|value| sign * value).ok_or_else(lossy);
    }
    if let Some((whole, fraction)) = digits.rsplit_once(['.', ','])
        && fraction.bytes().all(|digit| digit == b'0')
    {
        match (fraction.len(), digits[whole.len()..].starts_with(decimal_mark)) {
            (3, true) => {
                return Err(refuse(
                    "could be a thousand times more or less: write only its digits",
                ));
            }
            (3, false) => {}
            _ => digits = whole,
        }
    }
    let is_gap = |it: char| it != decimal_mark && ".,' \u{a0}\u{202f}\u{2019}".contains(it);
    let mut groups = digits.split(is_gap).map(str::len);
    let is_grouped =
        groups.next().is_some_and(|len| (1..=3).contains(&len)) && groups.all(|len| len == 3);
    let digits = if is_grouped { digits.replace(is_gap, "") } else { digits.to_owned() };
    let value = steadyheap_trace::number(what, &digits)?;
    Ok(sign * i64::try_from(value).map_err(|_| refuse("overflows 63 bits"))?)
}
