//! Verdicts over time, as stacked bars and a table.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Html, html};

use super::words::{self, number};
use crate::telemetry::recent::{Period, TierVerdicts, Verdicts};

/// Reasons with a colour of their own. The rest share one.
const COLOURED: usize = 4;
/// Shades of green and of red. Further tiers share the last.
const SHADES: usize = 3;
const HEIGHT: f64 = 100.0;

/// One colour of the chart, with its count in each bar.
struct Layer {
    label: String,
    class: String,
    counts: Vec<u64>,
}

impl Layer {
    fn total(&self) -> u64 {
        self.counts.iter().copied().fold(0, u64::saturating_add)
    }
}

pub fn by_reason(bars: &[Verdicts], period: Period) -> Html {
    let mut refused = BTreeMap::<&str, Vec<u64>>::new();
    for (index, bar) in bars.iter().enumerate() {
        for (reason, count) in &bar.refused_by_reason {
            let counts = refused.entry(words::reason_named(reason)).or_insert_with(|| vec![0; bars.len()]);
            counts[index] = counts[index].saturating_add(*count);
        }
    }
    let layer = |(label, counts): (&str, _)| Layer { label: label.into(), class: String::new(), counts };
    let mut layers = Vec::from_iter(refused.into_iter().map(layer));
    layers.sort_by_key(|layer| Reverse(layer.total()));
    layers.insert(0, layer(("Accepted", bars.iter().map(|bar| bar.accepted).collect())));
    for (index, layer) in layers.iter_mut().enumerate() {
        layer.class = format!("series{}", index.min(COLOURED + 1));
    }
    draw(&layers, bars, period)
}

/// `tiers` are those of the policy in force, in their order.
pub fn by_tier(bars: &[Verdicts], period: Period, mut tiers: Vec<String>) -> Html {
    let counted = Verdicts::sum(bars);
    tiers.extend(Vec::from_iter(counted.by_tier.keys().filter(|name| !tiers.contains(name)).cloned()));
    let has_rest = tiers.is_empty() || counted.outside_tiers() != TierVerdicts::default();
    let names = Vec::from_iter(tiers.iter().map(Some).chain(has_rest.then_some(None)));
    let mut layers = Vec::new();
    for (verdict, is_accepted) in [("Accepted", true), ("Refused", false)] {
        for (index, name) in names.iter().enumerate() {
            let count = |bar: &Verdicts| {
                let own =
                    name.map_or_else(|| bar.outside_tiers(), |name| bar.by_tier.get(name).copied().unwrap_or_default());
                if is_accepted { own.accepted } else { own.refused }
            };
            let label = match name {
                Some(name) => format!("{verdict}: {name}"),
                None if tiers.is_empty() => verdict.into(),
                None => format!("{verdict}: in no tier"),
            };
            let class = format!("{}{}", verdict.to_lowercase(), index.min(SHADES));
            layers.push(Layer { label, class, counts: bars.iter().map(count).collect() });
        }
    }
    draw(&layers, bars, period)
}

fn draw(layers: &[Layer], bars: &[Verdicts], period: Period) -> Html {
    let (one_bar, start) = match period {
        Period::Hour => ("five minutes", "An hour ago"),
        Period::Day => ("hour", "24 hours ago"),
    };
    let peak = bars.iter().map(Verdicts::total).max().unwrap_or(0);
    let bar = |column: usize| {
        let mut top = HEIGHT;
        html! {
            rect.empty x=(column * 10 + 1) y=(HEIGHT - 1.0) width="8" height="1" {}
            @for layer in layers.iter().filter(|layer| layer.counts[column] > 0) {
                @let height = layer.counts[column] as f64 * HEIGHT / peak.max(1) as f64;
                @let y = { top -= height; top };
                rect class=(layer.class) x=(column * 10 + 1) y=(format!("{y:.2}")) width="8" height=(format!("{height:.2}")) {
                    title { (layer.label) ": " (number(layer.counts[column])) }
                }
            }
        }
    };
    html! {
        div.chart {
            div {
                p.axis { span { "Busiest " (one_bar) ": " (number(peak)) } }
                svg viewBox={ "0 0 " (bars.len().max(1) * 10) " 100" } preserveAspectRatio="none" role="img" aria-label={ "Verdicts over the last " (period.name()) } {
                    @for column in 0..bars.len() { (bar(column)) }
                }
                p.axis { span { (start) } span { "Now" } }
            }
            table {
                thead.hidden { tr { th scope="col" { "Verdict" } th scope="col" { "Events" } } }
                tbody {
                    @for layer in layers {
                        tr { td { span class={ "swatch " (layer.class) } {} (layer.label) } td.number { (number(layer.total())) } }
                    }
                }
            }
        }
    }
}
