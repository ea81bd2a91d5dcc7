//! What a program can rely on without naming it: auto traits, and the inference of arguments.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use protomock::demo::{MockShopClient, Note, Order, Receipt, ShopApi};
use protomock::*;
use tonic::Request;

// The compiler is this check.
const _: () = {
    const fn has_every_auto_trait<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_every_auto_trait::<Difference>();
    has_every_auto_trait::<Expectation>();
    has_every_auto_trait::<Interactive<kind::Bidirectional, Note, Note>>();
    has_every_auto_trait::<Listener>();
    has_every_auto_trait::<MockRpc<kind::Unary, Order, Receipt>>();
    has_every_auto_trait::<MockServer>();
    has_every_auto_trait::<MockShopClient>();
    has_every_auto_trait::<ProtoEq<Order>>();
    has_every_auto_trait::<Report>();
    has_every_auto_trait::<Sequence>();
    has_every_auto_trait::<Sweep>();
    has_every_auto_trait::<Transport>();
};

#[tokio::test]
async fn require_metadata_takes_a_matcher_that_is_also_a_string() {
    struct Prefix(&'static str);
    impl AsRef<str> for Prefix {
        fn as_ref(&self) -> &str {
            self.0
        }
    }
    impl fmt::Display for Prefix {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }
    }
    impl predicates::reflection::PredicateReflection for Prefix {}
    impl Predicate<str> for Prefix {
        fn eval(&self, value: &str) -> bool {
            value.starts_with(self.0)
        }
    }
    let ctrl = Controller::new();
    ctrl.require_metadata("x-tenant", Prefix("ac"));
    ctrl.require_metadata("x-tenant", predicate::function(|_| true));
    ctrl.require_metadata("x-tenant", String::from("acme"));
    let shop = MockShopClient::new(&ctrl);
    shop.expect_place().returns(Receipt::default());
    let mut request = Request::new(Order::default());
    request.metadata_mut().insert("x-tenant", "acme".parse().unwrap());

    assert!(shop.place(request).await.is_ok());
}
