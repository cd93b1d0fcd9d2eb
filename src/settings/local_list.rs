//! The definition of a local list.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::lenient_toml;

const USUAL_INTERVAL: Duration = Duration::from_secs(3600);

/// A table under `[lists]` in `charter.toml`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Table")]
pub enum LocalList {
    File(PathBuf),
    Url { url: reqwest::Url, every: Duration },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    file: Option<PathBuf>,
    url: Option<String>,
    #[serde(default, deserialize_with = "lenient_toml::value")]
    every: Option<humantime::Duration>,
}

impl TryFrom<Table> for LocalList {
    type Error = &'static str;

    fn try_from(Table { file, url, every }: Table) -> Result<Self, Self::Error> {
        match (file, url, every.map_or(USUAL_INTERVAL, Into::into)) {
            (Some(_), None, _) if every.is_some() => Err("`every` is for a url; a file is watched"),
            (Some(file), None, _) => Ok(Self::File(file)),
            (None, Some(_), every) if every < Duration::from_secs(1) => Err("`every` must be a second or more"),
            (None, Some(url), every) => {
                let url = reqwest::Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
                Ok(Self::Url { url: url.ok_or("a list's url must start with http:// or https://")?, every })
            }
            _ => Err("a list needs either `file` or `url`"),
        }
    }
}

/// Shows nothing, as the URL may be secret.
impl fmt::Debug for LocalList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("LocalList").finish_non_exhaustive()
    }
}

impl LocalList {
    /// A relative path begins at `folder`.
    pub fn inside(self, folder: &Path) -> Self {
        match self {
            Self::File(path) => Self::File(folder.join(path)),
            Self::Url { .. } => self,
        }
    }
}
