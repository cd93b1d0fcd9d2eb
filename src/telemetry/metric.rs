//! Every metric, with its kind and its meaning.

use crate::util::named::named_enum;

named_enum! {
    pub enum MetricKind {
        Counter = "counter",
        Gauge = "gauge",
        Histogram = "histogram",
    }
}

macro_rules! metrics {
    ($($metric:ident: $kind:ident, $name:literal, $help:literal;)*) => {
        named_enum! {
            pub enum Metric { $($metric = $name,)* }
        }

        impl Metric {
            pub fn kind(self) -> MetricKind {
                match self { $(Self::$metric => MetricKind::$kind,)* }
            }

            pub fn help(self) -> &'static str {
                match self { $(Self::$metric => $help,)* }
            }
        }
    };
}

metrics! {
    PolicyInfo: Gauge, "charter_policy_info", "The id of the owners' policy, and the digest of what is in force.";
    PolicyAge: Gauge, "charter_policy_age_seconds", "Time since the owners' policy was signed, or its file changed.";
    Members: Gauge, "charter_members", "Keys that the staff and the grants name.";
    OutsideListKeys: Gauge, "charter_outside_list_keys", "Keys in each local list, list of ranks and count of members' bans.";
    OutsideListUp: Gauge, "charter_outside_list_up", "Whether each of those lists is whole and current.";
    OutsideListAge: Gauge, "charter_outside_list_age_seconds", "Time since each of those lists last got its content.";
    Ready: Gauge, "charter_ready", "Whether this process can decide writes.";
    LeaderUp: Gauge, "charter_leader_up", "Whether a leader answers.";
    Copies: Gauge, "charter_copies", "Replicas on the state directory.";
    RelayUp: Gauge, "charter_relay_up", "Whether each configured relay is connected.";
    DiscoveredRelays: Gauge, "charter_discovered_relays", "Relays found in relay lists, by whether they are connected.";
    SharedAddress: Gauge, "charter_shared_address", "Above 0 while every client seems to have one address.";
    RedisProcesses: Gauge, "charter_redis_processes", "Processes by the state in which they find Redis.";
    OpenConnections: Gauge, "charter_gateway_open_connections", "Connections that the gateway has open.";
    OpenSubscriptions: Gauge, "charter_gateway_open_subscriptions", "Subscriptions that the gateway has open.";
    OpenFilters: Gauge, "charter_gateway_open_filters", "Filters in those subscriptions.";
    LastPrune: Gauge, "charter_last_prune_timestamp_seconds", "When the last whole pass of retention ended.";
    LastPruneEvents: Gauge, "charter_last_prune_events", "Events that the last whole pass of retention deleted.";
    PrunedEvents: Counter, "charter_pruned_events_total", "Events that retention has deleted, by tier.";
    PrunedBytes: Counter, "charter_pruned_bytes_total", "Bytes of those events.";
    Decisions: Counter, "charter_decisions_total", "Verdicts on writes.";
    TierDecisions: Counter, "charter_tier_decisions_total", "Verdicts by tier, and by why the write is in it.";
    DecisionTime: Histogram, "charter_decision_seconds", "Time that a verdict takes, from a sample.";
    CheckFailures: Counter, "charter_check_failures_total", "Failures of scripts, hooks, gates and NIP-05 domains.";
    LogDropped: Counter, "charter_log_dropped_total", "Lines of the log that were not written.";
    DecisionLogDropped: Counter, "charter_decision_log_dropped_total", "Lines of the decision log that were not written.";
    RedisFallbacks: Counter, "charter_redis_fallbacks_total", "Writes that a process judged without Redis.";
    Connections: Counter, "charter_gateway_connections_total", "Connections that the gateway has opened.";
    Subscriptions: Counter, "charter_gateway_subscriptions_total", "Subscriptions that the gateway has opened.";
    GatewayEvents: Counter, "charter_gateway_events_total", "Events that the gateway has sent and withheld.";
    EoseTime: Histogram, "charter_gateway_eose_seconds", "Time from a request to the end of its stored events.";
    GatewayRefusals: Counter, "charter_gateway_refusals_total", "What the gateway itself has refused.";
    GatewayDropped: Counter, "charter_gateway_dropped_total", "Connections that the gateway has ended.";
}
