"""Calls each kind of RPC of shop.Shop at the loopback address in the first argument."""

import queue
import sys

import grpc
from shop_pb2 import Line, Note, Order, TrackRequest
from shop_pb2_grpc import ShopStub

TIMEOUT = 30
shop = ShopStub(grpc.insecure_channel(sys.argv[1], options=[("grpc.enable_http_proxy", 0)]))


def failure(act):
    try:
        act()
    except grpc.RpcError as error:
        return error.code(), error.details()
    return None


receipt, call = shop.Place.with_call(Order(id="a"), TIMEOUT, [("x-key-bin", b"\x00\xff")])
assert receipt.number == 7
assert ("x-region", "eu") in call.initial_metadata()
assert ("x-cost", "3") in call.trailing_metadata()
assert failure(lambda: shop.Place(Order(), TIMEOUT)) == (grpc.StatusCode.NOT_FOUND, "größe\nunknown")

updates = shop.Track(TrackRequest(), TIMEOUT)
assert next(updates).place == "depot"
assert failure(lambda: next(updates)) == (grpc.StatusCode.ABORTED, "lost")

assert shop.Restock(iter([Line(sku="tea"), Line(sku="jam")]), TIMEOUT).number == 2

notes = queue.Queue()
replies = shop.Chat(iter(notes.get, None), TIMEOUT)
assert next(replies).text == "who?"
notes.put(Note(text="ada"))
assert next(replies).text == "hi"
notes.put(None)
assert list(replies) == [] and replies.code() == grpc.StatusCode.OK
