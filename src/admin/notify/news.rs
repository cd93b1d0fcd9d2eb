//! What there is to tell. No message quotes a note or a report, since a client would make links of spam.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::admin::{AdminWarning, LoadedState, status};
use crate::authority::kind;
use crate::event::fingerprint;
use crate::moderation::Task;
use crate::moderation::reports::Case;
use crate::telemetry::recent::Wave;
use crate::util::format::count;
use crate::util::text::safe;

const LINES: usize = 5;

/// Each gets one message an hour at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Reports,
    Wave,
    Wipe,
    Warning,
}

impl Subject {
    /// Its path in the console.
    pub fn page(self) -> &'static str {
        match self {
            Self::Reports => "reports",
            Self::Wave => "activity",
            Self::Wipe | Self::Warning => "",
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::Reports => "waiting reports",
            Self::Wave => "a wave",
            Self::Wipe => "a wiped follow list",
            Self::Warning => "a warning",
        }
    }
}

/// How one subject stands.
pub struct News {
    pub subject: Subject,
    /// A fingerprint of each case, wave or warning, by which a new one is known. Empty if all is well.
    pub items: BTreeSet<u64>,
    pub text: String,
}

impl News {
    pub fn all(loaded: &LoadedState, cases: &[Case], waves: &[Wave]) -> [Self; 4] {
        let mut wipes = Vec::new();
        let mut warnings = Vec::new();
        for warning in status::warnings(loaded) {
            match &warning {
                AdminWarning::ListShrank { slot, change, .. } if slot.kind == kind::FOLLOWS => {
                    wipes.push(format!("the follow list of nostr:{} {change}", slot.author.to_npub()));
                }
                // They would only hear of it once it is over.
                AdminWarning::Failing(failure) if failure.task == Task::Notify => {}
                _ => warnings.push(safe(&warning.to_string()).to_string()),
            }
        }
        [
            Self::of_reports(cases),
            Self::of_waves(waves),
            Self::of_lines(Subject::Wipe, "people may have lost access, and the list's author can restore it:", &wipes),
            Self::of_lines(Subject::Warning, "something needs a look:", &warnings),
        ]
    }

    fn of_reports(cases: &[Case]) -> Self {
        let reports: usize = cases.iter().map(|case| case.reports.len()).sum();
        Self {
            subject: Subject::Reports,
            items: cases.iter().map(|case| fingerprint(case.subject.to_string())).collect(),
            text: format!("reports are waiting: {} with {}.", count(cases.len(), "case"), count(reports, "report")),
        }
    }

    fn of_waves(waves: &[Wave]) -> Self {
        let text = waves.iter().max_by_key(|wave| wave.events).map(|Wave { text, events, got_in }| {
            let what = if text.is_some() { "notes with much the same text" } else { "writes, far more than usual," };
            format!("a wave has begun. {events} {what} came in the last minutes, and {got_in} got in.")
        });
        Self {
            subject: Subject::Wave,
            items: waves.iter().map(|wave| fingerprint(format!("{:?}", wave.text))).collect(),
            text: text.unwrap_or_default(),
        }
    }

    fn of_lines(subject: Subject, heading: &str, lines: &[String]) -> Self {
        let mut text = heading.to_owned();
        for line in lines.iter().take(LINES) {
            text += &format!("\n- {line}");
        }
        if lines.len() > LINES {
            text += &format!("\n- and {} more", lines.len() - LINES);
        }
        // A warning is not new for a count or a date in it having changed.
        let without_numbers = |line: &String| fingerprint(line.replace(|letter: char| letter.is_ascii_digit(), ""));
        Self { subject, items: lines.iter().map(without_numbers).collect(), text }
    }
}
