# The usual slips must give a compile error that says what to do.
source "$(dirname "$0")/common.sh"

new_crate slips "path = \"$CHECKOUT\", features = [\"demo\"]"
rm build.rs

# refused STATEMENT ADVICE
refused() {
    echo "#[test] fn slip() {
        use protomock::{*, demo::*};
        let shop = MockShopClient::new(&Controller::new());
        $1;
    }" > src/lib.rs
    ! output=$(cargo check --tests 2>&1) || fail "this compiles: $1"
    [[ $output == *"$2"* ]] || fail "no \"$2\" for $1: $output"
    echo "refused: $1"
}

refused 'shop.expect_place().with(Order::default())' 'wrap a message in `proto_eq(..)`'
refused 'shop.expect_place().with(proto_eq(Line::default()))' "check that it is this RPC's request type"
refused 'shop.expect_restock().with(proto_eq(Line::default()))' 'write `messages([proto_eq(..), ..])`'
refused 'shop.expect_track().returns(Update::default())' 'write `returns([reply])`'
refused 'shop.expect_chat().with(proto_eq(Note::default()))' 'match its messages with `.script('
refused 'shop.expect_place().script(Script::new())' 'this RPC has one reply'
refused 'proto_eq(&Order::default())' 'pass the message itself'
refused 'shop.expect_track().returns([Ok(Update::default()), Err(tonic::Status::aborted(""))])' 'Script::new()'
refused 'shop.expect_restock().with_first(field(|line: &Line| &line.sku, predicate::eq("a")))' 'as_str()'

# With the default cfg, a crate's mocks exist only in its own unit tests.
new_crate hidden_mock
echo 'pub mod proto { tonic::include_proto!("helloworld"); }' > src/lib.rs
echo 'use hidden_mock::proto::greeter_client::MockGreeterClient;' > tests/outside.rs
! output=$(cargo check --test outside 2>&1) || fail "a mock is visible from tests/"
[[ $output == *"configured out"* ]] || fail "rustc does not say that the mock was configured out: $output"
echo "refused: a mock from tests/"
