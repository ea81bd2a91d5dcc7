//! Whether this build's tokio can serve a socket on the paused clock.

use std::io;
use std::net::{Ipv4Addr, TcpStream};
use std::sync::OnceLock;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::time::{Instant, sleep, timeout};

const OLD_TOKIO: &str = "the test opens a socket, and this version of tokio moves a paused clock when \
    a socket wakes a task; tokio 1.53.3 has the fix, and so has 1.51.6\n  \
    run `cargo update -p tokio`, or call `real_time()` on the sweep";

/// A crate cannot ask for the version of another, so this tries it out, once.
pub(super) fn check_tokio() -> Result<(), String> {
    static IS_FIT: OnceLock<bool> = OnceLock::new();
    let is_fit = match IS_FIT.get() {
        Some(is_fit) => *is_fit,
        None => {
            // The caller is inside a runtime, where no other can run.
            let outcome = std::thread::spawn(stands_still_for_a_socket).join();
            let outcome = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            let is_fit =
                outcome.map_err(|cause| format!("cannot use a socket on 127.0.0.1: {cause}"))?;
            *IS_FIT.get_or_init(|| is_fit)
        }
    };
    if is_fit { Ok(()) } else { Err(OLD_TOKIO.to_owned()) }
}

fn stands_still_for_a_socket() -> io::Result<bool> {
    let runtime = Builder::new_current_thread().enable_all().start_paused(true).build()?;
    // Only a spawned task shows the fault in every version that has it.
    runtime.block_on(runtime.spawn(async {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        // A wake that is left over from the start would keep the clock still in any version.
        sleep(Duration::from_secs(1)).await;
        let (start, _client) = (Instant::now(), TcpStream::connect(listener.local_addr()?)?);
        let _ = timeout(Duration::from_secs(1), listener.accept()).await;
        Ok(start.elapsed().is_zero())
    }))?
}
