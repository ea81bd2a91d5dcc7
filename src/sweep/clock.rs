//! Whether this build's tokio can serve a socket on the paused clock.

use std::future::poll_fn;
use std::io;
use std::net::{Ipv4Addr, TcpStream};
use std::sync::OnceLock;
use std::task::Poll;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::time::{Instant, timeout};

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
    Builder::new_current_thread().enable_all().start_paused(true).build()?.block_on(async {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (start, mut client) = (Instant::now(), None);
        // The client connects only once the task waits, so that the runtime has to wake it.
        let accept = poll_fn(|cx| {
            let accepted = listener.poll_accept(cx)?;
            if client.is_none() {
                client = Some(TcpStream::connect(listener.local_addr()?)?);
            }
            accepted.is_ready().then(|| io::Result::Ok(())).map_or(Poll::Pending, Poll::Ready)
        });
        timeout(Duration::from_secs(1), accept).await.unwrap_or(Ok(()))?;
        Ok(start.elapsed().is_zero())
    })
}
