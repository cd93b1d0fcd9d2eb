//! Which settings a release of strfry has.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrfryRelease([u32; 3]);

impl StrfryRelease {
    /// From NIP-11's `version`. `None` for a build from between releases, or from outside Git.
    pub fn named(version: &str) -> Option<Self> {
        let numbers = version.trim_start_matches('v').split('.').map(|number| number.parse().ok());
        numbers.collect::<Option<Vec<u32>>>()?.try_into().ok().map(Self)
    }

    pub fn has_logins(self) -> bool {
        self.0 >= [1, 1, 0]
    }

    pub fn may_guard_mail(self) -> bool {
        self.0 > [1, 1, 4]
    }
}

impl fmt::Display for StrfryRelease {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.0;
        write!(out, "strfry {major}.{minor}.{patch}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_release_is_known_by_its_version() {
        let features = |name| StrfryRelease::named(name).map(|own| (own.has_logins(), own.may_guard_mail()));
        assert_eq!(["0.9.6", "1.0.4"].map(features), [Some((false, false)); 2]);
        assert_eq!(["1.1.0", "v1.1.4"].map(features), [Some((true, false)); 2]);
        assert_eq!(features("1.10.0"), Some((true, true)));
        assert_eq!(["1.0.4-50-gf8a56a8", "v312-f8a56a8", "no-git-commits", "1.1", ""].map(features), [None; 5]);
    }
}
