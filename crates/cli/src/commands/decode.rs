//! `cellrig decode`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, LineWriter, Write};
use std::path::{Path, PathBuf};

use bus::dbc::{Dbc, Reading, Value};
use bus::log::{Entry, Reader, Record};
use config::Source;
use embedded_can::Frame as _;
use serde_json::to_writer;

use crate::exit::{Exit, Failure, Outcome};

/// Of the DBC's flaws, and of the log's unreadable lines.
const MOST_WARNINGS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// A log of candump, in either form, or Vector ASC; `-` reads standard input
    log: PathBuf,
    /// The DBC of the bus; repeat it for several
    #[arg(long, value_name = "FILE", required = true)]
    dbc: Vec<PathBuf>,
    /// Print a JSON object for each frame, one a line
    #[arg(long)]
    json: bool,
    /// Only this channel of the log, such as can0 or 1
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
}

/// What the log held.
#[derive(Default)]
struct Tally {
    printed: usize,
    unknown: usize,
    elsewhere: usize,
    remote: usize,
    errors: usize,
    unreadable: usize,
}

pub fn run(args: Args) -> Outcome {
    let files = args.dbc.iter().map(|path| Dbc::parse(&Source::read(path)?));
    let dbc = Dbc::merge(files.collect::<Result<_, _>>().map_err(Failure::bad_input)?);
    let piped = args.log == Path::new("-");
    let (name, input): (_, Box<dyn BufRead>) = if piped {
        ("standard input".to_owned(), Box::new(io::stdin().lock()))
    } else {
        let name = args.log.display().to_string();
        let refuse = |cause| Failure::bad_input(format!("{name}: cannot be read: {cause}"));
        let file = File::open(&args.log).map_err(refuse)?;
        (name, Box::new(BufReader::new(file)))
    };
    let reader = Reader::new(&name, input).map_err(Failure::bad_input)?;
    warn_of_flaws(&dbc);
    // A live bus is shown as it comes.
    let stdout = io::stdout().lock();
    let mut out: Box<dyn Write> =
        if piped { Box::new(LineWriter::new(stdout)) } else { Box::new(BufWriter::new(stdout)) };
    let mut tally = Tally::default();
    let mut written = Ok(());
    for entry in reader {
        let entry = entry.map_err(Failure::bad_input)?;
        if let Some(record) = tally.count(entry, &dbc, args.channel.as_deref()) {
            written = if args.json {
                json(&mut out, &dbc, &record)
            } else {
                text(&mut out, &dbc, &record)
            };
            if written.is_err() {
                break;
            }
        }
    }
    match written.and_then(|()| out.flush()) {
        Ok(()) => tally.conclude(&name, args.channel.as_deref()),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(Exit::Passed),
        Err(cause) => Err(Failure::rig_fault(format!("the output cannot be written: {cause}"))),
    }
}

fn warn_of_flaws(dbc: &Dbc) {
    let all = dbc.warnings();
    let shown = if tracing::enabled!(tracing::Level::INFO) { all.len() } else { MOST_WARNINGS };
    all.iter().take(shown).for_each(|warning| eprintln!("warning: {warning}"));
    if all.len() > shown {
        eprintln!("warning: {}: {} more; -v lists them", dbc.name(), all.len() - shown);
    }
}

impl Tally {
    /// Gives the entry back if it is to be printed.
    fn count(&mut self, entry: Entry, dbc: &Dbc, channel: Option<&str>) -> Option<Record> {
        match entry {
            Entry::Data(record) if channel.is_none_or(|only| only == record.channel) => {
                self.printed += 1;
                self.unknown += usize::from(dbc.message(record.frame.id()).is_none());
                return Some(record);
            }
            Entry::Data(_) => self.elsewhere += 1,
            Entry::RemoteFrame => self.remote += 1,
            Entry::ErrorFrame => self.errors += 1,
            Entry::Unreadable(error) => {
                self.unreadable += 1;
                if self.unreadable <= MOST_WARNINGS {
                    eprintln!("warning: {error}");
                }
            }
        }
        None
    }

    fn conclude(&self, log: &str, channel: Option<&str>) -> Outcome {
        let counts = [
            (self.unknown, "not in the DBC"),
            (self.elsewhere, "on other channels"),
            (self.remote, "remote frames"),
            (self.errors, "error frames"),
            (self.unreadable, "unreadable lines"),
        ];
        let notes: String = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!(", {what}: {count}"))
            .collect();
        let line = format!("{log}: data frames: {}{notes}", self.printed);
        if let Some(channel) = channel.filter(|_| self.printed == 0) {
            return Err(Failure::bad_input(format!(
                "--channel {channel} leaves nothing of {line}"
            )));
        }
        if self.printed == 0 && self.unreadable > 0 {
            return Err(Failure::bad_input(line));
        }
        if !notes.is_empty() || self.printed == 0 {
            eprintln!("{line}");
        }
        Ok(Exit::Passed)
    }
}

fn text(
    out: &mut impl Write,
    dbc: &Dbc,
    Record { time_s, channel, frame }: &Record,
) -> io::Result<()> {
    if let Some(time_s) = time_s {
        write!(out, "{time_s:12.6}  ")?;
    }
    let digits = if frame.is_extended() { 8 } else { 3 };
    writeln!(out, "{channel}  {:0digits$X}  {}", frame.raw_id(), dbc.describe(frame))
}

/// Written by hand to keep the DBC's order of signals, and whole numbers of any size exact.
fn json(
    out: &mut impl Write,
    dbc: &Dbc,
    Record { time_s, channel, frame }: &Record,
) -> io::Result<()> {
    let message = dbc.message(frame.id());
    let carried = message.iter().flat_map(|message| message.read(frame));
    let readings: Vec<Reading> = carried.filter(|reading| reading.signal.owns_name).collect();
    let mut field = |opening: &str, value: serde_json::Value| write!(out, "{opening}{value}");
    field("{\"time_s\":", (*time_s).into())?;
    field(",\"id\":", frame.raw_id().into())?;
    field(",\"message\":", message.map(|message| message.name.as_str()).into())?;
    field(",\"extended\":", frame.is_extended().into())?;
    field(",\"channel\":", channel.as_str().into())?;
    out.write_all(b",\"data\":\"")?;
    frame.data().iter().try_for_each(|byte| write!(out, "{byte:02X}"))?;
    out.write_all(b"\",\"signals\":{")?;
    for (position, reading) in readings.iter().enumerate() {
        key(out, position, reading)?;
        match reading.value() {
            Value::Whole(number) => to_writer(&mut *out, &number)?,
            Value::Real(number) => to_writer(&mut *out, &number)?,
        }
    }
    out.write_all(b"},\"names\":{")?;
    for (position, reading) in
        readings.iter().filter(|reading| reading.name().is_some()).enumerate()
    {
        key(out, position, reading)?;
        to_writer(&mut *out, &reading.name())?;
    }
    out.write_all(b"}}\n")
}

fn key(out: &mut impl Write, position: usize, reading: &Reading) -> io::Result<()> {
    out.write_all(if position == 0 { b"" } else { b"," })?;
    to_writer(&mut *out, &reading.signal.name)?;
    out.write_all(b":")
}
