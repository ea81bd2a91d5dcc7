//! Lets sockets work on a paused clock.
//!
//! tokio moves a paused clock as soon as no task can run, also while a request is still inside the
//! system. Linux delivers a loopback write before the call returns, but macOS hands it to a kernel
//! thread. So before the runtime parks, a byte is sent through a loopback connection of our own.
//! Delivery is in order, so when that byte is back, all earlier packets have arrived.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use socket2::SockRef;
use tokio::runtime::Builder;
use tokio::time::{Instant, sleep, timeout};

/// The first round delivers what programs have sent, and the second what the system has answered to
/// that, such as the reset for a closed port.
const ROUNDS: usize = 2;

thread_local!(static BARRIER: RefCell<Option<Barrier>> = const { RefCell::new(None) });

struct Barrier {
    sender: TcpStream,
    receiver: TcpStream,
}

impl Barrier {
    fn new() -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let sender = TcpStream::connect(listener.local_addr()?)?;
        sender.set_nodelay(true)?;
        // A reset leaves no port in TIME_WAIT.
        SockRef::from(&sender).set_linger(Some(Duration::ZERO))?;
        loop {
            let (receiver, peer) = listener.accept()?;
            if peer == sender.local_addr()? {
                return Ok(Self { sender, receiver });
            }
        }
    }

    fn pass(&mut self) -> io::Result<()> {
        for _ in 0..ROUNDS {
            self.sender.write_all(&[0])?;
            self.receiver.read_exact(&mut [0])?;
        }
        Ok(())
    }
}

/// Blocks until each loopback packet that has been sent by now has arrived.
pub(super) fn wait_for_delivery() -> io::Result<()> {
    let mut barrier = BARRIER.take().map_or_else(Barrier::new, Ok)?;
    barrier.pass()?;
    BARRIER.set(Some(barrier));
    Ok(())
}

/// Whether this build's tokio keeps a paused clock still when a socket wakes a task. A crate cannot ask
/// for the version of another, so this tries it out, once.
pub(super) fn does_tokio_wait_for_sockets() -> io::Result<bool> {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    if let Some(answer) = ANSWER.get() {
        return Ok(*answer);
    }
    // The caller is inside a runtime, where no other can run.
    let outcome = thread::spawn(accept_on_a_paused_clock).join();
    let time_taken = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    Ok(*ANSWER.get_or_init(|| time_taken.is_zero()))
}

fn accept_on_a_paused_clock() -> io::Result<Duration> {
    let runtime = Builder::new_current_thread().enable_all().start_paused(true).build()?;
    // Only a spawned task shows the fault in every version that has it.
    runtime.block_on(runtime.spawn(async {
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        // A wake that is left over from the start would keep the clock still in any version.
        sleep(Duration::from_secs(1)).await;
        let start = Instant::now();
        let _client = TcpStream::connect(listener.local_addr()?)?;
        wait_for_delivery()?;
        let _ = timeout(Duration::from_secs(1), listener.accept()).await;
        Ok(start.elapsed())
    }))?
}
