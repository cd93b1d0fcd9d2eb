//! The last day's verdicts, as a bar for each hour and a table.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Markup, html};

use super::words::{self, number};
use crate::console::activity::{Counts, HOUR, HOURS, RecentActivity};
use crate::util::format::age;

/// Reasons with a colour of their own. The rest share one.
const COLOURED: usize = 4;
const HEIGHT: f64 = 100.0;
const ACCEPTED: &str = "Accepted";

fn by_label(counts: &Counts, totals: &mut BTreeMap<&'static str, u64>) {
    for (reason, count) in counts.iter() {
        *totals.entry(reason.map_or(ACCEPTED, words::reason)).or_default() += count;
    }
}

pub fn chart(activity: &RecentActivity, now: u64) -> Markup {
    let mut totals = BTreeMap::from([(ACCEPTED, 0)]);
    for counts in activity.hours.values() {
        by_label(counts, &mut totals);
    }
    let mut rows = Vec::from_iter(totals);
    rows.sort_by_key(|(label, count)| (*label != ACCEPTED, Reverse(*count)));
    let series = |index: usize| format!("series{}", index.min(COLOURED + 1));
    let peak = activity.hours.values().map(|counts| counts.values().sum::<u64>()).max().unwrap_or(0);

    let bar = |column: u64| {
        let mut counts = BTreeMap::new();
        let mut top = HEIGHT;
        let start = (now / HOUR + column + 1).saturating_sub(HOURS) * HOUR;
        if let Some(hour) = activity.hours.get(&start) {
            by_label(hour, &mut counts);
        }
        html! {
            rect.empty x=(column * 10 + 1) y=(HEIGHT - 1.0) width="8" height="1" {}
            @for (index, (label, _)) in rows.iter().enumerate() {
                @if let Some(count) = counts.get(label) {
                    @let height = *count as f64 * HEIGHT / peak as f64;
                    @let y = { top -= height; top };
                    rect class=(series(index)) x=(column * 10 + 1) y=(format!("{y:.2}")) width="8" height=(format!("{height:.2}")) {
                        title { (label) ": " (number(count)) }
                    }
                }
            }
        }
    };
    html! {
        div.chart {
            div {
                p.axis { span { "Busiest hour: " (number(peak)) } }
                svg viewBox="0 0 240 100" preserveAspectRatio="none" role="img" aria-label="Verdicts in each of the last 24 hours" {
                    @for column in 0..HOURS { (bar(column)) }
                }
                p.axis { span { "24 hours ago" } span { "Now" } }
            }
            table {
                thead.hidden { tr { th scope="col" { "Verdict" } th scope="col" { "Events" } } }
                tbody {
                    @for (index, (label, count)) in rows.iter().enumerate() {
                        tr { td { span class={ "swatch " (series(index)) } {} (label) } td.number { (number(count)) } }
                    }
                }
            }
        }
        @if activity.began + HOURS * HOUR > now { p.hint { "Counted since charter started, " (age(activity.began)) "." } }
    }
}
