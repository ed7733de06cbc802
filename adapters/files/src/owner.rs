//! Keeping a folder usable by its owner when root works in it.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt as _, fchown};
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::{Dir, Mode, OFlags, openat};

#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
}

impl Owner {
    /// Returns the owner of `folder`, if this process is root and the owner is someone else.
    pub fn other_than_root(folder: &Path) -> Option<Self> {
        let found = folder.metadata().ok()?;
        let is_other = rustix::process::geteuid().is_root() && found.uid() != 0;
        is_other.then(|| Self { uid: found.uid(), gid: found.gid() })
    }

    /// Gives this owner whatever root has written below `folder` since a time.
    pub fn take_over(self, folder: &Path, since: SystemTime) -> io::Result<()> {
        self.take_entries(&File::open(folder)?, since)
    }

    /// Works on open files and follows no link, so that the owner cannot steer root to a file elsewhere.
    fn take_entries(self, folder: &File, since: SystemTime) -> io::Result<()> {
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        for entry in Dir::read_from(folder)? {
            let name = entry?.file_name().to_owned();
            if [c".", c".."].contains(&&*name) {
                continue;
            }
            let Ok(file) = openat(folder, &name, flags, Mode::empty()).map(File::from) else { continue };
            let found = file.metadata()?;
            let is_plain = found.is_dir() || found.is_file() && found.nlink() == 1;
            if is_plain && found.uid() == 0 && found.modified()? >= since {
                if found.is_dir() {
                    self.take_entries(&file, since)?;
                }
                fchown(&file, Some(self.uid), Some(self.gid))?;
            }
        }
        Ok(())
    }
}
