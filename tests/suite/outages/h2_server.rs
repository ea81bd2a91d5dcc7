//! A server written on h2 alone, which does to every call what a broken server or a proxy would.

use std::time::Duration;

use prost::bytes::Bytes;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tonic::transport::Channel;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Misdeed {
    Disconnect,
    Reset(u32),
    Http(u16, &'static str),
    NoStatus,
    Truncated,
    Undecodable,
}

/// How far the reply has come.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    Nothing,
    Headers,
    OneReply,
}

pub async fn start(misdeed: Misdeed, stage: Stage) -> Channel {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { serve(listener.accept().await.unwrap().0, misdeed, stage).await });
    Channel::from_shared(url).unwrap().connect().await.unwrap()
}

async fn serve(mut socket: TcpStream, misdeed: Misdeed, stage: Stage) {
    socket.set_nodelay(true).unwrap();
    let mut connection = h2::server::handshake(&mut socket).await.unwrap();
    let (_request, mut respond) = connection.accept().await.unwrap().unwrap();
    let status = if let Misdeed::Http(status, _) = misdeed { status } else { 200 };
    let head = http::Response::builder().status(status).body(()).unwrap();
    let is_abrupt = matches!(misdeed, Misdeed::Disconnect | Misdeed::Reset(_));
    let mut body = (stage != Stage::Nothing || !is_abrupt)
        .then(|| respond.send_response(head, false).unwrap());
    let mut send = |bytes: &'static [u8], is_last| {
        body.as_mut().unwrap().send_data(Bytes::from_static(bytes), is_last).unwrap();
    };
    if stage == Stage::OneReply {
        send(&[0; 5], false);
    }
    let _ = tokio::time::timeout(Duration::from_millis(5), connection.accept()).await;
    match misdeed {
        Misdeed::Disconnect => {
            drop(connection);
            socket.shutdown().await.unwrap();
            let _ = tokio::io::copy(&mut socket, &mut tokio::io::sink()).await;
            return;
        }
        Misdeed::Reset(code) => respond.send_reset(code.into()),
        Misdeed::Http(_, page) => send(page.as_bytes(), true),
        Misdeed::NoStatus => send(b"", true),
        Misdeed::Truncated => send(b"\0\0\0\0\x09abc", true),
        Misdeed::Undecodable => send(b"\0\0\0\0\x01\xff", true),
    }
    connection.accept().await;
}
