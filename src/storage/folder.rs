//! A result folder. Files are written under temporary names and appear together, whole.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Component, Path, PathBuf};

use crate::error::{Error, Result};

/// Lists the files that fountainsim wrote, which are the only ones that it removes.
const MANIFEST: &str = ".fountainsim";
/// Any of these marks earlier results, even without the manifest.
const MARKERS: [&str; 18] = [
    "summary.json",
    "peers.csv",
    "scenario.toml",
    "timeline.csv",
    "links.csv",
    "convergence.csv",
    "epochs.csv",
    "transfers.csv",
    "flows.csv",
    "queues.csv",
    "capture.pcap",
    "runs.csv",
    "points.csv",
    "sweep.json",
    "journal.jsonl",
    "claims.csv",
    "claims.md",
    "report.html",
];
/// The most that is written to find out whether the disk has room.
const LARGEST_PROBE: u64 = 64 << 20;

/// Whether a file called `name` would lie within its folder.
pub(crate) fn stays_inside(name: &str) -> bool {
    Path::new(name).components().all(|step| matches!(step, Component::Normal(_)))
}

/// What to do when the folder has results already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnEarlier {
    Refuse,
    /// They are removed once the new ones are ready.
    Replace,
    /// The new files belong with them.
    Keep,
}

#[derive(Debug)]
pub(crate) struct Folder {
    path: PathBuf,
    on_earlier: OnEarlier,
    /// Whether it was made for this, and so should not be left behind empty.
    is_new: bool,
    listed: BTreeSet<String>,
    staged: Vec<String>,
}

impl Folder {
    /// Opens or creates `path`.
    pub(crate) fn open(path: &Path, on_earlier: OnEarlier) -> Result<Self> {
        let is_new = !path.exists();
        fs::create_dir_all(path).map_err(|cause| Error::io("create the folder", path, &cause))?;
        let manifest = fs::read_to_string(path.join(MANIFEST)).unwrap_or_default();
        let names = manifest.lines().filter(|name| !name.is_empty() && stays_inside(name));
        let listed: BTreeSet<String> = names.map(String::from).collect();
        let folder = Self { path: path.into(), on_earlier, is_new, listed, staged: Vec::new() };
        folder.refuse_to_replace(folder.listed.iter().map(String::as_str).chain(MARKERS))?;
        Ok(folder)
    }

    /// Creates `results/NAME-1`, or the next number that is free.
    pub(crate) fn numbered(name: &str) -> Result<Self> {
        let parent = Path::new("results");
        fs::create_dir_all(parent).map_err(|cause| Error::io("create the folder", parent, &cause))?;
        let mut number = 1;
        loop {
            let path = parent.join(format!("{name}-{number}"));
            match fs::create_dir(&path) {
                Ok(()) => {
                    return Ok(Self {
                        path,
                        on_earlier: OnEarlier::Refuse,
                        is_new: true,
                        listed: BTreeSet::new(),
                        staged: Vec::new(),
                    });
                }
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => number += 1,
                Err(cause) => return Err(Error::io("create the folder", &path, &cause)),
            }
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Fails if one of `names` exists and may not be replaced.
    pub(crate) fn refuse_to_replace<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Result<()> {
        match names.find(|name| self.on_earlier == OnEarlier::Refuse && self.path.join(name).exists()) {
            Some(name) => Err(Error::input(format!(
                "{} already has results ({name}); pass --force to replace them, or choose another --out",
                self.path.display()
            ))),
            None => Ok(()),
        }
    }

    /// Fails if a result would take the place of one of the user's own `inputs`, even with `--force`.
    pub(crate) fn protect<'a>(&self, inputs: impl Iterator<Item = &'a Path>) -> Result<()> {
        let targets: Vec<PathBuf> = MARKERS
            .iter()
            .filter(|name| !self.listed.contains(**name))
            .filter_map(|name| self.path.join(name).canonicalize().ok())
            .collect();
        match inputs.into_iter().find(|input| input.canonicalize().is_ok_and(|input| targets.contains(&input))) {
            Some(input) => Err(Error::input(format!(
                "a result would overwrite the input {}; choose another --out",
                input.display()
            ))),
            None => Ok(()),
        }
    }

    /// Finds out now, and not after a long run, whether about `bytes` can be written.
    pub(crate) fn probe(&self, bytes: u64) -> Result<()> {
        let path = self.temporary(&format!("probe{}", std::process::id()));
        let written = File::create(&path)
            .and_then(|mut file| io::copy(&mut io::Read::take(io::repeat(0), bytes.min(LARGEST_PROBE)), &mut file));
        _ = fs::remove_file(&path);
        written.map(drop).map_err(|cause| Error::io("write to", &self.path, &cause))
    }

    fn temporary(&self, name: &str) -> PathBuf {
        self.path.join(format!(".{}.part", name.replace('/', "-")))
    }

    /// Opens the file that [`Folder::commit`] will rename to `name`. The caller flushes it.
    pub(crate) fn stream(&mut self, name: &str) -> Result<BufWriter<File>> {
        let file = File::create(self.temporary(name)).map_err(|cause| self.failure(name, &cause))?;
        self.staged.push(name.into());
        Ok(BufWriter::new(file))
    }

    pub(crate) fn stage(&mut self, name: &str, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut file = self.stream(name)?;
        write(&mut file).and_then(|()| file.flush()).map_err(|cause| self.failure(name, &cause))
    }

    pub(crate) fn stage_bytes(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.stage(name, |file| file.write_all(bytes.as_ref()))
    }

    fn failure(&self, name: &str, cause: &io::Error) -> Error {
        Error::io("write", &self.path.join(name), cause)
    }

    /// Gives the staged files their names, in the order in which they were staged. Later commits add to them.
    pub(crate) fn commit(&mut self) -> Result<()> {
        let earlier =
            if self.on_earlier == OnEarlier::Replace { std::mem::take(&mut self.listed) } else { BTreeSet::new() };
        self.listed.extend(self.staged.iter().cloned());
        let manifest: String = self.listed.iter().map(|name| format!("{name}\n")).collect();
        self.stage_bytes(MANIFEST, manifest)?;
        self.staged.rotate_right(1);
        earlier.iter().for_each(|name| self.remove(name));
        self.on_earlier = OnEarlier::Keep;
        for name in self.staged.clone() {
            let target = self.path.join(&name);
            let renamed = fs::create_dir_all(target.parent().unwrap_or(&self.path))
                .and_then(|()| fs::rename(self.temporary(&name), &target));
            renamed.map_err(|cause| self.failure(&name, &cause))?;
        }
        self.staged.clear();
        Ok(())
    }

    /// Removes a file and the subfolders that this empties, but never follows a link out of the folder.
    fn remove(&self, name: &str) {
        let subfolders = || {
            Path::new(name)
                .ancestors()
                .skip(1)
                .filter(|folder| !folder.as_os_str().is_empty())
                .map(|folder| self.path.join(folder))
        };
        if subfolders().all(|folder| !folder.is_symlink()) {
            _ = fs::remove_file(self.path.join(name));
            subfolders().for_each(|folder| _ = fs::remove_dir(folder));
        }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.staged.iter().for_each(|name| _ = fs::remove_file(self.temporary(name)));
        if self.is_new {
            // This fails unless it is empty.
            _ = fs::remove_dir(&self.path);
        }
    }
}
