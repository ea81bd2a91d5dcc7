//! The methods of a generated mock. Generated code lists its RPCs, and these macros write the glue,
//! so that what users check in is short.

/// One row is `index "Rpc" Kind(Request as "proto.Name") -> Reply`, then the names of its three
/// methods, and the codec unless that is prost's. The RPC's comment may come first, as an attribute.
///
/// Generated code declares the struct itself and uses the form with `impl`, because rustc says that an
/// item was configured out only if the `#[cfg]` is on that item. The other form is for code that was
/// generated up to version 0.3.
#[doc(hidden)]
#[macro_export]
macro_rules! __mock {
    (impl $mock:ident for $service:literal $(
        { $(#[$comment:meta])? $index:literal $rpc:literal $kind:ident($request:ty as $request_name:literal) -> $reply:ty,
          $expect:ident, $stub:ident, $calls_to:ident $(, $codec:expr)? }
    )*) => {
        // `inline` puts off code generation until a test uses the method, also across crates.
        #[allow(deprecated, non_snake_case, unused_qualifications, clippy::all, clippy::pedantic)]
        impl $mock {
            /// Creates a mock that `controller` verifies.
            #[track_caller]
            pub fn new(controller: &$crate::Controller) -> Self {
                static METHODS: &[$crate::__private::Method] = &[$(
                    $crate::__private::Method::typed::<$crate::kind::$kind, $request, $reply>($rpc, $request_name)
                    $(.with_codec(|| $crate::__private::erase_codec::<$request, $reply>($codec)))?
                ),*];
                Self { mock: $crate::__private::Mock::new(controller, $service, METHODS) }
            }

            $(
                #[doc = ::core::concat!("Expects a call to `", $rpc, "`, by default exactly one.")]
                $(#[doc = ""] #[$comment])?
                #[inline]
                #[track_caller]
                pub fn $expect(&self) -> $crate::ExpectationBuilder<$crate::kind::$kind, $request, $reply> {
                    self.mock.expect($index)
                }

                #[doc = ::core::concat!("Answers any number of calls to `", $rpc, "` that no expectation takes.")]
                #[inline]
                #[track_caller]
                pub fn $stub(&self) -> $crate::ExpectationBuilder<$crate::kind::$kind, $request, $reply> {
                    self.mock.stub($index)
                }

                #[doc = ::core::concat!("Every call to `", $rpc, "` so far, oldest first, matched or not.")]
                #[inline]
                #[track_caller]
                pub fn $calls_to(
                    &self,
                ) -> ::std::vec::Vec<$crate::__private::tonic::Request<$crate::__by_kind!($kind recorded $request)>> {
                    $crate::__by_kind!($kind history)(&self.mock, $index)
                }
            )*

            /// This mock as a tower service, to wrap in layers or to give to a client.
            pub fn transport(&self) -> $crate::Transport {
                self.mock.transport()
            }

            $crate::__http2_routes!();
        }
    };
    ($(#[$docs:meta])* $mock:ident for $service:literal $($rows:tt)*) => {
        $(#[$docs])*
        #[allow(non_camel_case_types)]
        #[derive(::core::clone::Clone, ::core::fmt::Debug)]
        pub struct $mock {
            mock: $crate::__private::Mock,
        }

        $crate::__mock! { impl $mock for $service $($rows)* }
    };
}

/// Joins a mock to its trait and its client. One row is `index Kind method(Request) -> Reply`.
#[doc(hidden)]
#[macro_export]
macro_rules! __mock_api {
    ($mock:ident as $api:ident, $client:ident $(
        { $index:literal $kind:ident $method:ident($request:ty) -> $reply:ty }
    )*) => {
        #[allow(deprecated, unused_qualifications, unused_variables, clippy::all, clippy::pedantic)]
        impl $mock {
            /// Passes to `target` each call that no expectation or stub answers.
            #[track_caller]
            pub fn delegate_to(&self, target: impl $api + 'static) {
                let target = ::std::sync::Arc::new(target);
                $($crate::__by_kind!($kind delegate)(&self.mock, $index, &target, |api, request| {
                    $api::$method(api, request)
                });)*
            }

            /// tonic's own client, calling this mock in memory.
            pub fn client(&self) -> $client<$crate::Transport> {
                $client::new(self.mock.transport())
            }
        }

        #[allow(deprecated, unused_qualifications, clippy::all, clippy::pedantic)]
        impl $api for $mock {$(
            fn $method<'s: 'f, 'f>(
                &'s self,
                request: $crate::__private::tonic::Request<$crate::__by_kind!($kind sent $request)>,
            ) -> $crate::__private::ReplyFuture<'f, $crate::__by_kind!($kind received $reply)> {
                $crate::__by_kind!($kind call)(&self.mock, $index, request)
            }
        )*}
    };
}

/// The types and the functions that differ between the kinds of RPC.
#[doc(hidden)]
#[macro_export]
macro_rules! __by_kind {
    (Unary call) => { $crate::__private::Mock::unary };
    (ServerStreaming call) => { $crate::__private::Mock::server_streaming };
    (ClientStreaming call) => { $crate::__private::Mock::client_streaming };
    (Bidirectional call) => { $crate::__private::Mock::bidirectional };
    (Unary delegate) => { $crate::__private::Mock::delegate_unary };
    (ServerStreaming delegate) => { $crate::__private::Mock::delegate_server_streaming };
    (ClientStreaming delegate) => { $crate::__private::Mock::delegate_client_streaming };
    (Bidirectional delegate) => { $crate::__private::Mock::delegate_bidirectional };
    (Bidirectional received $reply:ty) => { $crate::__private::tonic::Streaming<$reply> };
    (ServerStreaming received $reply:ty) => { $crate::__private::tonic::Streaming<$reply> };
    (Bidirectional $($question:tt)+) => { $crate::__by_kind!(ClientStreaming $($question)+) };
    (ClientStreaming sent $request:ty) => { $crate::__private::RequestStream<$request> };
    (ClientStreaming recorded $request:ty) => { ::std::vec::Vec<$request> };
    (ClientStreaming history) => { $crate::__private::Mock::streamed_calls };
    ($kind:ident history) => { $crate::__private::Mock::calls };
    ($kind:ident $question:ident $message:ty) => { $message };
}

/// The methods of a generated mock that depend on protomock's `transport` feature, which generated
/// code cannot ask about.
#[cfg(feature = "transport")]
#[doc(hidden)]
#[macro_export]
macro_rules! __http2_routes {
    () => {
        /// A `Channel` to this mock, over HTTP/2 in memory. It needs a tokio runtime.
        #[track_caller]
        pub fn channel(&self) -> $crate::__private::tonic::transport::Channel {
            self.mock.channel()
        }

        /// Serves this mock on 127.0.0.1, on a free port, until the listener is dropped.
        pub async fn serve(&self) -> ::std::io::Result<$crate::Listener> {
            self.mock.serve().await
        }
    };
}

#[cfg(not(feature = "transport"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __http2_routes {
    () => {};
}
