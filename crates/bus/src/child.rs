//! A child process that never outlives this one, and takes its own children with it.

use std::io;
use std::process::{self, Command, ExitStatus, Stdio};

use tokio::process::{ChildStdin, ChildStdout};

/// Killed and reaped when dropped.
pub(crate) struct Child {
    process: process::Child,
    #[cfg(unix)]
    guard: process::Child,
}

impl Child {
    /// With pipes for all three streams. Must be called inside a runtime.
    pub fn spawn(
        command: &mut Command,
    ) -> io::Result<(Self, ChildStdin, ChildStdout, process::ChildStderr)> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        #[cfg(unix)]
        let mut guard = guard(command)?;
        let spawned = command.spawn();
        #[cfg(unix)]
        let spawned = spawned.inspect_err(|_| drop(guard.wait()));
        let mut child = Self {
            process: spawned?,
            #[cfg(unix)]
            guard,
        };
        let process::Child { stdin, stdout, stderr, .. } = &mut child.process;
        let (Some(stdin), Some(stdout), Some(stderr)) =
            (stdin.take(), stdout.take(), stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        Ok((child, ChildStdin::from_std(stdin)?, ChildStdout::from_std(stdout)?, stderr))
    }

    /// `None` while it runs.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.process.try_wait().ok().flatten()
    }

    /// Ends it and all that it has started, if they have not ended already.
    pub fn kill(&mut self) -> io::Result<ExitStatus> {
        let _ = self.process.kill();
        // Waiting closes the guard's pipe.
        #[cfg(unix)]
        let _ = self.guard.wait();
        self.process.wait()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

/// A hung child would not notice that its input has ended, and no destructor runs after SIGKILL.
/// So a shell waits for its pipe from us to close, and then kills the process group that it shares
/// with the child. The group also keeps Ctrl-C from the child.
#[cfg(unix)]
fn guard(child: &mut Command) -> io::Result<process::Child> {
    use std::os::unix::process::CommandExt;

    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", "trap '' HUP INT TERM; read -r line; kill -s KILL 0"]).process_group(0);
    let shell = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    child.process_group(shell.id().cast_signed());
    Ok(shell)
}
