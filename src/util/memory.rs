//! The memory that this process may still use.

use crate::error::{Error, Result};

/// Refuses work that needs about `bytes` of memory when less is free. `key` is what to lower.
pub(crate) fn require(bytes: f64, key: &str, advice: &str) -> Result<()> {
    // Reading the kernel's figures costs more than a small run.
    if bytes < 16e6 {
        return Ok(());
    }
    match available_memory() {
        Some(free) if bytes > free => Err(Error::key(
            key,
            format!("this needs about {:.0} MB of memory and {:.0} MB is available; {advice}", bytes / 1e6, free / 1e6),
        )),
        _ => Ok(()),
    }
}

/// The least of free memory, the control group's limit and `ulimit -v`; `None` off Linux.
fn available_memory() -> Option<f64> {
    let number_after = |path: &str, label: &str| -> Option<f64> {
        let text = std::fs::read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
    };
    let mapped = number_after("/proc/self/status", "VmSize:").unwrap_or(0.0) * 1024.0;
    let group = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("");
    // A scheduler puts its limit on the job, which is an ancestor of the task's own group.
    let group_limits = std::path::Path::new(group)
        .ancestors()
        .map(|folder| number_after(&format!("/sys/fs/cgroup{}/memory.max", folder.display()), ""));
    [
        number_after("/proc/meminfo", "MemAvailable:").map(|kib| kib * 1024.0),
        number_after("/proc/self/limits", "Max address space").map(|limit| (limit - mapped).max(0.0)),
    ]
    .into_iter()
    .chain(group_limits)
    .flatten()
    .reduce(f64::min)
}
