//! The bounds on outside input. `docs/reference/limits.md` lists them for operators.

const MIB: usize = 1 << 20;

/// Bytes in one request line, relay message or line of JSONL.
pub const LINE_BYTES: usize = 16 * MIB;
/// Arrays and objects inside one another, in a request.
pub const NESTING: usize = 64;
/// Bytes in a local policy file.
pub const POLICY_FILE_BYTES: usize = 128 * MIB;
/// Bytes in the content of a policy event.
pub const POLICY_EVENT_BYTES: usize = 8 * MIB;
/// JSON values in one policy.
pub const POLICY_VALUES: usize = 2_000_000;
/// Kinds with a rule of their own, in one policy.
pub const RULES: usize = 1_000;
/// Tiers in one policy.
pub const TIERS: usize = 8;
/// The most days that a tier may ask for.
pub const ACTIVE_DAYS: u64 = 200;
/// Samples in all the `deny_like` and `deny_passages` of one policy.
pub const SAMPLES: usize = 1_000;
/// Owners in one policy, and likewise admins.
pub const STAFF: usize = 1_000;
/// Relay keys in one policy.
pub const RELAY_KEYS: usize = 8;
/// Relays in `lookup_relays`.
pub const LOOKUP_RELAYS: usize = 8;
/// Keys in `notify`.
pub const NOTIFIED: usize = 50;
/// Characters in the reason for a ban or a grant.
pub const REASON_CHARS: usize = 500;
/// Parts of one delegated extension.
pub const PARTS: u16 = 1_024;
/// Bytes in the event of one part, which is strfry's limit too.
pub const PART_BYTES: usize = 64 * 1024;
/// Curators and named lists together, in one policy.
pub const CURATORS: usize = 1_000;
/// Keys in one follow, mute or named list.
pub const LIST_KEYS: usize = 200_000;
/// Keys in a local list, and likewise in one provider's ranks.
pub const OUTSIDE_LIST_KEYS: usize = 2_000_000;
/// Bytes in the file of a local list.
pub const LIST_FILE_BYTES: usize = 128 * MIB;
/// Bytes in a local list that comes from a URL.
pub const LIST_URL_BYTES: usize = 32 * MIB;
/// Pairs of a provider and a tag whose ranks are fetched.
pub const RANK_SOURCES: usize = 8;
/// Members whose mutes are counted.
pub const MUTING_MEMBERS: usize = 10_000;
/// Keys in a member's mute list, above which it counts against nobody.
pub const MUTES_OF_A_MEMBER: usize = 5_000;
/// Lists in which a relay key shares its bans. Each holds about 880 keys.
pub const SHARED_BAN_LISTS: usize = 32;
/// Blocked texts in one of those lists.
pub const SHARED_TEXTS: usize = 100;
/// The admins' follows whose lists the web of trust reads.
pub const WEB_MEMBERS: usize = 50_000;
/// Keys in a member's follow list, above which it vouches for nobody.
pub const WEB_LIST_KEYS: usize = 25_000;
/// Patterns in one policy.
pub const PATTERNS: usize = 1_000;
/// Bytes in the source of one pattern.
pub const PATTERN_SOURCE_BYTES: usize = 16 * 1024;
/// Bytes in one compiled pattern.
pub const PATTERN_BYTES: usize = 4 * MIB;
/// Bytes in all the compiled patterns of one policy.
pub const ALL_PATTERN_BYTES: usize = 32 * MIB;
/// Bytes in all the `deny_words` of one policy.
pub const WORD_BYTES: usize = MIB;
/// Different scripts in one policy.
pub const SCRIPTS: usize = 64;
/// Policy events kept for each author.
pub const POLICY_HISTORY: usize = 100;
/// Bytes in a replaced policy, above which a copy holds it only while the merge reads it.
pub const HELD_POLICY_BYTES: usize = 16 * 1024;
/// Lists and former staff's histories that are kept after the policy has stopped reading them.
pub const RETIRED_SLOTS: usize = 100;
/// Lists kept for each author: the newest and the one before it.
pub const LIST_HISTORY: usize = 2;
/// Losses of many keys, for each list, from before which the list is kept too.
pub const LOSSES_KEPT: usize = 2;
/// Seconds for which it is.
pub const LOSS_SECONDS: u64 = 30 * 86_400;
/// Members' reports in the queue.
pub const REPORTS: usize = 1_000;
/// Those of one member.
pub const REPORTS_EACH: usize = 20;
/// Reports in the queue by others than members, where anyone may write.
pub const STRANGERS_REPORTS: usize = 500;
/// Those of one of them.
pub const STRANGERS_REPORTS_EACH: usize = 3;
/// Those about one event or key.
pub const STRANGERS_REPORTS_A_CASE: usize = 20;
/// Reports that are remembered to have acted, and likewise to have been dismissed.
pub const REPORTS_REMEMBERED: usize = 5_000;
/// Invites that are kept, with those that have ended.
pub const INVITES: usize = 10_000;
/// Open invites of one person.
pub const INVITES_EACH: usize = 500;
/// Requests to vanish that are remembered.
pub const VANISHED: usize = 50_000;
/// Keys whose events wait to be deleted.
pub const PURGES: usize = 10_000;
/// Files in the trash. A ban of one event takes one.
pub const TRASH_FILES: usize = 50_000;
/// Bytes in a record of JSON, as a backup has it.
pub const RECORD_BYTES: u64 = 256 * MIB as u64;
/// Files in a backup.
pub const BACKUP_FILES: usize = 1_000_000;
/// Seconds by which a control event may be dated ahead.
pub const FUTURE_SECONDS: u64 = 15 * 60;
/// How much earlier than the latest a write may be timed. More means that the clock was set back.
pub const OUT_OF_ORDER_SECONDS: u64 = 3600;
