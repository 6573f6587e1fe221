//! From the lines of a file to rows of cells.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};

use anyhow::{Result, anyhow, ensure};
use csv::StringRecord;
use steadyheap_trace::{Input, Lines};

use super::Columns;

const MAX_BYTES: usize = 256 << 20;
/// A row is longer than a line only if a cell in quotes holds line ends.
const MAX_ROW_BYTES: usize = 2 << 20;
/// So many may stand above the header.
pub(crate) const TITLE_ROWS: usize = 8;

/// The most frequent one in a line.
fn delimiter(line: &str) -> char {
    ['\t', ';', ','].into_iter().max_by_key(|&it| line.matches(it).count()).unwrap_or(',')
}

/// Roughly the cells of a line, parted by `between` or else by what it has most of.
pub(crate) fn cells_of(line: &str, between: Option<char>) -> impl Iterator<Item = &str> {
    line.split(between.unwrap_or_else(|| delimiter(line))).map(|cell| cell.trim().trim_matches('"'))
}

pub(crate) fn is_filler(line: &str) -> bool {
    line.trim_start_matches([' ', '"']).starts_with('#')
        || line.chars().all(|it| " \t,;\"".contains(it))
}

/// Gives the CSV parser one line at a time, so that it is known where each row begins.
struct Feed<'a> {
    file: String,
    lines: Lines<'a>,
    /// The lines that were read in search of the header, with their numbers.
    ahead: VecDeque<(usize, String)>,
    current: Cursor<Vec<u8>>,
    bytes: usize,
    /// Of the row that is being read: its first line, and its bytes so far.
    row: Option<(usize, usize)>,
}

impl Feed<'_> {
    fn read_line(&mut self) -> Result<Option<(usize, String)>> {
        let Some((number, line)) = self.lines.next_line()? else { return Ok(None) };
        self.bytes += line.len() + 1;
        let (file, limit) = (&self.file, MAX_BYTES >> 20);
        ensure!(self.bytes <= MAX_BYTES, "{file}: it is longer than the limit of {limit} MiB");
        Ok(Some((number, line.to_owned())))
    }

    /// Leaves `current` at its end if there are no more lines.
    fn advance(&mut self) -> Result<()> {
        let (number, line) = loop {
            match self.ahead.pop_front().map_or_else(|| self.read_line(), |it| Ok(Some(it)))? {
                None => return Ok(()),
                Some((_, line)) if line.is_empty() && self.row.is_none() => {}
                Some(next) => break next,
            }
        };
        let (first, bytes) = self.row.get_or_insert((number, 0));
        *bytes += line.len() + 1;
        ensure!(
            *bytes <= MAX_ROW_BYTES,
            "{}:{first}: the row is longer than the limit of {} MiB; a quote may not be closed",
            self.file,
            MAX_ROW_BYTES >> 20
        );
        self.current = Cursor::new((line + "\n").into_bytes());
        Ok(())
    }
}

impl Read for Feed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            self.advance().map_err(|error| io::Error::other(format!("{error:#}")))?;
        }
        self.current.read(buffer)
    }
}

/// What the first lines of a file tell.
pub(super) struct Start {
    /// The lines above the header.
    pub(super) titles: Vec<usize>,
    pub(super) decimal_mark: char,
}

/// The rows of a file, from its header on.
pub(super) struct Text<'a>(csv::Reader<Feed<'a>>);

impl<'a> Text<'a> {
    /// Commas, semicolons or tabs part the cells, or what a line `sep=` names.
    pub(super) fn open(file: &str, input: Input<'a>, columns: &Columns) -> Result<(Self, Start)> {
        let mut feed = Feed {
            file: file.to_owned(),
            lines: input.lines(file),
            ahead: VecDeque::new(),
            current: Cursor::default(),
            bytes: 0,
            row: None,
        };
        let (mut between, mut titles, mut held) = (None::<char>, Vec::<usize>::new(), 0);
        let (mut commented, mut has_header) = (None::<(usize, String)>, false);
        while !has_header
            && titles.len() <= TITLE_ROWS
            && held <= MAX_ROW_BYTES
            && let Some((number, line)) = feed.read_line()?
        {
            let is_header =
                |line: &str| columns.named_in(cells_of(line, between)) >= columns.needed;
            let named = line.trim_matches('"').strip_prefix("sep=");
            if titles.is_empty() && is_filler(&line) {
                // NumPy and gnuplot have the header in a comment.
                let comment = line.trim_start_matches([' ', '#']);
                commented = is_header(comment).then(|| (number, comment.to_owned())).or(commented);
            } else if let Some(named) = named.filter(|_| titles.is_empty()) {
                between = named.chars().next().filter(char::is_ascii);
            } else {
                if !is_filler(&line) && is_header(&line) {
                    (has_header, feed.ahead) = (true, VecDeque::new());
                } else if !is_filler(&line) {
                    titles.push(number);
                }
                held += line.len() + 1;
                feed.ahead.push_back((number, line));
            }
        }
        let first = feed.ahead.front().map_or("", |(_, line)| line);
        let between = between.unwrap_or_else(|| delimiter(first));
        if !has_header {
            titles.clear();
            let says_more = |(_, line): &(usize, String)| {
                let cells = || cells_of(line, Some(between));
                let usual = columns.names[..columns.unnamed].iter().map(|names| names[0]);
                columns.named_in(cells()) >= columns.needed
                    && !cells().eq(usual.take(cells().count()))
            };
            commented.filter(says_more).into_iter().for_each(|it| feed.ahead.push_front(it));
        }
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(between as u8).has_headers(false).flexible(true).trim(csv::Trim::All);
        let decimal_mark = if between == ';' { ',' } else { '.' };
        Ok((Self(reader.from_reader(feed)), Start { titles, decimal_mark }))
    }

    /// The first line so far that is not UTF-8.
    pub(super) fn first_in_code_page(&self) -> Option<usize> {
        self.0.get_ref().lines.first_in_code_page()
    }

    /// Reads the next row that is not empty and no comment, and returns its line.
    pub(super) fn next_row(&mut self, cells: &mut StringRecord) -> Result<Option<usize>> {
        while self.0.read_record(cells).map_err(|error| anyhow!("{error}"))? {
            let line = self.0.get_mut().row.take().map_or(0, |(first, _)| first);
            let is_comment = cells[0].starts_with('#')
                && cells.iter().skip(1).all(|cell| cell.parse::<i64>().is_err());
            if cells.iter().any(|cell| !cell.is_empty()) && !is_comment {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }
}
