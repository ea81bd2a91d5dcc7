# Runs the tests that use sockets with a loopback that delivers from another thread, as that of macOS does.
source "$(dirname "$0")/common.sh"

cc -shared -fPIC -O1 -pthread -o "$SCRATCH/slow_loopback.so" "$CHECKS/slow_loopback.c"
cd "$CHECKOUT"
# One test counts the threads of its process, and the slow loopback adds one.
cargo test --locked --workspace --test suite \
    --config "target.'cfg(unix)'.runner = ['env', 'LD_PRELOAD=$SCRATCH/slow_loopback.so']" \
    -- run:: outages::sockets:: outages::tls:: sweep::sockets:: sweep::storms:: sweep::replicas:: \
    sweep::unavailable_servers:: sweep::reported_errors:: on_each_route \
    --skip ten_thousand_servers | tee "$SCRATCH/tests.log"
grep -Eq 'test result: ok\. [1-9][0-9] passed' "$SCRATCH/tests.log" || fail "too few tests ran; correct the filters"
