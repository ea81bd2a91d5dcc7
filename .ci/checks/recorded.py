"""A grpcio server on a free loopback port, which it prints. It serves until its stdin closes."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from interop_pb2 import Answer
from interop_pb2_grpc import ProbeServicer, add_ProbeServicer_to_server


class Probe(ProbeServicer):
    def Single(self, ask, context):
        context.send_initial_metadata([("x-server", "python")])
        context.set_trailing_metadata([("x-cost-bin", b"\x01\xff")])
        if ask.code:
            context.abort(grpc.StatusCode.NOT_FOUND, ask.text)
        return Answer(body=ask.body[::-1])

    def Upload(self, asks, context):
        return Answer(received_size=sum(len(ask.body) for ask in asks))

    def Download(self, ask, context):
        return (Answer(body=bytes(size)) for size in ask.reply_sizes)

    def Duplex(self, asks, context):
        return (Answer(body=ask.body) for ask in asks)


server = grpc.server(ThreadPoolExecutor(), compression=grpc.Compression.Gzip)
add_ProbeServicer_to_server(Probe(), server)
port = server.add_insecure_port("127.0.0.1:0")
server.start()
print(port, flush=True)
sys.stdin.read()
server.stop(None)
