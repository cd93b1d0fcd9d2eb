//! The methods, and their parameters.

use serde_json::{Value, json};

use super::{Api, lists};
use crate::event::{EventRef, Key};
use crate::moderation::invites::Code;
use crate::moderation::reports::Subject;
use crate::moderation::{Decision, Moderation, ModerationError};
use crate::policy::PublicReason;
use crate::util::named::named_enum;
use crate::util::text::excerpt;

pub const SUPPORTED: &str = "supportedmethods";

named_enum! {
    pub enum Method {
        BanKey = "banpubkey",
        UnbanKey = "unbanpubkey",
        ListBannedKeys = "listbannedpubkeys",
        AllowKey = "allowpubkey",
        DisallowKey = "unallowpubkey",
        ListAllowedKeys = "listallowedpubkeys",
        BanEvent = "banevent",
        UnbanEvent = "unbanevent",
        AllowEvent = "allowevent",
        ListBannedEvents = "listbannedevents",
        ListReported = "listeventsneedingmoderation",
        AllowKind = "allowkind",
        DisallowKind = "disallowkind",
        ListAllowedKinds = "listallowedkinds",
        ListDisallowedKinds = "listdisallowedkinds",
        Stats = "stats",
        CreateInvite = "createclaim",
        ListInvites = "listclaims",
        DeleteInvite = "deleteclaim",
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("this relay has no method \"{}\"; {SUPPORTED} lists those that it has", excerpt(.0))]
    UnknownMethod(String),
    #[error("{0}")]
    Parameter(String),
    #[error(transparent)]
    Moderation(#[from] ModerationError),
}

struct Params<'p>(&'p [Value]);

impl Params<'_> {
    fn first<T>(&self, read: impl Fn(&Value) -> Option<T>, expected: &str) -> Result<T, CallError> {
        self.0
            .first()
            .and_then(read)
            .ok_or_else(|| CallError::Parameter(format!("the first parameter must be {expected}")))
    }

    fn key(&self) -> Result<Key, CallError> {
        self.first(|value| value.as_str()?.parse().ok(), "a public key, as 64 hex digits")
    }

    fn event(&self) -> Result<EventRef, CallError> {
        self.first(|value| value.as_str()?.parse().ok(), "an event's id, as 64 hex digits, or its address")
    }

    fn code(&self) -> Result<Code, CallError> {
        Ok(self.first(|value| Some(value.as_str()?.parse()), "an invite code")?.map_err(ModerationError::Invite)?)
    }

    fn kind(&self) -> Result<u16, CallError> {
        self.first(|value| value.to_string().trim_matches('"').parse().ok(), "a kind from 0 to 65535")
    }

    fn reason(&self) -> Result<Option<PublicReason>, CallError> {
        match self.0.get(1).unwrap_or(&Value::Null) {
            Value::Null => Ok(None),
            Value::String(text) => PublicReason::new(text).map_err(|error| CallError::Parameter(error.to_string())),
            _ => Err(CallError::Parameter("the reason must be text".into())),
        }
    }
}

impl Api {
    pub(super) async fn call(&self, staff: Key, name: &str, params: &[Value]) -> Result<Value, CallError> {
        let params = Params(params);
        let moderation = self.agent.moderation();
        let method = match Method::ALL.into_iter().find(|method| method.name() == name) {
            None if name == SUPPORTED => return Ok(json!(Method::ALL)),
            method => method.ok_or_else(|| CallError::UnknownMethod(name.into()))?,
        };
        let list = async |list: fn(&_) -> Value| {
            Ok(moderation.blocking(move |moderation| Ok(list(&moderation.state()?))).await?)
        };
        let decision = match method {
            Method::BanKey => Decision::BanKey(params.key()?, params.reason()?),
            Method::UnbanKey => Decision::UnbanKey(params.key()?),
            Method::AllowKey => Decision::AllowKey(params.key()?, params.reason()?),
            Method::DisallowKey => Decision::DisallowKey(params.key()?),
            Method::BanEvent => {
                let event = match params.event()? {
                    EventRef::Id(id) => moderation.blocking(move |moderation| Ok(moderation.event_with(id))).await?,
                    address => address,
                };
                if let Some(address) =
                    self.reported_address(event.id(), staff).await?.filter(|_| event.address().is_none())
                {
                    let ban = Decision::BanEvent(EventRef::Address(address), params.reason()?);
                    let _turn = self.changing.acquire().await;
                    moderation.blocking(move |moderation| carry_out(moderation, staff, &ban)).await?;
                }
                Decision::BanEvent(event, params.reason()?)
            }
            Method::UnbanEvent | Method::AllowEvent => Decision::UnbanEvent(params.event()?.id()),
            Method::AllowKind => Decision::AllowKind(params.kind()?),
            Method::DisallowKind => Decision::DisallowKind(params.kind()?),
            Method::ListBannedKeys => return list(lists::banned_keys).await,
            Method::ListAllowedKeys => return list(lists::allowed_keys).await,
            Method::ListBannedEvents => return list(lists::banned_events).await,
            Method::ListAllowedKinds => return list(lists::allowed_kinds).await,
            Method::ListDisallowedKinds => return list(lists::disallowed_kinds).await,
            Method::ListReported => return Ok(self.reported(staff).await?),
            Method::CreateInvite => {
                let code = params.0.first().filter(|code| !code.is_null()).map(|_| params.code()).transpose()?;
                let is_chosen = code.is_some();
                let invite =
                    moderation.blocking(move |moderation| moderation.create_clients_invite(staff, code)).await?;
                return Ok(if is_chosen { true.into() } else { invite.code.reveal().into() });
            }
            Method::ListInvites => {
                return Ok(moderation.blocking(move |moderation| lists::invites(moderation, staff)).await?);
            }
            Method::DeleteInvite => {
                let code = params.code()?;
                moderation
                    .blocking(move |moderation| moderation.delete_invite(staff, |invite| invite.code == code))
                    .await?;
                return Ok(true.into());
            }
            Method::Stats => return Ok(self.stats().await?),
        };
        let _turn = self.changing.acquire().await;
        moderation.blocking(move |moderation| carry_out(moderation, staff, &decision)).await?;
        Ok(true.into())
    }
}

/// With what clients expect to follow from it.
fn carry_out(moderation: &Moderation, staff: Key, decision: &Decision) -> Result<(), ModerationError> {
    match (decision, moderation.record(staff, decision)) {
        (Decision::BanKey(key, _), Ok(())) => {
            // NIP-86 has a ban end the grant too.
            moderation.record(staff, &Decision::LiftGrant(*key))?;
            moderation.dismiss(Subject::Key(*key))
        }
        (Decision::BanEvent(event, _), Ok(())) => moderation.dismiss_id(event.id()),
        (Decision::UnbanEvent(id), Ok(())) => moderation.dismiss_id(*id),
        // Dismissing a report needs no relay key, and no relay.
        (Decision::UnbanEvent(id), Err(ModerationError::NothingToLiftYet(_))) if moderation.is_reported(*id) => {
            moderation.dismiss_id(*id)
        }
        (Decision::UnbanEvent(id), Err(ModerationError::NoRelayKey | ModerationError::RelayKeyNotNamed(_)))
            if !moderation.state()?.snapshot().bans_event(id) =>
        {
            moderation.dismiss_id(*id)
        }
        (_, outcome) => outcome,
    }
}
