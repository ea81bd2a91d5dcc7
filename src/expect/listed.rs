/// What `returns` takes on a stream of replies: anything that can be cloned for each call and
/// iterated, such as an array, a `Vec` or an endless iterator. It is read at most a window ahead of
/// the client.
///
/// ```
/// # use protomock::{Controller, demo::*};
/// # let ctrl = Controller::new();
/// # let shop = MockShopClient::new(&ctrl);
/// shop.stub_track().returns((1..).map(|mile| Update { place: format!("mile {mile}") }));
/// ```
#[diagnostic::on_unimplemented(
    message = "this RPC replies with a stream of `{Resp}`, and `{Self}` is not one",
    label = "expected a list of `{Resp}`",
    note = "write `returns([reply])`, or pass any iterator that is `Clone + Send + Sync + 'static`",
    note = "for a stream that ends in an error, write `script(Script::new().send(reply).fail(status))`"
)]
pub trait Replies<Resp>:
    IntoIterator<Item = Resp, IntoIter: Send> + Clone + Send + Sync + 'static
{
}

#[diagnostic::do_not_recommend]
impl<Resp, I> Replies<Resp> for I where
    I: IntoIterator<Item = Resp, IntoIter: Send> + Clone + Send + Sync + 'static
{
}
