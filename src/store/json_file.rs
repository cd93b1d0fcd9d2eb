//! A small local record that every process on the state directory may change.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::{fs, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::state_dir::{self, StateDir};

/// A file in the folder for moderation. A missing one is the default value.
pub struct JsonFile<T> {
    dir: StateDir,
    name: &'static str,
    value: PhantomData<fn() -> T>,
}

impl<T: Default + Serialize + DeserializeOwned> JsonFile<T> {
    pub fn new(dir: &StateDir, name: &'static str) -> Self {
        Self { dir: dir.clone(), name, value: PhantomData }
    }

    pub fn path(&self) -> PathBuf {
        self.dir.moderation().join(self.name)
    }

    pub fn exists(&self) -> bool {
        self.path().exists()
    }

    fn bytes(&self) -> io::Result<Vec<u8>> {
        fs::read(self.path())
            .or_else(|error| state_dir::ignore_missing(error).and(Ok(serde_json::to_vec(&T::default())?)))
    }

    /// Whether it is damaged, and this process cannot set it aside.
    pub fn is_damaged(&self) -> bool {
        self.read().is_err() && self.bytes().is_ok()
    }

    /// A damaged file is set aside, and begun again.
    pub fn read(&self) -> io::Result<T> {
        if let Ok(value) = serde_json::from_slice(&self.bytes()?) {
            return Ok(value);
        }
        self.dir.check_user()?;
        self.update(|_| ()).map(|()| T::default())
    }

    /// Returns once any change is on disk. Meanwhile, no other process changes the file.
    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> io::Result<R> {
        let _lock = self.dir.wait_for_lock(self.name)?;
        let before = self.bytes()?;
        let mut value = serde_json::from_slice(&before)
            .or_else(|error| state_dir::set_aside(&self.path(), error).map(|()| T::default()))?;
        let result = change(&mut value);
        let after = serde_json::to_vec(&value)?;
        if after != before {
            state_dir::replace(&self.path(), &[&after])?;
        }
        Ok(result)
    }
}
