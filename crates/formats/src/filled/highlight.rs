//! Changes the parts of a workbook that surround its sheets: the cell formats, and the order to recalculate.

use std::collections::BTreeMap;
use std::io::{BufReader, Read, Write};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, Writer};

use crate::error::Result;
use crate::tables::xlsx::damaged;

/// A pale yellow.
pub const COLOUR: u32 = 0xff_f2_cc;

fn events(xml: &mut dyn Read) -> Result<Vec<Event<'static>>> {
    let (mut reader, mut events) = (Reader::from_reader(BufReader::new(xml)), Vec::new());
    reader.config_mut().expand_empty_elements = true;
    loop {
        match reader.read_event_into(&mut Vec::new()).map_err(damaged)?.into_owned() {
            Event::Eof => return Ok(events),
            event => events.push(event),
        }
    }
}

fn write(events: Vec<Event>, out: &mut dyn Write) -> Result<()> {
    let mut writer = Writer::new(out);
    Ok(events.into_iter().try_for_each(|event| writer.write_event(event))?)
}

fn opens(event: &Event, name: &str) -> bool {
    matches!(event, Event::Start(start) if start.local_name().as_ref() == name)
}

/// Where the first element of this name starts, and where it ends.
fn span(events: &[Event], name: &str) -> Option<[usize; 2]> {
    let start = events.iter().position(|event| opens(event, name))?;
    let closes = |event: &Event| matches!(event, Event::End(end) if end.local_name().as_ref() == name);
    Some([start, start + events[start..].iter().position(closes)?])
}

fn set(event: &mut Event<'static>, changes: &[(&str, &str)]) {
    let Event::Start(old) = event else { return };
    let mut new = BytesStart::new(old.name().as_ref().to_owned());
    new.extend_attributes(
        old.attributes().flatten().filter(|own| changes.iter().all(|change| change.0 != own.key.as_ref())),
    );
    new.extend_attributes(changes.iter().copied());
    *event = Event::Start(new);
}

/// The prefix of a document's elements, such as `x:`.
fn prefix(event: &Event) -> String {
    let Event::Start(start) = event else { return String::new() };
    start.name().as_ref().trim_end_matches(start.local_name().as_ref()).to_owned()
}

/// Copies `workbook.xml`, asking that formulas be worked out anew when it is opened.
pub fn recalculating(xml: &mut dyn Read, out: &mut dyn Write) -> Result<()> {
    /// The elements that come before `calcPr`, from the last.
    const EARLIER: [&str; 4] = ["definedNames", "externalReferences", "functionGroups", "sheets"];
    let mut events = events(xml)?;
    if span(&events, "calcPr").is_none()
        && let Some([start, end]) = EARLIER.iter().find_map(|name| span(&events, name))
    {
        let element = BytesStart::new(prefix(&events[start]) + "calcPr");
        events.splice(
            end + 1..end + 1,
            [Event::Start(element.clone()), Event::End(element.to_end().into_owned())],
        );
    }
    span(&events, "calcPr")
        .into_iter()
        .for_each(|[start, _]| set(&mut events[start], &[("fullCalcOnLoad", "1")]));
    write(events, out)
}

/// A workbook's cell formats, to which highlighted copies are added.
pub struct Highlights {
    events: Vec<Event<'static>>,
    /// Where each format starts among them.
    formats: Vec<usize>,
    /// For each format that was copied, its copy's number.
    copies: BTreeMap<usize, usize>,
}

impl Highlights {
    pub fn read(styles: &mut dyn Read) -> Result<Self> {
        let events = events(styles)?;
        let [start, end] =
            span(&events, "cellXfs").filter(|_| span(&events, "fills").is_some()).unwrap_or_default();
        let formats: Vec<usize> = (start..end).filter(|&at| opens(&events[at], "xf")).collect();
        match formats.is_empty() {
            true => Err(damaged("it has no cell formats")),
            false => Ok(Self { events, formats, copies: BTreeMap::new() }),
        }
    }

    /// The number of a highlighted copy of a format.
    pub fn of(&mut self, format: Option<&str>) -> usize {
        let format =
            format.and_then(|number| number.parse().ok()).filter(|&number| number < self.formats.len());
        let next = self.formats.len() + self.copies.len();
        *self.copies.entry(format.unwrap_or(0)).or_insert(next)
    }

    pub fn write(mut self, out: &mut dyn Write) -> Result<()> {
        let [fills, formats] = ["fills", "cellXfs"].map(|name| span(&self.events, name).unwrap_or_default());
        let fill = self.events[fills[0]..fills[1]].iter().filter(|event| opens(event, "fill")).count();
        let mut copies: Vec<(usize, usize)> = self.copies.into_iter().collect();
        copies.sort_by_key(|copy| copy.1);
        let mut added = Vec::new();
        for &(format, _) in &copies {
            let start = self.formats[format];
            let mut copy =
                self.events[start..self.formats.get(format + 1).copied().unwrap_or(formats[1])].to_vec();
            set(&mut copy[0], &[("fillId", &fill.to_string()), ("applyFill", "1")]);
            added.extend(copy);
        }
        set(&mut self.events[formats[0]], &[("count", &(self.formats.len() + copies.len()).to_string())]);
        set(&mut self.events[fills[0]], &[("count", &(fill + 1).to_string())]);
        let x = prefix(&self.events[fills[0]]);
        let solid = format!(
            r#"<{x}fill><{x}patternFill patternType="solid"><{x}fgColor rgb="FF{COLOUR:06X}"/></{x}patternFill></{x}fill>"#
        );
        let mut additions = [(formats[1], added), (fills[1], events(&mut solid.as_bytes())?)];
        additions.sort_by_key(|addition| std::cmp::Reverse(addition.0));
        additions.into_iter().for_each(|(at, added)| drop(self.events.splice(at..at, added)));
        write(self.events, out)
    }
}
