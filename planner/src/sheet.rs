//! CSV, also as a spreadsheet saves it.

use anyhow::{Context, Result, anyhow, ensure};
use steadyheap_trace::{Input, quoted};

const MAX_BYTES: usize = 256 << 20;

/// The rows of a file that are not empty and no comments.
pub struct Sheet {
    file: String,
    /// The line of each, and its trimmed cells.
    pub rows: Vec<(usize, csv::StringRecord)>,
    decimal_mark: char,
}

/// The most frequent one in a header.
pub(crate) fn delimiter(header: &str) -> char {
    ['\t', ';', ','].into_iter().max_by_key(|&it| header.matches(it).count()).unwrap_or(',')
}

pub(crate) fn is_filler(line: &str) -> bool {
    line.trim_start_matches([' ', '"']).starts_with('#')
        || line.chars().all(|it| " \t,;\"".contains(it))
}

impl Sheet {
    /// Commas, semicolons or tabs part the cells, or what a line `sep=` names.
    pub fn read(file: &str, input: Input<'_>) -> Result<Self> {
        let (mut lines, mut text, mut between) = (input.lines(file), String::new(), None::<char>);
        while let Some((_, line)) = lines.next_line()? {
            let named =
                line.trim_matches('"').strip_prefix("sep=").and_then(|rest| rest.chars().next());
            match between {
                None if is_filler(line) => {}
                None if named.is_some() => between = named.filter(char::is_ascii),
                _ => {
                    between.get_or_insert_with(|| delimiter(line));
                    text += line;
                }
            }
            text.push('\n');
            ensure!(
                text.len() <= MAX_BYTES,
                "{file}: it is longer than the limit of {} MiB",
                MAX_BYTES >> 20
            );
        }
        let between = between.unwrap_or(',');
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(between as u8).has_headers(false).flexible(true).trim(csv::Trim::All);
        let mut rows: Vec<(usize, csv::StringRecord)> = Vec::new();
        for record in reader.from_reader(text.as_bytes()).into_records() {
            let record = record.context(file.to_owned())?;
            let Some(position) = record.position() else { continue };
            let blank = text
                .bytes()
                .skip(position.byte() as usize)
                .take_while(|&byte| byte == b'\n')
                .count();
            let is_comment = record[0].starts_with('#')
                && record.iter().skip(1).all(|cell| cell.parse::<i64>().is_err());
            if record.iter().any(|cell| !cell.is_empty()) && !is_comment {
                rows.push((position.line() as usize + blank, record));
            }
        }
        ensure!(!rows.is_empty(), "{file}: the file has no rows");
        Ok(Self {
            file: file.to_owned(),
            rows,
            decimal_mark: if between == ';' { ',' } else { '.' },
        })
    }

    /// The column whose cell in the first row is one of `names`, in any case.
    pub fn column(&self, names: &[&str]) -> Result<Option<usize>> {
        let (line, header) = &self.rows[0];
        let is_named =
            |cell: &str| names.iter().any(|name| cell.trim_matches('"').eq_ignore_ascii_case(name));
        let mut found =
            header.iter().enumerate().filter(|(_, cell)| is_named(cell)).map(|(at, _)| at);
        let first = found.next();
        ensure!(
            found.next().is_none(),
            self.error(*line, format!("there are two columns `{}`", names[0]))
        );
        Ok(first)
    }

    /// `cause`, with the file and the line.
    pub fn error(&self, line: usize, cause: String) -> anyhow::Error {
        anyhow!("{}:{line}: {cause}", self.file)
    }

    /// A whole number: decimal, perhaps grouped or with zeros for a fraction, or hexadecimal. The
    /// error calls it `what`.
    pub fn number(&self, what: &str, cell: &str) -> Result<i64, String> {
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
            match (fraction.len(), digits[whole.len()..].starts_with(self.decimal_mark)) {
                (3, true) => {
                    return Err(refuse(
                        "could be a thousand times more or less: write only its digits",
                    ));
                }
                (3, false) => {}
                _ => digits = whole,
            }
        }
        let is_gap =
            |it: char| it != self.decimal_mark && ".,' \u{a0}\u{202f}\u{2019}".contains(it);
        let mut groups = digits.split(is_gap).map(str::len);
        let is_grouped =
            groups.next().is_some_and(|len| (1..=3).contains(&len)) && groups.all(|len| len == 3);
        let digits = if is_grouped { digits.replace(is_gap, "") } else { digits.to_owned() };
        let value = steadyheap_trace::number(what, &digits)?;
        Ok(sign * i64::try_from(value).map_err(|_| refuse("overflows 63 bits"))?)
    }
}
