"""The cases of gRPC's interop test description that a mock can play, against a loopback address.

Sizes and keys are those of https://github.com/grpc/grpc/blob/master/doc/interop-test-descriptions.md
"""

import queue
import sys

import grpc
from grpc import StatusCode
from interop_pb2 import Answer, Ask
from interop_pb2_grpc import ProbeStub

TIMEOUT = 30
UP = [27182, 8, 1828, 45904]
DOWN = [31415, 9, 2653, 58979]
LARGE = Ask(body=bytes(271828), reply_sizes=[314159])
HEADER = ("x-grpc-test-echo-initial", "test_initial_metadata_value")
TRAILER = ("x-grpc-test-echo-trailing-bin", b"\xab\xab\xab")

channel = grpc.insecure_channel(sys.argv[1], options=[("grpc.enable_http_proxy", 0)])
probe = ProbeStub(channel)
cases = []
case = cases.append


def named(name, *more):
    return {"timeout": TIMEOUT, "metadata": [("x-case", name), *more]}


def failure(act):
    try:
        act()
    except grpc.RpcError as error:
        return error.code(), error.details()
    raise AssertionError("the call succeeded")


def open_stream():
    asks = queue.Queue()
    return asks, iter(asks.get, None)


@case
def empty_unary():
    assert probe.Single(Ask(), **named("empty")) == Answer()


@case
def large_unary():
    assert probe.Single(LARGE, **named("large")).body == bytes(314159)


@case
def compressed_unary():
    answer = probe.Single(LARGE, compression=grpc.Compression.Gzip, **named("compressed"))
    assert answer.body == bytes(314159)


@case
def client_streaming():
    asks = (Ask(body=bytes(size)) for size in UP)
    assert probe.Upload(asks, **named("upload")).received_size == 74922


@case
def server_streaming():
    answers = probe.Download(Ask(reply_sizes=DOWN), **named("download"))
    assert [len(answer.body) for answer in answers] == DOWN


@case
def ping_pong():
    asks, stream = open_stream()
    answers = probe.Duplex(stream, **named("ping-pong"))
    for up, down in zip(UP, DOWN):
        asks.put(Ask(body=bytes(up), reply_sizes=[down]))
        assert len(next(answers).body) == down
    asks.put(None)
    assert list(answers) == [] and answers.code() == StatusCode.OK


@case
def empty_stream():
    answers = probe.Duplex(iter([]), **named("empty"))
    assert list(answers) == [] and answers.code() == StatusCode.OK


@case
def cancel_after_begin():
    asks, stream = open_stream()
    call = probe.Upload.future(stream, **named("cancel"))
    assert call.cancel() and call.code() == StatusCode.CANCELLED
    asks.put(None)


@case
def cancel_after_first_response():
    asks, stream = open_stream()
    answers = probe.Duplex(stream, **named("cancel"))
    asks.put(Ask(body=bytes(UP[0]), reply_sizes=DOWN[:1]))
    assert len(next(answers).body) == DOWN[0]
    answers.cancel()
    assert failure(lambda: next(answers))[0] == StatusCode.CANCELLED
    asks.put(None)


@case
def timeout_on_sleeping_server():
    asks, stream = open_stream()
    asks.put(Ask(body=bytes(UP[0])))
    answers = probe.Duplex(stream, timeout=0.001, metadata=[("x-case", "sleep")])
    assert failure(lambda: next(answers))[0] == StatusCode.DEADLINE_EXCEEDED
    asks.put(None)


@case
def custom_metadata():
    options = named("metadata", HEADER, TRAILER)
    _, single = probe.Single.with_call(LARGE, **options)
    duplex = probe.Duplex(iter([LARGE]), **options)
    assert len(list(duplex)) == 1
    for call in [single, duplex]:
        assert HEADER in call.initial_metadata() and TRAILER in call.trailing_metadata()


@case
def status_code_and_message():
    ask, wanted = Ask(code=2, text="test status message"), (StatusCode.UNKNOWN, "test status message")
    assert failure(lambda: probe.Single(ask, **named("status"))) == wanted
    assert failure(lambda: list(probe.Duplex(iter([ask]), **named("status")))) == wanted


@case
def special_status_message():
    text = "\t\nwhite space\r\n, one plane ☺ and another 😈\t\n"
    got = failure(lambda: probe.Single(Ask(code=2, text=text), **named("status")))
    assert got == (StatusCode.UNKNOWN, text)


@case
def unimplemented_method_and_service():
    for path in ["/interop.Probe/Absent", "/interop.Absent/Single"]:
        assert failure(lambda: channel.unary_unary(path)(b"", TIMEOUT))[0] == StatusCode.UNIMPLEMENTED


for run in cases:
    run()
    print("passed:", run.__name__)
