"""A grpcio server whose calls never end. It prints its loopback port, and then a line for each call."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

forever = threading.Event()


def hold(request, context):
    print("called", flush=True)
    forever.wait()


def watch(request, context):
    yield b""
    hold(request, context)


handlers = {
    "Hold": grpc.unary_unary_rpc_method_handler(hold),
    "Watch": grpc.unary_stream_rpc_method_handler(watch),
}
server = grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("test.Outage", handlers)])
port = server.add_insecure_port("127.0.0.1:0")
server.start()
signal.signal(signal.SIGTERM, lambda *_: server.stop(0.1))
print(port, flush=True)
forever.wait()
